/* The dual active-set solver for
 *
 *     minimise |z|^2  subject to  Az <= b  and, with a set Z,  x - head in Z,
 *
 * where the head is the first HEAD entries of z. The set constraint is never linearised: it stays in
 * every subproblem, where it becomes a nearest-point problem in the metric that the working rows leave. */

/* How a solve ended; a larger one is worse. EXHAUSTED: the budget ran out. STALLED: rounding prevents progress. */
enum { UNDECIDED = -1, SOLVED, FEASIBLE, EXHAUSTED, INFEASIBLE, STALLED };

/* How well the subproblem is solved: the search in Z may stop early, or goes to rounding level, or the last z is
 * corrected too. */
enum { ROUGHLY, PRECISELY, REFINED };

/* The budget of a solve to the end. */
#define UNLIMITED 2147483647

/* Reports whether the solve under way has a set constraint. Without one, the head and its multiplier nu are zero. */
static inline int has_set(const mpc_solver *w) {
    return HEAD > 0 && w->set >= 0;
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
    w->budget = least(budget, w->changes_to_solve);
    w->cost = 0;
    w->lower_bound = 0;
    w->residual = 0;
    w->changes = 0;
    w->lenient = 0;
    w->rounds = 0;
    w->repeats = 0;
    w->accuracy = ROUGHLY;
    w->doubtful = row_at(0, -1);
    clear(w->bias, HEAD);
    if (!has_set(w)) {
        clear(w->head, HEAD);
        clear(w->gradient, HEAD);
        set_inside(&w->answer, w->head, HEAD);
        return;
    }
#if SEARCH
    const real wanted = (real)SUPPORTS_PER_CHANGE * (HEAD + 1) * ((real)w->budget + 1);
    const real affordable = SEARCH_WORK_PER_CHANGE * ((real)budget + 1) / set_work[w->set];
    begin_search(&w->search, w->set, size, (int)smaller(smaller(wanted, affordable), (real)1e9));
    w->size = w->search.size;
#endif
}

/* Moves the head for the reduced residuals in delta, and adds to those what that move does to the working rows.
 * The change of nu follows from those of from and point. As a difference of two multipliers it would carry their
 * rounding. */
static void refine_head(mpc_solver *w, real *delta) {
    real change[HEAD] = {0};
    real before[HEAD];
    for (int slot = 0; slot < w->count; slot++) {
        add_scaled(change, delta[slot] * w->inverse[slot], w->reduced[slot], HEAD);
    }
    add_scaled(w->query.from, 1, change, HEAD);
    if (SINGLE) {
        add_scaled(w->bias, 1, change, HEAD);
    }
    copy(before, w->answer.point, HEAD);
    w->query.precise = 1;
    nearest(&w->search, w->set, &w->query, &w->answer);
    difference(before, before, w->answer.point, HEAD);
    add_scaled(change, 1, before, HEAD);
    factor(w->search.root, w->query.metric, HEAD);
    solve_lower(w->search.root, change, HEAD);
    solve_upper(w->search.root, change, HEAD);
    difference(w->head, w->x, w->answer.point, HEAD);
    for (int slot = 0; slot < w->count; slot++) {
        delta[slot] += dot(change, w->reduced[slot], HEAD);
    }
}

/* Is solve_subproblem for the change of b that cancels the errors in the working rows. It leaves that of the
 * multipliers in work. */
static void refine(mpc_state *s) {
    mpc_solver *w = &s->solver;
    real *delta = w->work;
    real largest = 0;
    for (int slot = 0; slot < w->count; slot++) {
        const real residual = constraints_residual(s, slot);
        largest = larger(largest, ABS(residual));
        delta[slot] = residual - dot(lower_row(w, slot), delta, slot);
    }
    w->repeats = ABS(largest - w->residual) <= REPEATING * largest ? w->repeats + 1 : 0;
    w->residual = largest;
    w->rounds++;
#if SEARCH
    if (has_set(w)) {
        refine_head(w, delta);
    }
#endif
    for (int slot = 0; slot < w->count; slot++) {
        delta[slot] *= w->inverse[slot];
    }
    back_substitute(w, delta);
}

/* Minimises with the working rows as equalities, for head and target. */
static void solve_subproblem(mpc_state *s) {
    mpc_solver *w = &s->solver;
    if (w->accuracy == REFINED) {
        refine(s);
    } else {
        eliminate(w);
#if SEARCH
        if (has_set(w)) {
            w->query.known = w->lower_bound - w->base;
            w->query.precise = w->accuracy == PRECISELY;
            nearest(&w->search, w->set, &w->query, &w->answer);
            difference(w->head, w->x, w->answer.point, HEAD);
        }
#endif
    }
    solve_target(w);
}
