/* What every search in a set shares. A query asks for the point of the set that is nearest to `from` in the metric
 * T^-1. The answer has a multiplier nu with from - point = T nu. Sets are numbered, and the factors of a product follow
 * it. */

/* How far a search went: to rounding level, as far as the query asked, or until its allowance of support points ran
 * out. */
enum { CONVERGED, ROUGH, INTERRUPTED };

#if FACTORS
#define DIMENSION(z) least(set_dimensions[z], STATES)
#else
#define DIMENSION(z) ((void)(z), STATES)
#endif

static void set_inside(mpc_answer *a, const real *from, int n) {
    copy(a->point, from, n);
    clear(a->multiplier, n);
    a->distance = 0;
    a->gap = 0;
    a->progress = CONVERGED;
}

/* Sets root to C with T + shift = CC', by rows and with its diagonal inverted. */
static int cholesky(real *root, const real *t, real shift, int n) {
    for (int i = 0; i < n; i++) {
        real *row = root + i * n;
        for (int j = 0; j < i; j++) {
            row[j] = (t[i * n + j] - dot(row, root + j * n, j)) * root[j * n + j];
        }
        const real pivot = t[i * n + i] + shift - dot(row, row, i);
        if (!(pivot > shift / 2)) {
            return 0;
        }
        row[i] = 1 / SQRT(pivot);
    }
    return 1;
}

/* Computes C with the least regularisation that makes T safely positive. */
static void factor(real *root, const real *metric, int n) {
    real shift = REGULARISATION;
    for (int round = 0; round < 8 && !cholesky(root, metric, shift, n); round++) {
        shift *= REGULARISATION_GROWTH;
    }
}

/* Replaces v with C^-1 v, in which the metric is Euclidean. */
static void solve_lower(const real *root, real *v, int n) {
    for (int i = 0; i < n; i++) {
        v[i] = (v[i] - dot(root + i * n, v, i)) * root[i * n + i];
    }
}

/* Replaces v with C'^-1 v. */
static void solve_upper(const real *root, real *v, int n) {
    for (int i = n - 1; i >= 0; i--) {
        v[i] *= root[i * n + i];
        add_scaled(v, -v[i], root + i * n, i);
    }
}
