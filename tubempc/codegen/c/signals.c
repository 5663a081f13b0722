/* What lies between the user's signals and the QP: a block diagram on one flat vector. Its blocks give the planning
 * state: the state or its estimate, predicted over any delay, and then the last input if there are rates. */

/* @blocks */

/* Sets dst to x less its operating point. That is given as a sum of two numbers, and comes off before anything else, so
 * that a large one costs the deviation no digit. */
static void deviation_of(real *dst, const real *x, const real *origin, int n) {
    for (int i = 0; i < n; i++) {
        dst[i] = HAS_ORIGIN ? (x[i] - origin[2 * i]) - origin[2 * i + 1] : x[i];
    }
}

/* What is known of a measurement: its innovation lies in the box, it does not but the one before did, or neither did.
 */
enum { PLAUSIBLE, SUSPECT, REPEATED };

/* Runs the blocks from a state of the observer. It returns the misfit of the innovation, which is the least multiple of
 * the box that holds it. */
static real read_from(real *v, int filter) {
    real misfit = 0;
    copy(v + AT_PRIOR, v + filter, FILTER);
    read_blocks(v);
    for (int i = 0; i < MEASUREMENTS; i++) {
        const real distance = ABS(v[AT_INNOVATION + i] - innovation_centers[i]);
        if (distance > misfit * innovation_radii[i]) {
            misfit = innovation_radii[i] > 0 ? distance / innovation_radii[i] : INFINITE;
        }
    }
    return misfit;
}

/* A measurement outside the box means that the state has jumped, or that the sensor has failed once. Only the next can
 * tell. So the observer takes the first in, and then takes it out again if the estimate without it fits better. */
static void observe(mpc_signals *g) {
    real misfit = read_from(g->v, AT_FILTER);
    if (NOISELESS) {
        return;
    }
    if (g->last_reading == SUSPECT) {
        const real without = read_from(g->v, AT_UNREAD);
        misfit = without < larger(misfit, PLAUSIBLE_MISFIT) ? without : read_from(g->v, AT_FILTER);
    }
    if (misfit <= PLAUSIBLE_MISFIT) {
        g->reading = PLAUSIBLE;
    } else {
        g->reading = g->last_reading == PLAUSIBLE ? SUSPECT : REPEATED;
    }
}

/* Reports whether the limits hold until the first input acts. */
static int holds_during_delay(const real *v) {
    real stage[PLANT + INPUTS], next[PLANT];
    copy(stage, v + AT_USED, PLANT);
    for (int k = 0; k < DELAYED_STEPS; k++) {
        copy(stage + PLANT, v + AT_UNDER_WAY + k * INPUTS, INPUTS);
        for (int i = 0; i < DELAYED_ROWS; i++) {
            const real *row = delayed_rows + i * (PLANT + INPUTS);
            real excess = dot(row, stage, PLANT + INPUTS) - delayed_offsets[k * DELAYED_ROWS + i];
            excess += taken_during_delay(v, i, k);
            if (excess > STATE_ROUNDING * abs_dot(row, stage, PLANT)) {
                return 0;
            }
        }
        mul(next, delayed_dynamics, stage, PLANT, PLANT + INPUTS);
        add_disturbance(next, v, k);
        copy(stage, next, PLANT);
    }
    return 1;
}

/* Sets the state to plan from, and returns 0 or an error. It changes nothing that is remembered. The first step checks
 * what the guarantee assumes of the start, unless the controller is to give an input in any case. */
static int planning_state(mpc_state *s, const real *deviation) {
    mpc_signals *g = &s->signals;
    copy(g->v + AT_MEASURED, deviation, MEASUREMENTS);
    read_forecast(g->v);
    if (!g->started) {
        prime_blocks(g->v);
    }
    if (OBSERVER) {
        observe(g);
    } else {
        read_blocks(g->v);
    }
    use_told(s);
    if (RECOVERS || g->started) {
        return 0;
    }
    if (OBSERVER && !g->estimate_given && g->reading != PLAUSIBLE) {
        return MPC_INVALID;
    }
    return holds_during_delay(g->v) ? 0 : MPC_INFEASIBLE;
}

/* Brings u within the limits on the input and its rate. It moves there one entry at a
 * time from the last input, which keeps them all. For boxes that is to clip each entry. */
static void saturate(const mpc_signals *g, real *u) {
    real inputs[2 * INPUTS];
    real *now = inputs + INPUTS;
    int inside = 1;
    copy(inputs, g->v + AT_LAST, INPUTS);
    copy(now, u, INPUTS);
    for (int i = 0; i < GIVEN_ROWS; i++) {
        inside =
            inside && dot(given_rows + i * 2 * INPUTS, inputs, 2 * INPUTS) <= given_bounds[i] + given_move(g->v, i);
    }
    if (inside) {
        return;
    }
    copy(now, g->v + AT_LAST, INPUTS);
    for (int j = 0; j < INPUTS; j++) {
        real step = u[j] - now[j];
        for (int i = 0; i < GIVEN_ROWS; i++) {
            const real *row = given_rows + i * 2 * INPUTS;
            const real room = larger(given_offsets[i] + given_move(g->v, i) - dot(row, inputs, 2 * INPUTS), 0);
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
    copy(g->v + AT_INPUT, u, INPUTS);
    update_blocks(g->v);
    advance_forecast(g->v);
    g->started = 1;
    g->last_reading = g->reading;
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
        if (excess > STATE_ROUNDING * (abs_dot(row, dst, PLANT) + state_limit_origins[i])) {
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
