/* The interface: a planner between the user's signals. */

static inline int plan(mpc_state *s, const real *x, real *u) {
#if PAPER
    return step_by_iterations(s, x, u);
#elif EXPLICIT
    return step_by_lookup(s, x, u);
#elif PREVIEW
    (void)x;
    return step_with_forecast(s, u);
#else
    return step_safely(s, x, u);
#endif
}

void mpc_init(mpc_state *s) {
    memset(s, 0, sizeof *s);
    copy(s->signals.v, initial_signals, SIGNALS);
#if FIRST_GUESS
    copy(s->aladin.guess.y, first_guess, HORIZON * STAGE + STATES);
    copy(s->aladin.guess.lambda + STATES, first_multipliers, HORIZON * STATES);
#endif
}

#if TRACKING
static int set_setpoint_deviation(mpc_state *s, const real *deviation) {
    real r[SETPOINTS];
    for (int i = 0; i < SETPOINTS; i++) {
        r[i] = untracked[i] ? 0 : deviation[i];
    }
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
    for (int i = 0; i < STAGE_ROWS; i++) {
        if (dot(setpoint_rows + i * SETPOINTS, r, SETPOINTS) - 1 > FARTHEST_SETPOINT) {
            return MPC_INVALID;
        }
    }
#endif
    copy(s->signals.v + AT_SETPOINT, r, SETPOINTS);
#if PREVIEW
    clear(s->signals.v + AT_IS_TOLD, SETPOINTS);
#endif
    return 0;
}

int mpc_set_setpoint(mpc_state *s, const mpc_real *r) {
    real deviation[SETPOINTS];
    deviation_of(deviation, r, output_origin, SETPOINTS);
    return set_setpoint_deviation(s, deviation);
}
#endif

#if OBSERVER
int mpc_set_estimate(mpc_state *s, const mpc_real *x) {
    if (!moderate(x, PLANT)) {
        return MPC_INVALID;
    }
    deviation_of(s->signals.v + AT_ESTIMATE, x, state_origin, PLANT);
    s->signals.estimate_given = 1;
    s->signals.last_reading = PLAUSIBLE;
    return 0;
}
#endif

#if PREVIEW
int mpc_set_forecast(mpc_state *s, int signal, const mpc_real *values, int count) {
    const int is_disturbance = signal >= FIRST_DISTURBANCE && signal < FIRST_PRICE;
    const int fewest = BOUNDED_FORECAST && is_disturbance ? FORECAST_STEPS : 1;
    if (signal < 0 || signal >= COLUMNS || count < fewest || count > FORECAST_STEPS) {
        return MPC_INVALID;
    }
    for (int step = 0; step < count; step++) {
        real value;
        deviation_of(&value, values + step, column_origins + 2 * signal, 1);
        if (!(ABS(value) <= column_ranges[signal])) {
            return MPC_INVALID;
        }
    }
    real *column = s->signals.v + AT_TOLD + signal * FORECAST_STEPS;
    for (int step = 0; step < count; step++) {
        deviation_of(column + step, values + step, column_origins + 2 * signal, 1);
    }
    for (int step = count; step < FORECAST_STEPS; step++) {
        column[step] = value_after(signal, column[step - 1]);
    }
    s->signals.v[AT_IS_TOLD + signal] = 1;
    return 0;
}

int mpc_forecast_outside(const mpc_state *s) {
    return s->ahead.was_outside;
}
#endif

/* Is mpc_step for deviations from the operating point. */
static int step_in_deviations(mpc_state *s, const real *measured, real *u) {
    mpc_signals *g = &s->signals;
    const real *state = g->v + AT_STATE;
    real input[INPUTS] = {0};
    if (!moderate(measured, MEASUREMENTS)) {
        return MPC_INVALID;
    }
    int route = planning_state(s, measured);
    if (route < 0) {
        return route;
    }
    if (!moderate(state, STATES)) {
        return MPC_INVALID;
    }
    route = plan(s, state, input);
#if !SINGLE && !PREVIEW
    real x[STATES];
    if (route < 0 && unrounded(x, state)) { /* forgive a state the rounding of a float */
        const int second = plan(s, x, input);
        if (second > 0) {
            route = second;
        }
    }
#endif
#if PAPER && RECOVER
    if (route < 0) {
        route = step_afresh(s, state, input, 1);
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
#if ONLINE
    /* What the solver's tolerance lets the input pass its bounds by goes before the input is remembered.
     * The next step would otherwise take it for a disturbance. In float the bounds are too coarse for that. */
    for (int i = 0; HAS_ORIGIN && !SINGLE && i < INPUTS; i++) {
        const real origin = input_origin[2 * i];
        const real clipped = smaller(larger(input[i], input_bound(g->v, i, 0) - origin), input_bound(g->v, i, 1) - origin);
        s->safe.applied[STATES + i] += clipped - input[i];
        input[i] = clipped;
    }
#endif
    apply(g, input);
    copy(u, input, INPUTS);
    return route;
}

int mpc_step(mpc_state *s, const mpc_real *measured, mpc_real *u) {
    if (!HAS_ORIGIN) {
        return step_in_deviations(s, measured, u);
    }
    real deviation[MEASUREMENTS], lower[INPUTS], upper[INPUTS];
    deviation_of(deviation, measured, measured_origin, MEASUREMENTS);
    for (int i = 0; i < INPUTS; i++) {
        lower[i] = input_bound(s->signals.v, i, 0);
        upper[i] = input_bound(s->signals.v, i, 1);
    }
    const int route = step_in_deviations(s, deviation, u);
    /* The rounding of the sum is clipped off, so that a pump is never given -1e-15. */
    for (int i = 0; route > 0 && i < INPUTS; i++) {
        u[i] = smaller(larger((u[i] + input_origin[2 * i + 1]) + input_origin[2 * i], lower[i]), upper[i]);
    }
    return route;
}

#if IN_DOUBLE
int mpc_step_deviation(mpc_state *s, const mpc_real *measured, mpc_real *u) {
    return step_in_deviations(s, measured, u);
}
#endif

#if IN_DOUBLE && TRACKING
int mpc_set_setpoint_deviation(mpc_state *s, const mpc_real *r) {
    return set_setpoint_deviation(s, r);
}
#endif

unsigned long mpc_state_size(void) {
    return sizeof(mpc_state);
}
