/* Turns a forecast into the data of the QP: its linear costs, target, affine terms and bounds. */

#if PREVIEW
/* Returns the value of a column at a stage, which begins after the delay. */
static inline real told_for_stage(const real *v, int column, int k) {
    return told(v, column)[least(DELAY_STEPS + k, FORECAST_STEPS - 1)];
}

/* Sets the reference of a stage: that for the outputs, and how far that for the inputs is from their steady value. */
static void reference_at(real *reference, const real *v, int k) {
    real d[DISTURBANCES + 1] = {0};
    disturbance_at(d, v + AT_USING, DELAY_STEPS + k);
    clear(reference, OUTPUTS + INPUTS);
    for (int i = 0; i < SETPOINTS; i++) {
        reference[i] = v[AT_AIM + i]; /* the setpoint, less any offset to be removed */
        if (is_told(v, i)) {
            reference[i] = told_for_stage(v, i, k) + (reference[i] - v[AT_SETPOINT + i]);
        }
    }
    for (int i = 0; i < OUTPUTS; i++) {
        reference[i] -= dot(unheld_outputs + i * DISTURBANCES, d, DISTURBANCES);
    }
    for (int i = 0; i < INPUTS; i++) {
        if (is_told(v, FIRST_INPUT_REFERENCE + i)) {
            real steady = dot(steady_input + i * OUTPUTS, reference, OUTPUTS);
            steady += dot(rejection + (STATES + i) * DISTURBANCES, d, DISTURBANCES);
            reference[OUTPUTS + i] = told_for_stage(v, FIRST_INPUT_REFERENCE + i, k) - steady;
        }
    }
}

/* With a terminal set the plan ends at a steady state for the last reference, and each cost is relative to that. */
static void load_costs(mpc_ahead *a, const real *v) {
    real last[OUTPUTS + INPUTS], reference[OUTPUTS + INPUTS];
    real prices[INPUTS] = {0};
    reference_at(last, v, HORIZON);
    for (int k = 0; k <= HORIZON; k++) {
        real *linear = a->linear + k * STAGE;
        reference_at(reference, v, k);
        difference(reference, reference, last, TEXTBOOK ? 0 : OUTPUTS);
        if (k == HORIZON) {
            mul(linear, last_reference_gain, reference, STATES, OUTPUTS + INPUTS);
            break;
        }
        mul(linear, stage_reference_gain, reference, STAGE, OUTPUTS + INPUTS);
        for (int i = 0; i < INPUTS; i++) {
            const real price = is_told(v, FIRST_PRICE + i) ? told_for_stage(v, FIRST_PRICE + i, k) : 0;
            linear[STATES + i] += price / 2;
            prices[i] += price;
        }
    }
    mul(a->target, reference_target, last, THETAS, OUTPUTS);
    mul_add(a->target, price_target, prices, THETAS, INPUTS);
}

/* Sets the bounds of a stage to what the tube and d leave of the problem's, or of the moving ones. Past the forecast,
 * each takes the lesser of its two margins. Recovery has the hard limits on the input in full. */
static void load_bounds(real *bounds, const real *v, int k, int recovering) {
    const real *offsets = forecast_offsets + least(k, FORECAST_OFFSET_STAGES - 1) * STAGE_ROWS;
    real d[DISTURBANCES + 1] = {0};
    disturbance_at(d, v + AT_USING, DELAY_STEPS + k);
    for (int i = 0; i < STAGE_ROWS; i++) {
        const int in_full = recovering && stays_hard[i];
        real taken = dot(limits_on_steady + i * DISTURBANCES, d, DISTURBANCES);
        if (BOUNDED_FORECAST && k > LAST_TOLD_STAGE && !in_full) {
            const int at = (k - LAST_TOLD_STAGE - 1) * STAGE_ROWS + i;
            taken = smaller(taken + margins_from_last[at], margins_over_range[at]);
        }
        /* A bound on the input holds when that is given, and any other when it acts. */
        const real move = bound_move(v, i, on_given_input[i] ? k : k + DELAY_STEPS);
        bounds[i] = ((in_full ? full_offsets[i] : offsets[i]) - taken + move) / stage_scales[i];
    }
}

static void load_forecast(mpc_state *s) {
    mpc_ahead *a = &s->ahead;
    const real *v = s->signals.v;
    load_costs(a, v);
    for (int k = 0; k <= HORIZON; k++) {
        load_bounds(a->bounds + k * STAGE_ROWS, v, k, RECOVERING(s));
    }
    for (int k = 0; DISTURBANCES > 0 && k < HORIZON; k++) {
        real now[STAGE], next[STAGE];
        steady_against(now, v + AT_USING, k);
        steady_against(next, v + AT_USING, k + 1);
        difference(a->affine + k * STATES, now, next, STATES);
    }
}
#endif
