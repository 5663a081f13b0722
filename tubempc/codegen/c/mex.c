/* The controller for MATLAB and Octave. Build it with
 *
 *     mex mpc_mex.c mpc.c
 *
 *     [u, route] = mpc_mex(measured)   takes a step. route names how it reached its input.
#if TRACKING
 *     mpc_mex('setpoint', r)           sets the values that the outputs should take.
#endif
#if OBSERVER
 *     mpc_mex('estimate', x)           replaces the observer's estimate of the state.
#endif
#if PREVIEW
 *     mpc_mex('forecast', name, v)     tells a signal, such as 'd1', from the next step on.
 *     mpc_mex('outside')               tells whether the last step's forecast of d broke its bounds.
#endif
 *     mpc_mex('reset')                 returns to before the first step, as `clear mpc_mex` does.
 *
 * Vectors are double or single, and u is double. After an error the controller remembers what it did before.
 * A build of this folder that has no mex.h, such as that of an Arduino sketch, sees an empty file. */

#include "mpc.h"

#if defined(__has_include) && !defined(MATLAB_MEX_FILE) /* Octave does not define that */
#if __has_include("mex.h")
#define MATLAB_MEX_FILE
#endif
#endif

#ifdef MATLAB_MEX_FILE
#include <string.h>

#include "mex.h"

static mpc_state state;
static int started;

/* Raises the error that a negative result stands for. invalid says what MPC_INVALID means for this call. */
static void check(int result, const char *invalid) {
    switch (result) {
    case MPC_INVALID:
        mexErrMsgIdAndTxt("mpc:invalid", "%s", invalid);
        break;
    case MPC_INFEASIBLE:
        mexErrMsgIdAndTxt("mpc:infeasible", "no plan from this state keeps all limits");
        break;
    case MPC_FIRST_STAGE:
        mexErrMsgIdAndTxt("mpc:firstStage", "the first stage of Algorithm 1 has no solution");
        break;
    case MPC_NUMERICAL:
        mexErrMsgIdAndTxt("mpc:numerical", "rounding kept the solver from an answer");
        break;
    default:
        break;
    }
}

static void check_vector(int size, const mxArray *given, const char *what) {
    if (!(mxIsDouble(given) || mxIsSingle(given)) || mxIsSparse(given) || mxIsComplex(given)) {
        mexErrMsgIdAndTxt("mpc:usage", "%s must be a full vector of real numbers, double or single", what);
    }
    const size_t count = mxGetNumberOfElements(given);
    if (count != (size_t)size) {
        mexErrMsgIdAndTxt("mpc:usage", "%s has %lu entries, but needs %d", what, (unsigned long)count, size);
    }
}

static double entry(const mxArray *given, int i) {
    return mxIsDouble(given) ? ((const double *)mxGetData(given))[i] : (double)((const float *)mxGetData(given))[i];
}

/* A vector goes to the controller in its own precision or, to keep the digits beside an operating point, in double. */
#if IN_DOUBLE
typedef double signal_real;
#define STEP mpc_step_double
#define SET_SETPOINT mpc_set_setpoint_double
#else
typedef mpc_real signal_real;
#define STEP mpc_step
#define SET_SETPOINT mpc_set_setpoint
#endif

static void read_signal(signal_real *values, int size, const mxArray *given, const char *what) {
    check_vector(size, given, what);
    for (int i = 0; i < size; i++) {
        values[i] = (signal_real)entry(given, i);
    }
}

#if OBSERVER || PREVIEW
static void read_vector(mpc_real *values, int size, const mxArray *given, const char *what) {
    check_vector(size, given, what);
    for (int i = 0; i < size; i++) {
        values[i] = (mpc_real)entry(given, i);
    }
}
#endif

