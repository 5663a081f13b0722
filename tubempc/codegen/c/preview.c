/* The step of a controller that takes forecasts. */

/* Is step_safely for a forecast that the last plan was not made for, so that this is no fallback. It succeeds only with
 * an optimal plan. Otherwise it returns 0, and the last plan stays. */
static int try_forecast(mpc_state *s, const real *x, real *u, int within_budget) {
    const int budget = within_budget ? BUDGET : UNLIMITED;
    choose_qp(s, 0);
    if (budget == 0 || !(RIGID || admits(s, x))) {
        return 0;
    }
    const int outcome = solve(s, warm_start(s, x), budget);
    if (outcome == SOLVED) {
        return finish_step(s, x, u, adopt(s, MPC_OPTIMAL));
    }
    s->ahead.spent = within_budget ? least(s->solver.changes, budget) : 0;
    s->ahead.resumed = outcome == EXHAUSTED;
    return 0;
}

/* A revised forecast of d is used if it has a plan. Otherwise the last plan is still one for the forecast before. */
static int step_with_forecast(mpc_state *s, real *u) {
    mpc_ahead *a = &s->ahead;
    int route = 0;
    a->spent = 0;
    a->resumed = 0;
    if (!moderate(a->state, STATES)) {
        return MPC_INVALID;
    }
    if (a->revised && has_plan(&s->safe)) {
        route = try_forecast(s, a->state, u, !a->outside);
        if (route == 0) {
            use_kept(s);
        }
    }
    if (route == 0) {
        route = step_safely(s, a->state, u);
    }
    if (route < 0) {
        return route;
    }
    real steady[STAGE];
    steady_against(steady, s->signals.v + AT_USING, 0);
    add_scaled(u, 1, steady + STATES, INPUTS);
    a->was_outside = a->outside;
    return route;
}
