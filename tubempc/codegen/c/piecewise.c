/* The stage maps: the piecewise affine solutions of the decoupled problems. With a region's active rows A, their
 * residuals r, and A W^-1 A' = R'R for the stage's weight W, the multipliers are R^-1 R'^-1 r, and xi = target - W^-1
 * A' times those. A region stores R^-1 and its facets, the active rows first. A point is located by a walk from region
 * to region. */

/* The kinds of stage, each with a map of its own. */
enum { FIRST, MIDDLE, TERMINAL };

static inline int kind_of(int k) {
    return k == 0 ? FIRST : k == HORIZON ? TERMINAL : MIDDLE;
}

static inline int region_count(int kind) {
    return map_first_regions[kind + 1] - map_first_regions[kind];
}

/* A row a'xi + s'x <= b is stored as a, s, b and W^-1 a. Only the first stage has s. */
static inline real map_residual(const real *row, const real *y, int size, const real *x, int states) {
    return dot(row, y, size) + dot(row + size, x, states) - row[size + states];
}

/* Walks from region *at to the one that holds the target, and sets xi by its law. It reports 0 if the walk ends at the
 * edge of the feasible set, or does not end: crossing the most violated facet can circle, though rarely. */
static int evaluate_map(mpc_aladin *a, int k, const real *x, int *at) {
    const int kind = kind_of(k);
    const int size = kind == TERMINAL ? STATES : STAGE;
    const int states = kind == FIRST ? STATES : 0;
    const int width = 2 * size + states + 1;
    const real *rows = map_rows + map_first_rows[kind];
    const real longest = problem_of(k).longest;
    for (int round = 0; round < 16 + region_count(kind) / 4; round++) {
        const int region = map_first_regions[kind] + *at;
        const int first = region_first_facets[region];
        const int active = least(region_active[region], size);
        const real *column = region_factors + region_first_factors[region];
        real residuals[STAGE];
        real multipliers[STAGE] = {0};
        real tolerance = longest > 0 ? BORDER_TOLERANCE / longest : 0;
        real deepest = 0;
        int next = -1;
        int inside = 1;
        for (int j = 0; j < active; column += ++j) {
            residuals[j] = map_residual(rows + facet_rows[first + j] * width, a->target, size, x, states);
            const real distance = dot(column, residuals, j + 1);
            add_scaled(multipliers, distance, column, j + 1);
            tolerance += BORDER_ROUNDING * ABS(distance);
        }
        copy(a->xi, a->target, size);
        for (int j = 0; j < active; j++) {
            add_scaled(a->xi, -multipliers[j], rows + facet_rows[first + j] * width + size + states + 1, size);
        }
        for (int j = 0; first + j < region_first_facets[region + 1]; j++) {
            const real residual = map_residual(rows + facet_rows[first + j] * width, a->xi, size, x, states);
            const real depth = j < active ? -multipliers[j] : residual;
            /* The rounding of a float can spoil the law of a thin region. */
            if (SINGLE && j < active && !(ABS(residual) <= tolerance)) {
                return 0;
            }
            if (depth <= tolerance) {
                continue;
            }
            inside = 0;
            if (facet_neighbours[first + j] >= 0 && depth > deepest) {
                next = facet_neighbours[first + j];
                deepest = depth;
            }
        }
        if (next < 0) {
            return inside;
        }
        *at = next;
    }
    return 0;
}
