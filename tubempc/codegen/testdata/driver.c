/* Runs a generated controller for the tests. Each line of input is a letter and its numbers: i starts again,
 * r sets the setpoint, e the estimate, f a forecast, and s steps, and o asks whether the forecast was outside.
 * Each answer is the result, whether the state changed, and u. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "mpc.h"

/* On the heap and of exact size, so that the sanitizer sees an access past the end. */
static mpc_real *take(int count) {
    mpc_real *values = malloc((size_t)count * sizeof *values);
    for (int i = 0; i < count; i++) {
        double v;
        if (scanf("%lf", &v) != 1) exit(2);
        values[i] = (mpc_real)v;
    }
    return values;
}

int main(void) {
    static mpc_state state, before;
    static mpc_real u[MPC_INPUTS];
    char command;
    memset(&state, 0xff, sizeof state);
    while (scanf(" %c", &command) == 1) {
        mpc_real *values = NULL;
        int result = 0;
        memcpy(&before, &state, sizeof state);
        if (command == 'i') mpc_init(&state);
        if (command == 'z') result = (int)mpc_state_size();
        if (command == 't') result = mpc_selftest(&state);
        if (command == 's') result = mpc_step(&state, values = take(MPC_MEASUREMENTS), u);
#ifdef MPC_SETPOINTS
        if (command == 'r') result = mpc_set_setpoint(&state, values = take(MPC_SETPOINTS));
#endif
#ifdef HAS_OBSERVER
        if (command == 'e') result = mpc_set_estimate(&state, values = take(MPC_PLANT));
#endif
#ifdef MPC_FORECAST_STEPS
        if (command == 'o') result = mpc_forecast_outside(&state);
        if (command == 'f') {
            int signal, count;
            if (scanf("%d %d", &signal, &count) != 2) exit(2);
            result = mpc_set_forecast(&state, signal, values = take(count), count);
        }
#endif
        free(values);
        printf("%d %d", result, memcmp(&before, &state, sizeof state) != 0);
        for (int i = 0; i < MPC_INPUTS; i++) printf(" %.17g", (double)u[i]);
        puts("");
        fflush(stdout);
    }
    return 0;
}
