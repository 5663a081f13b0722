/* The dual active-set solver for
 *
 *     minimise |z|^2 + sum s^2/softness  subject to  Az <= b + s  and, with a set Z,  x - start in Z.
 *
 * The start is the first START entries of z, and the moves are the rest. Only a soft row has a slack s. The set
 * constraint is never linearised: it stays in every subproblem, where it becomes a nearest-point problem in the metric
 * that the working rows leave. */

/* How a solve ended; a larger one is worse. EXHAUSTED: the budget ran out. INFEASIBLE: a checked certificate shows that
 * there is no z. STALLED: rounding prevents progress. */
enum { UNDECIDED = -1, SOLVED, FEASIBLE, EXHAUSTED, INFEASIBLE, STALLED };

/* How well the subproblem is solved: the search in Z may stop early, or goes to rounding level, or the last z is
 * corrected too. */
enum { ROUGHLY, PRECISELY, REFINED };

/* The budget of a solve to the end. */
#define UNLIMITED 2147483647

/* Reports whether the solve under way has a set constraint. Without one, the start and its multiplier nu are zero. */
static inline int has_set(const mpc_solver *w) {
    return START > 0 && w->set >= 0;
}

/* Returns the violation above which even a feasible z is refined once. */
static inline real polish_of(const mpc_solver *w) {
    return w->stage < 0 ? POLISH : FEASIBLE_TOLERANCE;
}

/* Empties the working set, which may then take capacity rows. More changes than changes_to_solve mean that a solve
 * cycles. */
static void clear_working_set(mpc_solver *w, int capacity, int changes_to_solve) {
    w->count = 0;
    w->capacity = capacity;
    w->changes_to_solve = changes_to_solve;
}

static void begin_solve(mpc_solver *w, real size, int budget) {
    w->size = size;
    w->allowed = budget;
    w->budget = least(budget, w->changes_to_solve);
    w->cost = 0;
    w->lower_bound = 0;
    w->changes = 0;
    w->lenient = 0;
    w->rounds = 0;
    w->idle = 0;
    w->accuracy = ROUGHLY;
    w->doubtful = row_at(0, -1);
    clear(w->bias, START);
    if (!has_set(w)) {
        clear(w->start, START);
        clear(w->gradient, START);
        clear(w->deviation, START);
        set_inside(&w->answer, w->start, START);
        return;
    }
#if SEARCH
    const real wanted = (real)SUPPORTS_PER_CHANGE * (START + 1) * ((real)w->budget + 1);
    const real affordable = SEARCH_WORK_PER_CHANGE * ((real)budget + 1) / set_work[w->set];
    /* With a far setpoint the data is huge, and the tube must not widen with it. */
    const real touching = smaller(size, TOUCHING_SIZE * set_sizes[w->set]);
    begin_search(&w->search, w->set, touching, (int)smaller(smaller(wanted, affordable), (real)1e9));
    w->size += set_sizes[w->set];
#endif
}

/* Reports whether the working set has no room for another row. Soft rows never depend on each other, so none can take
 * the place of another. That counts as the end of the budget. */
static int runs_out_of_room(mpc_state *s) {
    mpc_solver *w = &s->solver;
    if (!(SOFT_LIMITS || RECOVERING(s)) || w->count < w->capacity) {
        return 0;
    }
    w->allowed = w->changes;
    return 1;
}

/* Without the careful method, a refinement ends before anything else needs work. */
static inline real *residuals_of(mpc_solver *w) {
    return CAREFUL ? w->residuals : w->work;
}

/* Returns by how much the last z passes a cutting plane, which is stored as minus its normal, and its offset. */
static inline real plane_residual(const mpc_solver *w, const real *plane) {
    return -dot(plane, w->deviation, START) - plane[START];
}

/* Sets deviation and residuals for the last z, and residual to the largest error of a working row. That of a soft row
 * counts as a share of its slack. */
