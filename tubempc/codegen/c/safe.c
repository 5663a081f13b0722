/* The step logic of the controller that is safe at any budget. Every input comes from a plan that keeps all limits and,
 * while the disturbances are those that the limits were tightened for, costs no more than the plan before it,
 * shifted. */

static inline int has_plan(const mpc_safe *c) {
    return c->route != 0 && c->route != MPC_RECOVERED;
}

static void forget_active_set(mpc_safe *c) {
    c->active_count = 0;
    memset(c->hints, 0, sizeof c->hints);
}

static void keep_active_set(mpc_state *s) {
    mpc_safe *c = &s->safe;
    c->active_count = s->solver.count;
    for (int slot = 0; slot < c->active_count; slot++) {
        c->active[slot] = s->solver.rows[slot];
        c->multipliers[slot] = s->solver.lambda[slot];
    }
    memcpy(c->hints, s->solver.search.hints, sizeof c->hints);
}

/* Forgets the last plan. */
static void reset(mpc_safe *c) {
    c->route = 0;
    forget_active_set(c);
}

/* States the QP for x with the last active set, shifted, and returns the squared size of its data. Any multipliers that
 * are not negative will do. */
static real warm_start(mpc_state *s, const real *x) {
    const mpc_safe *c = &s->safe;
#if PREVIEW
    if (s->ahead.resumed && !RECOVERING(s)) { /* from the working set of the solve for another forecast */
        const int count = s->solver.count;
        const real resumed_size = set_state(s, x);
        s->ahead.resumed = 0;
        s->solver.count = 0;
        for (int slot = 0; slot < count; slot++) {
            add(s, s->solver.rows[slot], s->solver.lambda[slot]);
        }
        return resumed_size;
    }
#endif
    s->solver.stage = -1;
    s->solver.set = RIGID && !RECOVERING(s) ? 0 : -1;
    clear_working_set(&s->solver, RECOVERING(s) ? SOFT_CAPACITY : CAPACITY, RECOVERING(s) ? SOFT_CHANGES : CHANGES);
    const real size = set_state(s, x);
    for (int slot = 0; slot < c->active_count; slot++) {
        mpc_row r = c->active[slot];
        if (shifted_row(&r, RECOVERING(s))) {
            add(s, r, c->multipliers[slot]);
        }
    }
    memcpy(s->solver.search.hints, c->hints, sizeof c->hints);
    return size;
}

static int solve_cold(mpc_state *s, real size, int budget) {
    s->solver.count = 0;
    memset(s->solver.search.hints, 0, sizeof s->solver.search.hints);
    return solve(s, size, budget);
}

/* Makes the solver's plan the held one, and returns the route. */
static int adopt(mpc_state *s, int route) {
    copy_plan(&s->safe.held, &s->rows.plan, 0);
    extend(&s->safe.held, 1);
    keep_active_set(s);
    return route;
}

/* Reports whether the held plan, shifted, is a plan for x. */
static int covers(mpc_state *s, const real *x) {
    /* A disturbance within W suffices, and is far cheaper to see. */
    real moved[STATES];
    copy(moved, x, STATES);
    subtract_expected(s, moved);
    if (MONITOR && expected(moved, s->safe.applied)) {
        return 1;
    }
#if RIGID
    mpc_solver *w = &s->solver;
    real data[FIRST_SIZE];
    copy(data, x, STATES);
    copy(data + STATES, s->safe.held.theta, THETAS);
    mul(w->query.from, start_whiten, data, STATES, FIRST_SIZE);
    const real size = dot(w->query.from, w->query.from, STATES);
    copy(moved, s->safe.held.y + STAGE, STATES);
    add_jump(s, moved);
    difference(data, x, moved, STATES);
    mul(w->query.from, start_whiten, data, STATES, FIRST_SIZE);
    memcpy(w->search.hints, s->safe.hints, sizeof s->safe.hints);
    return contains(&w->search, 0, &w->query, &w->answer, size, MEMBERSHIP_SUPPORTS * (STATES + 1) * (STATES + 1));
#else
    return TUBE_GROWS && shift_plan(s, &s->rows.scratch, x, SHIFT_TOLERANCE);
#endif
}

