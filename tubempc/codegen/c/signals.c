/* What lies between the user's signals and the QP. The controller plans on the planning state: the state,
 * or its estimate, predicted over the delay, and then the last input if there are rates. */

/* Reports whether the innovation is one that the noise and the error of the estimate allow.
 * It is the difference of two numbers that may be far larger, and carries their rounding. */
static int explains_measurement(const mpc_signals *g) {
    real terms[MEASUREMENTS];
    for (int j = 0; j < MEASUREMENTS; j++) {
        terms[j] = abs_dot(measure + j * PLANT, g->estimate, PLANT);
    }
    for (int i = 0; i < INNOVATION_ROWS; i++) {
        const real *normal = innovation_normals + i * MEASUREMENTS;
        const real excess = dot(normal, g->innovation, MEASUREMENTS) - innovation_offsets[i];
        if (excess > PLANT_ROUNDING * abs_dot(normal, terms, MEASUREMENTS)) {
            return 0;
        }
    }
    return 1;
}

/* Checks what the guarantee assumes of the start, and returns 0 or an error. */
static int check_start(const mpc_signals *g) {
    if (OBSERVER && !g->estimate_given && !explains_measurement(g)) {
        return MPC_INVALID;
    }
    if (DELAY_STEPS == 0 || RECOVERS) {
        return 0;
    }
    real stage[PLANT + INPUTS], next[PLANT];
    copy(stage, g->history, PLANT);
    for (int k = 0; k < DELAY_STEPS; k++) { /* no input can keep a limit before the first one acts */
        copy(stage + PLANT, g->history + PLANT + k * INPUTS, INPUTS);
        for (int i = 0; i < ACTING_ROWS; i++) {
            const real *row = acting_rows + i * (PLANT + INPUTS);
            if (dot(row, stage, PLANT + INPUTS) >
                delayed_offsets[k * ACTING_ROWS + i] + STATE_ROUNDING * abs_dot(row, stage, PLANT)) {
                return MPC_INFEASIBLE;
            }
        }
        mul(next, plant_dynamics, stage, PLANT, PLANT + INPUTS);
        copy(stage, next, PLANT);
    }
    return 0;
}

/* Sets the state to plan from, and returns 0 or an error. It changes nothing that is remembered. */
static int planning_state(mpc_signals *g, const real *measured) {
    const real *x = OBSERVER ? g->estimate : measured;
    if (OBSERVER) {
        mul(g->innovation, measure, x, MEASUREMENTS, PLANT);
        difference(g->innovation, measured, g->innovation, MEASUREMENTS);
    } else {
        difference(g->innovation, x, g->estimate, INNOVATIONS);
    }
    copy(g->history, x, PLANT);
    if (DELAY_STEPS > 0) {
        mul(g->state, predictor, g->history, PLANT, PLANT + DELAY_STEPS * INPUTS);
    } else {
        copy(g->state, x, PLANT);
    }
    copy(g->state + PLANT, g->last, STATES - PLANT);
    return g->started ? 0 : check_start(g);
}

/* Sets the setpoint less any offset to be removed, and the best theta for that. */
static void set_target(mpc_signals *g) {
    if (OFFSET_FREE) {
        mul(g->moved, offset_map, g->filtered, TRACKED, INNOVATIONS);
        difference(g->moved, g->setpoint, g->moved, TRACKED);
    } else {
        copy(g->moved, g->setpoint, TRACKED);
    }
    mul(g->target, target_map, g->moved, THETAS, TRACKED);
}

/* Brings u within the limits on the input and its rate. It moves there one entry at a
 * time from the last input, or without rates from zero, which for boxes is to clip each entry. */
static void saturate(const mpc_signals *g, real *u) {
    real inputs[2 * INPUTS];
    real *now = inputs + INPUTS;
    int inside = 1;
    copy(inputs, g->last, INPUTS);
    copy(now, u, INPUTS);
    for (int i = 0; i < GIVEN_ROWS; i++) {
        inside = inside && dot(given_rows + i * 2 * INPUTS, inputs, 2 * INPUTS) <= given_bounds[i];
    }
    if (inside) {
        return;
    }
    for (int j = 0; j < INPUTS; j++) {
        now[j] = RATES ? g->last[j] : 0;
    }
    for (int j = 0; j < INPUTS; j++) {
        real step = u[j] - now[j];
        for (int i = 0; i < GIVEN_ROWS; i++) {
            const real *row = given_rows + i * 2 * INPUTS;
            const real room = larger(given_offsets[i] - dot(row, inputs, 2 * INPUTS), 0);
            if (row[INPUTS + j] * step > room) {
                step = room / row[INPUTS + j];
            }
        }
        now[j] += step;
    }
    copy(u, now, INPUTS);
}

/* Notes that u is given for the last planning state. */
static void apply(mpc_signals *g, const real *u) {
    if (OFFSET_FREE && (g->started || OBSERVER)) {
        for (int i = 0; i < INNOVATIONS; i++) {
            g->filtered[i] += FILTER_GAIN * (g->innovation[i] - g->filtered[i]);
        }
    }
    if (ESTIMATES > 0) {
        real stage[PLANT + INPUTS];
        copy(stage, g->history, PLANT);
        copy(stage + PLANT, DELAY_STEPS > 0 ? g->history + PLANT : u, INPUTS);
        mul(g->estimate, plant_dynamics, stage, PLANT, PLANT + INPUTS);
    }
    if (OBSERVER) {
        mul_add(g->estimate, observer_gain, g->innovation, PLANT, MEASUREMENTS);
    }
    if (DELAY_STEPS > 0) {
        copy(g->history + PLANT, g->history + PLANT + INPUTS, (DELAY_STEPS - 1) * INPUTS);
        copy(g->history + PLANT + (DELAY_STEPS - 1) * INPUTS, u, INPUTS);
    }
    g->started = 1;
    copy(g->last, u, INPUTS);
}

/* Sets dst to a planning state that x may be the float rounding of, and that is more likely to have a plan, if there is
 * one. That is x moved back onto the limits that it passes by rounding or, if x is in float, x moved towards the
 * origin. */
static int unrounded(real *dst, const real *x) {
    int moved = 0;
    int single = 1;
    copy(dst, x, STATES);
    for (int i = 0; i < STATE_LIMITS; i++) {
        const real *row = state_limits + i * PLANT;
        const real excess = dot(row, dst, PLANT) - state_limit_offsets[i];
        if (!(excess > 0)) {
            continue;
        }
        if (excess > STATE_ROUNDING * abs_dot(row, dst, PLANT)) {
            return 0;
        }
        add_scaled(dst, -excess / dot(row, row, PLANT), row, PLANT);
        moved = 1;
    }
    for (int i = 0; i < PLANT; i++) {
        single = single && ABS(x[i]) < 1e38 && (real)(float)x[i] == x[i];
    }
    if (single) {
        scale(dst, 1 - STATE_ROUNDING, PLANT);
    }
    return moved || single;
}
