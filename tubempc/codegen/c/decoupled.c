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
    data[HEAD] = p.bounds[r.index] - dot(s->aladin.target, p.rows + r.index * p.size, p.size);
    return dot(a, a, p.size);
}

static void subtract_rows(mpc_state *s, const real *weights) {
    const mpc_solver *w = &s->solver;
    const stage_problem p = problem_of(w->stage);
    for (int slot = 0; slot < w->count; slot++) {
        add_scaled(s->aladin.z, -weights[slot], p.whitened + w->rows[slot].index * p.size, p.size);
    }
}

/* Gives z its head, sets xi from it, and returns the most by which xi passes a row. */
static real stage_point(mpc_state *s, mpc_row *worst) {
    mpc_aladin *a = &s->aladin;
    const stage_problem p = problem_of(s->solver.stage);
    const int head = s->solver.stage == 0 ? STATES : 0;
    real violation = 0;
    copy(a->z, s->solver.head, head);
    copy(a->xi, a->target, p.size);
    mul_add(a->xi, p.inverse_root, a->z, p.size, p.size);
    for (int i = 0; i < p.count; i++) {
        const real excess = dot(p.rows + i * p.size, a->xi, p.size) - p.bounds[i] - a->allowance;
        if (excess > violation) {
            *worst = row_at(0, i);
            violation = excess;
        }
    }
    s->solver.cost = dot(a->z + head, a->z + head, p.size - head);
    return violation;
}

static real stage_evaluate(mpc_state *s, mpc_row *worst) {
    clear(s->aladin.z, STAGE);
    subtract_rows(s, s->solver.target);
    for (int i = 0; i < STATES && s->solver.stage == 0; i++) {
        s->solver.gradient[i] = -s->aladin.z[i];
    }
    return stage_point(s, worst);
}

static void stage_begin_refinement(mpc_state *s) {
    copy(s->aladin.saved, s->aladin.z, STAGE);
}

static real stage_residual(const mpc_state *s, int slot) {
    const stage_problem p = problem_of(s->solver.stage);
    const int i = s->solver.rows[slot].index;
    return dot(p.rows + i * p.size, s->aladin.xi, p.size) - p.bounds[i];
}

static real stage_correct(mpc_state *s, const real *delta, mpc_row *worst) {
    copy(s->aladin.z, s->aladin.saved, STAGE);
    subtract_rows(s, delta);
    stage_begin_refinement(s);
    return stage_point(s, worst);
}
