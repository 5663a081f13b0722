/* The search for the nearest point of a set, by the method that suits it. */

static void search_set(mpc_search *s, int z, mpc_hint *hint, const mpc_query *q, mpc_answer *a) {
#if POLYGON && WOLFE
    if (set_first_edges[z + 1] > set_first_edges[z]) {
        walk(z, &hint->edge, q, a);
    } else {
        wolfe(s, z, hint, q, a);
    }
#elif POLYGON
    (void)s;
    walk(z, &hint->edge, q, a);
#else
    wolfe(s, z, hint, q, a);
#endif
}

static real polygon_height(int z, const real *direction) {
    real highest = -INFINITE;
    for (int i = set_first_edges[z]; i < set_first_edges[z + 1]; i++) {
        highest = larger(highest, dot(set_edges + i * EDGE_SIZE, direction, least(STATES, 2)));
    }
    return highest;
}

static real sum_height(int z, const real *direction) {
    real point[STATES];
    support(z, point, direction);
    return dot(point, direction, STATES);
}

/* Returns the largest product of a direction with a point of set z, which is no factor. */
static real support_value(int z, const real *direction) {
#if POLYGON && WOLFE
    return STATES == 2 && set_first_edges[z + 1] > set_first_edges[z] ? polygon_height(z, direction)
                                                                      : sum_height(z, direction);
#elif POLYGON
    return polygon_height(z, direction);
#else
    return sum_height(z, direction);
#endif
}

/* Starts a series of queries on data of the given squared size, which may use so many support points, and past that one
 * each. */
static void begin_search(mpc_search *s, int z, real size, int allowance) {
    s->size = size + set_sizes[z];
    s->allowance = allowance;
    s->queries = 0;
}

/* Reports whether the metric links no two factors of the product z. */
static int separates(int z, const real *metric) {
    const int first = z * STATES;
    for (int i = 0; i < STATES; i++) {
        for (int j = 0; j < i; j++) {
            if (metric[i * STATES + j] != 0 && set_factor_of[first + i] != set_factor_of[first + j]) {
                return 0;
            }
        }
    }
    return 1;
}

/* Searches each factor alone. In one search, a loop of tiny cost would be lost in the rounding of one of huge cost. */
static void search_factors(mpc_search *s, int z, const mpc_query *q, mpc_answer *a) {
    const real size = s->size;
    const int allowance = s->allowance;
    int left = allowance;
    mpc_query *part = &s->part_query;
    const int queries = s->queries;
    a->distance = 0;
    a->gap = 0;
    a->progress = CONVERGED;
    for (int k = 1; k <= set_factor_counts[z]; k++) {
        const int n = DIMENSION(z + k);
        const int first = (z + k) * STATES;
        for (int i = 0; i < n; i++) {
            part->from[i] = q->from[set_coordinates[first + i]];
            for (int j = 0; j <= i; j++) {
                part->metric[i * n + j] = q->metric[set_coordinates[first + i] * STATES + set_coordinates[first + j]];
            }
        }
        part->precise = 1;
        begin_search(s, z + k, dot(part->from, part->from, n), allowance);
        search_set(s, z + k, &s->hints[k], part, &s->part_answer);
        for (int i = 0; i < n; i++) {
            a->point[set_coordinates[first + i]] = s->part_answer.point[i];
            a->multiplier[set_coordinates[first + i]] = s->part_answer.multiplier[i];
        }
        a->distance += s->part_answer.distance;
        a->gap += s->part_answer.gap;
        a->progress = most(a->progress, s->part_answer.progress);
        left = least(left, s->allowance);
    }
    s->size = size;
    s->allowance = left;
    s->queries = queries;
}

static void nearest(mpc_search *s, int z, const mpc_query *q, mpc_answer *a) {
    s->queries++;
#if FACTORS
    if (set_factor_counts[z] > 0 && separates(z, q->metric)) {
        search_factors(s, z, q, a);
        return;
    }
#endif
    search_set(s, z, s->hints, q, a);
}

/* Reports whether the allowance of support points shows that q->from lies in the set, up to rounding on data of the
 * given squared size. */
static int contains(mpc_search *s, int z, mpc_query *q, mpc_answer *a, real size, int allowance) {
    set_identity(q->metric, STATES);
    q->known = -INFINITE;
    q->precise = 0;
    begin_search(s, z, size, allowance);
    nearest(s, z, q, a);
    return dot(a->multiplier, a->multiplier, STATES) <= TOUCHING * s->size;
}