/* Makes the held plan one for x, unless it would pass a limit by more than tolerance. */
static int shift(mpc_state *s, const real *x, real tolerance) {
    if (!shift_plan(s, &s->rows.scratch, x, tolerance)) {
        return 0;
    }
    copy_plan(&s->safe.held, &s->rows.scratch, 0);
    return 1;
}

/* Takes the shifted plan as it is. This and the next three return the route, or 0 if that is no plan after all. */
static int follow_last_plan(mpc_state *s, const real *x, real tolerance) {
    if (!shift(s, x, tolerance)) {
        return 0;
    }
    forget_active_set(&s->safe);
    return MPC_SHIFTED;
}

/* Moves the shifted plan towards the last point of a solve that did not finish. */
static int fall_back(mpc_state *s, const real *x, int outcome) {
    if (outcome > EXHAUSTED) { /* a plan exists, so the verdict and the multipliers are rounding */
        const int route = follow_last_plan(s, x, SHIFT_TOLERANCE);
        /* In float the solver mostly gives up close to the optimum. It has a cost once it has formed a point. */
        if (!SINGLE || route == 0 || !(s->solver.cost > 0 && s->solver.cost < INFINITE)) {
            return route;
        }
        return line_search(s) ? MPC_IMPROVED : MPC_SHIFTED;
    }
    if (!shift(s, x, SHIFT_TOLERANCE)) {
        return 0;
    }
    keep_active_set(s);
    return line_search(s) ? MPC_IMPROVED : MPC_SHIFTED;
}

/* Adds row i of stage k's decoupled problem to the working set, as a row of the horizon. */
static void add_limit(mpc_state *s, int k, int i) {
    mpc_row r = row_at(k, i);
    if (k < HORIZON && i >= STAGE_ROWS) { /* a limit on the next state, or a facet of Z */
        if (i >= MIDDLE_ROWS || k + 1 == HORIZON) {
            return;
        }
        r = row_at(k + 1, state_rows[i - STAGE_ROWS]);
    }
    if (!on_given_state(r, 0) && slot_of(s->solver.rows, s->solver.count, r) < 0) {
        add(s, r, 0);
    }
}

/* Runs Algorithm 1 from the shifted plan and its multipliers, and makes the limits that are active in its stages the
 * working set. */
static void guess_active_set(mpc_state *s, const real *x) {
    shift_plan(s, &s->rows.plan, x, 0);
    write_iterate(s, &s->rows.plan, s->solver.rows, s->solver.lambda, s->solver.count);
    const int error = run_iterations(s, x);
    warm_start(s, x); /* the stages have used the solver */
    /* An error is only rounding at the edge of the feasible set, and the shifted active set will do. */
    if (error) {
        return;
    }
    s->solver.count = 0;
    for (int k = 0; k <= HORIZON; k++) {
        const mpc_stage_hint *hint = &s->aladin.hints[k];
#if MAPS
        if (region_count(kind_of(k)) > 0) {
            const int region = map_first_regions[kind_of(k)] + hint->region;
            for (int j = 0; j < region_active[region]; j++) {
                add_limit(s, k, facet_rows[region_first_facets[region] + j]);
            }
            continue;
        }
#endif
        for (int slot = 0; slot < hint->count; slot++) {
            add_limit(s, k, hint->active[slot]);
        }
    }
}

static int solve_within_budget(mpc_state *s, const real *x) {
    if (ONLY_SHIFTS) {
        return follow_last_plan(s, x, SHIFT_TOLERANCE);
    }
    const real size = warm_start(s, x);
#if ALADIN
    guess_active_set(s, x);
#endif
    const int outcome = solve(s, size, BUDGET - spent_changes(s));
    if (outcome == SOLVED) {
        return adopt(s, MPC_OPTIMAL);
    }
    return EXACT_METHOD ? 0 : fall_back(s, x, outcome);
}

