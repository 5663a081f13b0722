/* The interface: a planner between the user's signals. */

static inline int plan(mpc_state *s, const real *x, real *u) {
#if PAPER
    return step_by_iterations(s, x, u);
#elif EXPLICIT
    return step_by_lookup(s, x, u);
#else
    return step_safely(s, x, u);
#endif
}

void mpc_init(mpc_state *s) {
    mpc_signals *g = &s->signals;
    memset(s, 0, sizeof *s);
    copy(g->last, first_input, INPUTS);
    for (int k = 0; k < DELAY_STEPS; k++) {
        copy(g->history + PLANT + k * INPUTS, first_input, INPUTS);
    }
    copy(g->estimate, first_estimate, ESTIMATES);
    copy(g->setpoint, first_setpoint, TRACKED);
#if FIRST_GUESS
    copy(s->aladin.guess.y, first_guess, HORIZON * STAGE + STATES);
    copy(s->aladin.guess.lambda + STATES, first_multipliers, HORIZON * STATES);
#endif
}

#if TRACKING
int mpc_set_setpoint(mpc_state *s, const mpc_real *r) {
    if (!moderate(r, SETPOINTS)) {
        return MPC_INVALID;
    }
#if SINGLE
    for (int i = 0; i < SETPOINTS; i++) {
        /* Its rounding would be more than the limits were tightened for. */
        if (ABS(r[i]) > setpoint_ranges[i]) {
            return MPC_INVALID;
        }
    }
#else
    real theta[THETAS];
    mul(theta, target_map, r, THETAS, SETPOINTS);
    for (int i = 0; i < STEADY_ROWS; i++) {
        if (dot(steady_rows + i * THETAS, theta, THETAS) - steady_offsets[i] > FARTHEST_SETPOINT) {
            return MPC_INVALID;
        }
    }
#endif
    copy(s->signals.setpoint, r, SETPOINTS);
    return 0;
}
#endif

#if OBSERVER
int mpc_set_estimate(mpc_state *s, const mpc_real *x) {
    if (!moderate(x, PLANT)) {
        return MPC_INVALID;
    }
    copy(s->signals.estimate, x, PLANT);
    s->signals.estimate_given = 1;
    return 0;
}
#endif

int mpc_step(mpc_state *s, const mpc_real *measured, mpc_real *u) {
    mpc_signals *g = &s->signals;
    real input[INPUTS] = {0};
    if (!moderate(measured, MEASUREMENTS)) {
        return MPC_INVALID;
    }
    int route = planning_state(g, measured);
    if (route < 0) {
        return route;
    }
    if (!moderate(g->state, STATES)) {
        return MPC_INVALID;
    }
    set_target(g);
    route = plan(s, g->state, input);
#if !SINGLE
    real x[STATES];
    if (route < 0 && unrounded(x, g->state)) { /* forgive a state the rounding of a float */
        const int second = plan(s, x, input);
        if (second > 0) {
            route = second;
        }
    }
#endif
#if PAPER && RECOVER
    if (route < 0) {
        route = step_afresh(s, g->state, input, 1);
        /* Its guess has led it astray. */
        if (route > 0) {
            memset(&s->aladin, 0, sizeof s->aladin);
        }
    }
#endif
    if (route < 0) {
        return route;
    }
    saturate(g, input);
    apply(g, input);
    copy(u, input, INPUTS);
    return route;
}

unsigned long mpc_state_size(void) {
    return sizeof(mpc_state);
}