static void measure_residuals(mpc_state *s) {
    mpc_solver *w = &s->solver;
    w->residual = 0;
    w->plane_error = 0;
    if (has_set(w)) {
        constraints_deviation(s, w->deviation);
    }
    for (int slot = 0; slot < w->count; slot++) {
        if (CAREFUL && w->rows[slot].stage == CUT_STAGE) {
            residuals_of(w)[slot] = plane_residual(w, w->data[slot]);
            w->plane_error = larger(w->plane_error, ABS(residuals_of(w)[slot]));
            continue;
        }
        const real slack = HAS_SLACKS ? w->slack[slot] : 0;
        residuals_of(w)[slot] = constraints_residual(s, w->rows[slot]) - slack;
        w->residual = larger(w->residual, ABS(residuals_of(w)[slot]) / (1 + ABS(slack)));
    }
    w->residual = larger(w->residual, PLANE_SHARE * w->plane_error);
}

/* Adds to the slacks what a change of the multipliers does, and returns their cost. */
static real add_slack(mpc_state *s, const real *delta) {
    mpc_solver *w = &s->solver;
    real cost = 0;
    for (int slot = 0; HAS_SLACKS && slot < w->count; slot++) {
        const real softness = softness_at(s, slot);
        if (softness > 0) {
            w->slack[slot] += softness * delta[slot];
            cost += w->slack[slot] * w->slack[slot] / softness;
        }
    }
    return cost;
}

/* Corrects the last z for a change of the multipliers and of the start, and measures its errors. */
static void correct_point(mpc_state *s, const real *delta, const real *change) {
    mpc_solver *w = &s->solver;
    w->cost = constraints_correct(s, delta, change);
    w->cost += dot(w->start, w->start, START) + add_slack(s, delta);
    measure_residuals(s);
}

/* Moves the start for the reduced residuals in delta, and adds to those what that does to the working rows. It leaves
 * the change of the start in deviation. The change of nu follows from those of the query and the start. As a difference
 * of two multipliers it would carry their rounding. */
static void refine_start(mpc_solver *w, real *delta) {
    real change[START] = {0};
    for (int slot = 0; slot < w->count; slot++) {
        add_scaled(change, delta[slot] * w->inverse[slot], w->reduced[slot], START);
    }
    for (int i = 0; i < START; i++) {
        w->query.from[i] += change[i] + (w->deviation[i] - w->answer.point[i]);
    }
    if (SINGLE) {
        add_scaled(w->bias, 1, change, START);
    }
    w->query.precise = 1;
    nearest(&w->search, w->set, &w->query, &w->answer);
    difference(w->start, w->x, w->answer.point, START);
    difference(w->deviation, w->deviation, w->answer.point, START);
    add_scaled(change, 1, w->deviation, START);
    factor(w->search.root, w->query.metric, START);
    solve_lower(w->search.root, change, START);
    solve_upper(w->search.root, change, START);
    for (int slot = 0; slot < w->count; slot++) {
        delta[slot] += dot(change, w->reduced[slot], START);
    }
}

/* Replaces v with L^-1 v. */
static void forward_substitute(mpc_solver *w, real *v) {
    for (int slot = 0; slot < w->count; slot++) {
        v[slot] -= dot(lower_row(w, slot), v, slot);
    }
}

/* Replaces v with (DL')^-1 v. */
static void scale_and_back_substitute(mpc_solver *w, real *v) {
    for (int slot = 0; slot < w->count; slot++) {
        v[slot] *= w->inverse[slot];
    }
    back_substitute(w, v);
}

/* Is solve_subproblem for the change of b that cancels the errors in the working rows. It turns those errors, in
 * residuals, into the change of the multipliers. */
static void refine(mpc_solver *w) {
    forward_substitute(w, residuals_of(w));
#if SEARCH
    if (has_set(w)) {
        refine_start(w, residuals_of(w));
    }
#endif
    scale_and_back_substitute(w, residuals_of(w));
}

/* Minimises with the working rows as equalities, for start and target. */
static void solve_subproblem(mpc_state *s) {
    mpc_solver *w = &s->solver;
    if (w->accuracy == REFINED) {
        refine(w);
    } else {
        eliminate(w);
#if SEARCH
        if (has_set(w)) {
            w->query.known = w->lower_bound - w->base;
            w->query.precise = w->accuracy == PRECISELY;
            nearest(&w->search, w->set, &w->query, &w->answer);
            difference(w->start, w->x, w->answer.point, START);
        }
#endif
    }
    solve_target(w);
}