/* Holds the plan that breaks the soft limits least, or as near to that as the budget gets. */
static int recover(mpc_state *s, const real *x) {
    choose_qp(s, 1);
    const real size = warm_start(s, x);
    const int outcome = solve(s, size, BUDGET);
    /* A solution exists, so a failure is rounding. The LQR law is then taken. */
    if (outcome == INFEASIBLE || !(s->solver.cost < INFINITE)) {
        solve_cold(s, size, 0);
    }
    return s->solver.cost < INFINITE ? adopt(s, MPC_RECOVERED) : MPC_NUMERICAL;
}

/* Is for a state that no plan is known for. Only a certificate of infeasibility starts recovery. It returns the route
 * or an error. */
static int solve_from_scratch(mpc_state *s, const real *x, int may_recover) {
    const int started = s->safe.route != 0;
    const int recovering = may_recover && s->safe.route == MPC_RECOVERED;
    const int budget = recovering ? most(BUDGET, SEARCH_BUDGET) : UNLIMITED;
    int outcome = INFEASIBLE;
    if (RIGID || admits(s, x)) {
        const real size = warm_start(s, x);
        outcome = solve(s, size, budget);
        if (SINGLE && started && outcome == STALLED) { /* a start from an unrelated plan may be at fault */
            outcome = solve_cold(s, size, budget);
        }
    }
    if (outcome == SOLVED || (outcome == FEASIBLE && !EXACT_METHOD)) {
        return adopt(s, MPC_SCRATCH);
    }
    /* The last plan may pass the limits by the rounding of a float alone. A rigid tube has Z to absorb that. */
    if (!RIGID && has_plan(&s->safe) && (outcome == INFEASIBLE || (SINGLE && !EXACT_METHOD))) {
        const int route = follow_last_plan(s, x, SINGLE_PRECISION_TOLERANCE);
        if (route != 0) {
            return route;
        }
    }
#if RECOVER
    if (may_recover && (outcome == INFEASIBLE || recovering)) {
        return recover(s, x);
    }
#endif
    return outcome == INFEASIBLE ? MPC_INFEASIBLE : MPC_NUMERICAL;
}

/* Sets u from the held plan. */
static void held_input(const mpc_state *s, const real *x, real *u) {
    real stage[STAGE];
    copy(stage, s->safe.held.y, STAGE);
    if (THETAS > 0) {
        mul_add(stage, steady_map, s->safe.held.theta, STAGE, THETAS);
    }
    tube_input(u, x, stage);
}

/* Sets u, remembers the step, and returns its route. */
static int finish_step(mpc_state *s, const real *x, real *u, int route) {
    mpc_safe *c = &s->safe;
    held_input(s, x, u);
    copy(c->applied, x, STATES);
    copy(c->applied + STATES, u, INPUTS);
    c->route = route;
    return route;
}

static int step_safely(mpc_state *s, const real *x, real *u) {
    const mpc_safe *c = &s->safe;
    int route = 0;
    choose_qp(s, 0);
    if (has_plan(c) && covers(s, x)) {
        /* In the tube about the target, resting stays optimal. */
        route = RIGID && at_rest(s) ? MPC_OPTIMAL : solve_within_budget(s, x);
    }
    if (route == 0) {
        route = solve_from_scratch(s, x, RECOVERS);
    }
    return route < 0 ? route : finish_step(s, x, u, route);
}

/* Solves for x with no memory of earlier steps. */
static int step_afresh(mpc_state *s, const real *x, real *u, int may_recover) {
    reset(&s->safe);
    choose_qp(s, 0);
    const int route = solve_from_scratch(s, x, may_recover);
    if (route > 0) {
        held_input(s, x, u);
    }
    return route;
}
