/* The decoupled problems (8) of Algorithm 1, as the solver sees them: each projects a target onto the limits
 * of a stage, in the metric of its cost U'U. The variables are z = U(xi - target). Only the first stage has a tube. */

typedef struct {
    int size, count;
    const real *rows, *whitened, *bounds, *root, *inverse_root;
    real longest; /* the largest norm of a whitened row */
} stage_problem;

static inline stage_problem problem_of(int k) {
    const stage_problem final = {STATES,           TERMINAL_ROWS, terminal_rows,      final_whitened,
                                 terminal_offsets, final_root,    final_inverse_root, FINAL_LONGEST};
    const stage_problem middle = {STAGE,
                                  MIDDLE_ROWS,
                                  middle_rows,
                                  middle_whitened,
                                  middle_offsets + least(k, OFFSET_STAGES - 1) * MIDDLE_ROWS,
                                  middle_root,
                                  middle_inverse_root,
                                  MIDDLE_LONGEST};
    return k == HORIZON ? final : middle;
}

static real stage_products(mpc_state *s, mpc_row r, real *products, real *data) {
    const mpc_solver *w = &s->solver;
    const stage_problem p = problem_of(w->stage);
    const real *a = p.whitened + r.index * p.size;
    for (int slot = 0; slot < w->count; slot++) {
        products[slot] = dot(a, p.whitened + w->rows[slot].index * p.size, p.size);
    }
    if (w->stage == 0) {
        copy(data, a, STATES);
    }
    data[START] = p.bounds[r.index] - dot(s->aladin.target, p.rows + r.index * p.size, p.size);
    return dot(a, a, p.size);
}

/* Adds a multiple of the weighted sum of the solver's first count rows to dst. */
static void add_rows(const mpc_solver *w, real *dst, real factor, const real *weights, int count) {
    const stage_problem p = problem_of(w->stage);
    for (int slot = 0; slot < count; slot++) {
        if (w->rows[slot].stage != CUT_STAGE) {
            add_scaled(dst, factor * weights[slot], p.whitened + w->rows[slot].index * p.size, p.size);
        }
    }
}

static inline int stage_start(const mpc_solver *w) {
    return w->stage == 0 ? STATES : 0;
}

static real stage_combine(mpc_state *s, int count, const real *weights, real *products, real *start) {
    const mpc_solver *w = &s->solver;
    const stage_problem p = problem_of(w->stage);
    const int n = stage_start(w);
    real sum[STAGE] = {0};
    copy(sum, start, n);
    add_rows(w, sum, 1, weights, count);
    copy(start, sum, n);
    for (int slot = 0; slot < count; slot++) {
        products[slot] = dot(sum, p.whitened + w->rows[slot].index * p.size, p.size);
    }
    return dot(sum + n, sum + n, p.size - n);
}

/* Sets xi from z, finds the row that it violates most, and returns the cost of the moves. */
static real stage_point(mpc_state *s) {
    mpc_aladin *a = &s->aladin;
    mpc_solver *w = &s->solver;
    const stage_problem p = problem_of(w->stage);
    const int n = stage_start(w);
    w->violation = 0;
    copy(a->xi, a->target, p.size);
    mul_add(a->xi, p.inverse_root, a->z, p.size, p.size);
    for (int i = 0; i < p.count; i++) {
        const real excess = dot(p.rows + i * p.size, a->xi, p.size) - p.bounds[i] - a->allowance;
        if (excess > w->violation) {
            w->worst = row_at(0, i);
            w->violation = excess;
        }
    }
    return dot(a->z + n, a->z + n, p.size - n);
}

static real stage_evaluate(mpc_state *s) {
    mpc_solver *w = &s->solver;
    real *z = s->aladin.z;
    clear(z, STAGE);
    add_rows(w, z, -1, w->target, w->count);
    for (int i = 0; i < stage_start(w); i++) {
        w->gradient[i] = -z[i];
        z[i] = w->start[i];
    }
    return stage_point(s);
}

static void stage_begin_refinement(mpc_state *s) {
    copy(s->aladin.saved, s->aladin.z, STAGE);
}

static real stage_residual(const mpc_state *s, mpc_row r) {
    const stage_problem p = problem_of(s->solver.stage);
    return dot(p.rows + r.index * p.size, s->aladin.xi, p.size) - p.bounds[r.index];
}

static void stage_deviation(const mpc_state *s, real *dst) {
    difference(dst, s->solver.x, s->aladin.z, STATES);
}

static real stage_correct(mpc_state *s, const real *delta, const real *change) {
    mpc_aladin *a = &s->aladin;
    copy(a->z, a->saved, STAGE);
    add_rows(&s->solver, a->z, -1, delta, s->solver.count);
    for (int i = 0; i < stage_start(&s->solver); i++) {
        a->z[i] = a->saved[i] + change[i];
    }
    stage_begin_refinement(s);
    return stage_point(s);
}
