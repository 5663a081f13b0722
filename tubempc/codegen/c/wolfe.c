/* Wolfe's nearest-point method (1976), which needs only support points of the set. Its corral is
 * at most n + 1 affinely independent points of the set, with positive weights that add up to 1. */

/* Sets point to a point of set z that is farthest along direction. */
static void support(int z, real *restrict point, const real *restrict direction) {
    const int n = DIMENSION(z);
    const real *g = set_generators + set_first_generators[z];
    clear(point, n);
    for (int i = 0; i < set_generator_counts[z]; i++, g += n) {
        add_scaled(point, dot(g, direction, n) < 0 ? -1 : 1, g, n);
    }
    add_scaled(point, 1, set_centers + z * STATES, n);
#if POLYTOPES
    for (int p = set_first_polytopes[z]; p < set_first_polytopes[z + 1]; p++) {
        int best = polytope_starts[p];
        real highest = -INFINITE;
        for (int at = best; at < polytope_starts[p + 1]; at += n) {
            const real height = dot(polytope_vertices + at, direction, n);
            if (height > highest) {
                best = at;
                highest = height;
            }
        }
        add_scaled(point, 1, polytope_vertices + best, n);
    }
#endif
}

/* Makes the candidate the only point. */
static void restart(const mpc_search *s, mpc_hint *c, int n) {
    copy(c->points, s->candidate, n);
    c->weights[0] = 1;
    c->count = 1;
}

/* Sets dst to C^-1 (p - p0). */
static void whiten_edge(const mpc_search *s, const mpc_hint *c, real *dst, const real *p, int n) {
    difference(dst, p, c->points, n);
    solve_lower(s->root, dst, n);
}

/* Appends a point unless it lies in the affine hull of the others. */
static int add_point(mpc_search *s, mpc_hint *c, const real *p, real weight, int n) {
    real edge[STATES];
    whiten_edge(s, c, edge, p, n);
    if (!qr_add(&s->edges, edge, n)) {
        return 0;
    }
    copy(c->points + c->count * n, p, n);
    c->weights[c->count++] = weight;
    return 1;
}

/* Builds the factors of the present points for a new metric and query. */
static void refactor(mpc_search *s, mpc_hint *c, const real *from, int n) {
    const int count = c->count;
    c->count = 1;
    s->edges.count = 0;
    for (int j = 1; j < count; j++) {
        const int added = add_point(s, c, c->points + j * n, c->weights[j], n);
        if (!added) {
            c->weights[0] += c->weights[j];
        }
    }
    whiten_edge(s, c, s->offset, from, n);
}

/* Moves towards the nearest point of the affine hull, dropping each point whose weight runs out, until that nearest
 * point is inside the corral. */
static void minor_cycle(mpc_search *s, mpc_hint *c, const real *from, int n) {
    for (int round = 0; round <= n; round++) {
        int blocking = -1;
        real step = INFINITE;
        copy(s->residual, s->offset, n);
        least_squares(&s->edges, s->residual, s->affine + 1, n);
        s->affine[0] = 1;
        for (int j = 1; j < c->count; j++) {
            s->affine[0] -= s->affine[j];
        }
        for (int j = 0; j < c->count; j++) {
            if (s->affine[j] < 0 && c->weights[j] / (c->weights[j] - s->affine[j]) < step) {
                blocking = j;
                step = c->weights[j] / (c->weights[j] - s->affine[j]);
            }
        }
        if (blocking < 0) {
            copy(c->weights, s->affine, c->count);
            return;
        }
        for (int j = 0; j < c->count; j++) {
            c->weights[j] = larger(0, c->weights[j] + step * (s->affine[j] - c->weights[j]));
        }
        c->count--;
        copy(c->points + blocking * n, c->points + (blocking + 1) * n, (c->count - blocking) * n);
        copy(c->weights + blocking, c->weights + blocking + 1, c->count - blocking);
        if (blocking > 0) {
            qr_remove(&s->edges, blocking - 1, n);
        } else {
            subtract_first(&s->edges, n);
            whiten_edge(s, c, s->offset, from, n);
        }
    }
}

/* Gives the weighted point, and nu. Summing from p0 keeps exact a coordinate that all points share. */
static void read_corral(const mpc_search *s, const mpc_hint *c, mpc_answer *a, int n) {
    clear(a->point, n);
    for (int j = 1; j < c->count; j++) {
        for (int i = 0; i < n; i++) {
            a->point[i] += c->weights[j] * (c->points[j * n + i] - c->points[i]);
        }
    }
    add_scaled(a->point, 1, c->points, n);
    copy(a->multiplier, s->residual, n);
    solve_upper(s->root, a->multiplier, n);
}

/* Sets the gap from the candidate, and returns the size of its rounding. */
static real measure_gap(const mpc_search *s, int z, const mpc_query *q, mpc_answer *a) {
    real rounding = 0;
    a->gap = 0;
    for (int i = 0; i < DIMENSION(z); i++) {
        const real step = s->candidate[i] - a->point[i];
        const real extent = set_extents[z * STATES + i];
        if (step == 0) {
            continue;
        }
        a->gap += 2 * a->multiplier[i] * step;
        rounding += (ABS(a->multiplier[i]) + ABS(q->from[i]) + extent) * extent;
    }
    return GAP_ROUNDING * rounding;
}

/* The point never leaves the set, so the method can stop at any time. Each round spends one of the allowance. */
static void wolfe(mpc_search *s, int z, mpc_hint *c, const mpc_query *q, mpc_answer *a) {
    const int n = DIMENSION(z);
    const int rounds = most(s->allowance, 1);
    /* Near the end the distance falls by less than its rounding while the gap still closes. */
    int patience = 2 * n + 2;
    real least_distance = INFINITE;
    real least_gap = INFINITE;
#if DESCENT
    /* The first query of a series is likely to be the last too, so it need not begin rough. */
    const int eager = q->precise || s->queries == 1;
    int may_descend = 1;
#endif
    factor(s->root, q->metric, n);
    if (c->count == 0) {
        support(z, s->candidate, q->from);
        restart(s, c, n);
    }
    refactor(s, c, q->from, n);
    a->progress = CONVERGED;
    for (int round = 0; round <= rounds; round++) {
        minor_cycle(s, c, q->from, n);
        a->distance = dot(s->residual, s->residual, n);
        if (a->distance <= TOUCHING * s->size) {
            set_inside(a, q->from, n);
            return;
        }
        read_corral(s, c, a, n);
#if DESCENT
        if (may_descend && (eager || round > 0) && worth_trying(z, c, a->distance, round - 1)) {
            may_descend = 0;
            if (descend(s, z, c, q->from, a->multiplier)) {
                restart(s, c, n);
                refactor(s, c, q->from, n);
                continue;
            }
        }
#endif
        support(z, s->candidate, a->multiplier);
        s->allowance--;
        const real rounding = measure_gap(s, z, q, a);
        if (a->distance >= least_distance && a->gap >= least_gap) {
            patience--;
        }
        least_distance = smaller(least_distance, a->distance);
        least_gap = smaller(least_gap, a->gap);
        if (!(a->gap > rounding) || patience == 0) {
            return;
        }
        if (!q->precise && a->gap <= ROUGH_SHARE * smaller(a->distance - q->known, a->distance)) {
            a->progress = ROUGH;
            return;
        }
        if (s->allowance <= 0) {
            break;
        }
        if (!add_point(s, c, s->candidate, 0, n)) {
            return;
        }
    }
    a->progress = INTERRUPTED;
}
