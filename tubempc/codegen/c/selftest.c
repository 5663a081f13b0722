#include "mpc.h"

typedef mpc_real real;

/* @data */

static real product(const real *a, const real *b, int n) {
    real sum = 0;
    for (int i = 0; i < n; i++) {
        sum += a[i] * b[i];
    }
    return sum;
}

/* The loop runs in deviations from the operating point, which is the sum of two numbers. These two convert. */
static void add_origin(real *x, const real *origin, int n) {
    for (int i = 0; HAS_ORIGIN && i < n; i++) {
        x[i] = (x[i] + origin[2 * i + 1]) + origin[2 * i];
    }
}

static void subtract_origin(real *x, const real *origin, int n) {
    for (int i = 0; HAS_ORIGIN && i < n; i++) {
        x[i] = (x[i] - origin[2 * i]) - origin[2 * i + 1];
    }
}

static void take(real *dst, const real *x, int n) {
    for (int i = 0; i < n; i++) {
        dst[i] = x[i];
    }
}

/* Reports whether the input of step t is the recorded one. */
static int agrees(int t, const real *u) {
    for (int i = 0; i < INPUTS; i++) {
        const real error = u[i] - recorded_inputs[t * INPUTS + i];
        if (!(error <= input_tolerances[i] && -error <= input_tolerances[i])) {
            return 0;
        }
    }
    return 1;
}

/* Reports whether the limits hold for the signals, which are the state, the input that acts, the last input and the new
 * one. */
static int keeps_limits(const real *signals) {
    for (int i = 0; i < LIMITS; i++) {
        if (!(product(limit_rows + i * (PLANT + 3 * INPUTS), signals, PLANT + 3 * INPUTS) <= limit_offsets[i])) {
            return 0;
        }
    }
    return 1;
}

int mpc_selftest(mpc_state *s) {
    real signals[PLANT + 3 * INPUTS];
    real *x = signals;
    real *acting = x + PLANT;
    real *last = acting + INPUTS;
    real *u = last + INPUTS;
    real under_way[(DELAY_STEPS + 1) * INPUTS], measured[MEASUREMENTS], next[PLANT];
    int compared = COMPARED_STEPS;
    take(x, recorded_start, PLANT);
    take(last, first_input, INPUTS);
    for (int k = 0; k <= DELAY_STEPS; k++) {
        take(under_way + k * INPUTS, first_input, INPUTS);
    }
    mpc_init(s);
    for (int t = 0; t < STEPS; t++) {
#if OBSERVER
        for (int i = 0; i < MEASUREMENTS; i++) {
            measured[i] = product(measure + i * PLANT, x, PLANT) + recorded_noise[t * MEASUREMENTS + i];
        }
#else
        take(measured, x, PLANT);
#endif
#if TRACKING
        if (mpc_set_setpoint(s, recorded_setpoints + t * SETPOINTS) < 0) {
            return t + 1;
        }
#endif
#if PREVIEW
        for (int i = 0; i < RECORDED_COLUMNS; i++) {
            const real *values = recorded_forecasts + i * (STEPS + FORECAST_STEPS) + t;
            if (mpc_set_forecast(s, recorded_columns[i], values, FORECAST_STEPS) < 0) {
                return t + 1;
            }
        }
#endif
        add_origin(measured, measured_origin, MEASUREMENTS);
        const int route = mpc_step(s, measured, u);
        if (route < 0) {
            return t + 1;
        }
        subtract_origin(u, input_origin, INPUTS);
        /* Float may leave a solve unfinished that double finished. The loop is then another, which must still keep the
         * limits. */
        if (SINGLE && !ONLY_SHIFTS && (route == MPC_IMPROVED || route == MPC_SHIFTED)) {
            compared = 0;
        }
        if (t < compared && !agrees(t, u)) {
            return t + 1;
        }
        take(under_way + DELAY_STEPS * INPUTS, u, INPUTS);
        take(acting, under_way, INPUTS);
        take(under_way, under_way + INPUTS, DELAY_STEPS * INPUTS);
        /* Recovery where Go had a plan gives up the guarantee, even if no limit breaks in this loop. */
        if (t < KEPT_STEPS && (route == MPC_RECOVERED || !keeps_limits(signals))) {
            return t + 1;
        }
        for (int i = 0; i < PLANT; i++) {
            next[i] = product(recorded_dynamics + i * (PLANT + INPUTS), signals, PLANT + INPUTS) +
                      recorded_disturbances[t * PLANT + i];
        }
        take(x, next, PLANT);
        take(last, u, INPUTS);
    }
    return 0;
}

#ifdef MPC_SELFTEST_MAIN
#include <stdio.h>

int main(void) {
    static mpc_state state;
    const int step = mpc_selftest(&state);
    if (step == 0) {
        printf("mpc: the self-test passed all %d steps\n", STEPS);
    } else {
        printf("mpc: the self-test failed at step %d\n", step);
    }
    return step != 0;
}
#endif
