/* The nearest point of a polygon, by a walk along its edges. They run counter-clockwise. */

/* The entries of an edge: its first corner, its direction and its length. */
enum { EDGE_X, EDGE_Y, EDGE_DX, EDGE_DY, EDGE_LENGTH, EDGE_SIZE };

/* Answers with corner i, and reports whether nu there points outward. t is (T00, T10, T11). */
static int stop_at_vertex(const real *edges, int count, int i, const real *from, const real *t, mpc_answer *a) {
    const real *e = edges + i * EDGE_SIZE;
    const real *before = edges + (i > 0 ? i - 1 : count - 1) * EDGE_SIZE;
    const real rx = from[0] - e[EDGE_X];
    const real ry = from[1] - e[EDGE_Y];
    const real inverse = 1 / (t[0] * t[2] - t[1] * t[1]);
    const real nx = (t[2] * rx - t[1] * ry) * inverse;
    const real ny = (t[0] * ry - t[1] * rx) * inverse;
    a->distance = nx * rx + ny * ry;
    a->point[0] = e[EDGE_X];
    a->point[1] = e[EDGE_Y];
    a->multiplier[0] = nx;
    a->multiplier[1] = ny;
    /* Only between two edges in line can a nu that is downhill along neither point inward. */
    return dot(e + EDGE_DX, before + EDGE_DX, 2) <= 0 ||
           nx * (e[EDGE_DY] + before[EDGE_DY]) >= ny * (e[EDGE_DX] + before[EDGE_DX]);
}

/* Moves *at to a local minimum of the distance along the boundary, and reports whether nu there points outward. */
static int walk_downhill(const real *edges, int count, int *at, const real *from, const real *t, mpc_answer *a) {
    int i = *at;
    int heading = 0;
    for (int round = 0; round <= count; round++) {
        const real *e = edges + i * EDGE_SIZE;
        const real dx = e[EDGE_DX];
        const real dy = e[EDGE_DY];
        /* The adjugate of T gives the metric up to a factor, and stays accurate when T is singular. */
        const real gx = t[2] * dx - t[1] * dy;
        const real gy = t[0] * dy - t[1] * dx;
        const real rx = from[0] - e[EDGE_X];
        const real ry = from[1] - e[EDGE_Y];
        const real foot = gx * rx + gy * ry;
        const real unit = gx * dx + gy * dy;
        if (foot >= unit * e[EDGE_LENGTH]) {
            i = i + 1 < count ? i + 1 : 0;
            if (heading < 0) {
                break;
            }
            heading = 1;
        } else if (foot <= 0) {
            if (heading > 0) {
                break;
            }
            i = (i > 0 ? i : count) - 1;
            heading = -1;
        } else {
            const real inverse = 1 / unit;
            const real height = dy * rx - dx * ry;
            a->distance = height * height * inverse;
            a->point[0] = e[EDGE_X] + foot * inverse * dx;
            a->point[1] = e[EDGE_Y] + foot * inverse * dy;
            a->multiplier[0] = height * inverse * dy;
            a->multiplier[1] = -height * inverse * dx;
            *at = i;
            return height >= 0;
        }
    }
    *at = i;
    return stop_at_vertex(edges, count, i, from, t, a);
}

/* A stop on the far side shows in an inward nu. The walk then starts again from an edge that faces the query; if none
 * does, that is inside. */
static void walk(int z, int *at, const mpc_query *q, mpc_answer *a) {
    const real *edges = set_edges + set_first_edges[z] * EDGE_SIZE;
    const int count = set_first_edges[z + 1] - set_first_edges[z];
    real t[3] = {q->metric[0], q->metric[2], q->metric[3]};
    real shift = REGULARISATION;
    real highest = 0;
    for (int round = 0; round < 7 && !(t[0] > 0 && t[0] * t[2] - t[1] * t[1] > REGULAR_DETERMINANT); round++) {
        t[0] = q->metric[0] + shift;
        t[2] = q->metric[3] + shift;
        if (t[0] > 0 && t[0] * t[2] - t[1] * t[1] > shift * (t[0] + t[2]) / 4) {
            break;
        }
        shift *= REGULARISATION_GROWTH;
    }
    a->gap = 0;
    a->progress = CONVERGED;
    if (walk_downhill(edges, count, at, q->from, t, a)) {
        return;
    }
    for (int i = 0; i < count; i++) {
        const real *e = edges + i * EDGE_SIZE;
        const real height = e[EDGE_DY] * (q->from[0] - e[EDGE_X]) - e[EDGE_DX] * (q->from[1] - e[EDGE_Y]);
        if (height > highest) {
            *at = i;
            highest = height;
        }
    }
    if (highest > 0) {
        walk_downhill(edges, count, at, q->from, t, a);
    } else {
        set_inside(a, q->from, 2);
    }
}