static void take_step(int outputs, mxArray *out[], const mxArray *given) {
    static const char *const routes[] = {"scratch", "optimal", "improved", "shifted", "iterated", "recovered"};
    signal_real measured[MPC_MEASUREMENTS];
    signal_real u[MPC_INPUTS];
    read_signal(measured, MPC_MEASUREMENTS, given, "the measurement");
    const int route = STEP(&state, measured, u);
#if OBSERVER
    check(route, "the measurement is NaN or out of range, or it is the first and contradicts the estimate, "
                 "which mpc_mex('estimate', x) sets");
#else
    check(route, "the measurement is NaN or out of range");
#endif
    out[0] = mxCreateDoubleMatrix(MPC_INPUTS, 1, mxREAL);
    for (int i = 0; i < MPC_INPUTS; i++) {
        ((double *)mxGetData(out[0]))[i] = (double)u[i];
    }
    if (outputs > 1) {
        out[1] = mxCreateString(routes[route - MPC_SCRATCH]);
    }
}

#if PREVIEW
/* @signals */

static void tell(const mxArray *name, const mxArray *given) {
    char text[32];
    mpc_real values[MPC_FORECAST_STEPS];
    const size_t count = mxGetNumberOfElements(given);
    const int named = mxGetString(name, text, sizeof text) == 0;
    for (size_t i = 0; named && i < sizeof signal_names / sizeof *signal_names; i++) {
        if (strcmp(text, signal_names[i]) != 0) {
            continue;
        }
        if (count < 1 || count > MPC_FORECAST_STEPS) {
            mexErrMsgIdAndTxt("mpc:usage", "the forecast needs from 1 to %d entries", MPC_FORECAST_STEPS);
        }
        read_vector(values, (int)count, given, "the forecast");
        check(mpc_set_forecast(&state, (int)i, values, (int)count),
              "the forecast is NaN or out of range, or too short for a measured disturbance with bounds");
        return;
    }
    mexErrMsgIdAndTxt("mpc:usage", "there is no such signal; the README lists them");
}
#endif

/* Reports whether the arguments are a command that this controller has, and runs it if so. */
static int run_command(int outputs, mxArray *out[], int inputs, const mxArray *in[]) {
    char command[16];
    if (mxGetString(in[0], command, sizeof command) != 0) {
        return 0;
    }
#if PREVIEW
    if (inputs == 1 && outputs <= 1 && strcmp(command, "outside") == 0) {
        out[0] = mxCreateLogicalScalar(mpc_forecast_outside(&state) != 0);
        return 1;
    }
    if (inputs == 3 && outputs == 0 && strcmp(command, "forecast") == 0) {
        tell(in[1], in[2]);
        return 1;
    }
#else
    (void)out;
#endif
    if (outputs > 0) {
        return 0;
    }
#if TRACKING
    if (inputs == 2 && strcmp(command, "setpoint") == 0) {
        signal_real r[MPC_SETPOINTS];
        read_signal(r, MPC_SETPOINTS, in[1], "the setpoint");
        check(SET_SETPOINT(&state, r), "the setpoint is NaN, or too large for the precision of the code");
        return 1;
    }
#endif
#if OBSERVER
    if (inputs == 2 && strcmp(command, "estimate") == 0) {
        mpc_real x[MPC_PLANT];
        read_vector(x, MPC_PLANT, in[1], "the estimate");
        check(mpc_set_estimate(&state, x), "the estimate is NaN or out of range");
        return 1;
    }
#endif
    if (inputs == 1 && strcmp(command, "reset") == 0) {
        mpc_init(&state);
        return 1;
    }
    return 0;
}

void mexFunction(int outputs, mxArray *out[], int inputs, const mxArray *in[]) {
    if (!started) {
        mpc_init(&state);
        started = 1;
    }
    const int has_command = inputs > 0 && mxIsChar(in[0]);
    if (!has_command && inputs == 1 && outputs <= 2) {
        take_step(outputs, out, in[0]);
        return;
    }
    const int done = has_command && run_command(outputs, out, inputs, in);
    if (!done) {
        mexErrMsgIdAndTxt("mpc:usage", "this controller takes [u, route] = mpc_mex(measured)"
#if TRACKING
                                       ", mpc_mex('setpoint', r)"
#endif
#if OBSERVER
                                       ", mpc_mex('estimate', x)"
#endif
#if PREVIEW
                                       ", mpc_mex('forecast', name, v), mpc_mex('outside')"
#endif
                                       " and mpc_mex('reset')");
    }
}
#endif
