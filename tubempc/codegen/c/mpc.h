#ifndef MPC_H
#define MPC_H

#ifdef __cplusplus
extern "C" {
#endif

/* @interface */

typedef @real mpc_real;

/* How a step reached its input, or why it has none. */
enum {
    MPC_SCRATCH = 1,      /* no earlier plan covered the state, so the problem was solved in full */
    MPC_OPTIMAL = 2,      /* the plan is certified optimal */
    MPC_IMPROVED = 3,     /* the solve did not finish, and the plan is cheaper than the shifted one */
    MPC_SHIFTED = 4,      /* the last plan, one step on */
    MPC_ITERATED = 5,     /* a fixed number of iterations of Algorithm 1, with no certificate */
    MPC_RECOVERED = 6,    /* no plan keeps all limits; this one breaks them least */
    MPC_INVALID = -1,     /* a number is NaN or out of range, or the first measurement contradicts the estimate */
    MPC_INFEASIBLE = -2,  /* no plan from the state keeps all limits, as a certificate shows */
    MPC_FIRST_STAGE = -3, /* the first stage of Algorithm 1 has no solution */
    MPC_NUMERICAL = -4    /* rounding kept the solver from an answer */
};

/* From here to mpc_state all is private. It is here so that the caller can allocate it.
 * C has no empty arrays, so one that this controller does not use has one entry. */
/* @sizes */

typedef struct {
    short stage, index;
} mpc_row;

/* Where a search in a set ended, to start the next from. */
typedef struct {
#if WOLFE
    mpc_real points[MPC_CORRAL * MPC_STATES], weights[MPC_CORRAL];
    int count;
#endif
#if DESCENT
    mpc_real multiplier[MPC_STATES];
    int free[MPC_STATES], free_count;
#endif
    int edge;
} mpc_hint;

typedef struct {
    mpc_real metric[MPC_START * MPC_START], from[MPC_START], known;
    int precise;
} mpc_query;

typedef struct {
    mpc_real point[MPC_START], multiplier[MPC_START], distance, gap;
    int progress;
} mpc_answer;

typedef struct {
    mpc_real basis[MPC_STATES * MPC_STATES], triangle[MPC_STATES * MPC_STATES];
    int count;
} mpc_qr;

typedef struct {
    mpc_hint hints[MPC_HINTS]; /* for the set, and then for each of its factors */
    mpc_real size, root[MPC_START * MPC_START];
    int allowance;
    int queries; /* in the present series */
#if WOLFE
    mpc_qr edges;
    mpc_real offset[MPC_STATES], residual[MPC_STATES], candidate[MPC_STATES], affine[MPC_CORRAL];
#endif
#if DESCENT
    mpc_qr face;
    mpc_real rest[MPC_STATES], whitened[MPC_STATES], direction[MPC_STATES], shares[MPC_STATES];
    signed char signs[MPC_GENERATORS]; /* with which each generator enters the point */
    signed char marks[MPC_GENERATORS];
#endif
#if FACTORS
    mpc_query part_query;
    mpc_answer part_answer;
#endif
} mpc_search;

typedef struct {
    mpc_row rows[MPC_SLOTS], doubtful, worst; /* the last z passes worst by violation */
    int changes, allowed, budget, changes_to_solve, idle;
    int count, capacity, accuracy, lenient, rounds, misses;
    int stage;      /* whose decoupled problem is being solved, or -1 for the whole horizon */
    int set;        /* the number of the set in the set constraint, or -1 if there is none */
    int recovering; /* whether the QP is that of recovery */
    mpc_real lambda[MPC_SLOTS], norms[MPC_SLOTS], inverse[MPC_SLOTS], lower[MPC_TRIANGLE];
    mpc_real data[MPC_SLOTS][MPC_WIDTH], reduced[MPC_SLOTS][MPC_WIDTH];
    mpc_real target[MPC_SLOTS], work[MPC_SLOTS], residuals[MPC_CAREFUL_SLOTS], slack[MPC_SLACKS];
    mpc_real cost, violation, lower_bound, size, base, closed_gap, residual, plane_error;
    mpc_real x[MPC_START], start[MPC_START], gradient[MPC_START], deviation[MPC_START];
    mpc_real bias[MPC_START];  /* what refinement has added to the query in this solve, in float */
    mpc_real plane[MPC_WIDTH]; /* the cutting plane that is about to enter */
    mpc_query query;
    mpc_answer answer;
    mpc_search search;
} mpc_solver;

typedef struct {
    mpc_real y[MPC_PLAN], theta[MPC_THETAS];
    int length;
} mpc_plan;

typedef struct {
    mpc_plan plan, scratch;
    mpc_real c[MPC_MOVES], saved_c[MPC_MOVES], sweep_c[MPC_CAREFUL_MOVES];
    mpc_real x[MPC_START], center[MPC_FIRST_SIZE], gradient[MPC_FIRST_SIZE];
    mpc_real w[MPC_W_SIZE], saved_w[MPC_W_SIZE], saved_first[MPC_FIRST_SIZE];
    mpc_real forced[MPC_FORCED_PLAN], feedforward[MPC_FORCED_MOVES], slope[MPC_FORCED_SLOPE], forced_cost;
    int last; /* the stage after which c is zero */
} mpc_rows;

typedef struct {
    mpc_plan held;
    mpc_real multipliers[MPC_SLOTS];
    mpc_row active[MPC_SLOTS];
    int active_count, route;     /* the route is 0 before the first step */
    mpc_real applied[MPC_STAGE]; /* the last planning state and input */
    mpc_hint hints[MPC_HINTS];
} mpc_safe;

typedef struct {
    mpc_real y[MPC_PLAN], lambda[MPC_COSTATES];
} mpc_iterate;

typedef struct {
    int region, count;
    short active[MPC_STAGE];
} mpc_stage_hint;

typedef struct {
#if PAPER
    mpc_iterate guess;
    int guessed;
#endif
    mpc_iterate now;
    mpc_stage_hint hints[MPC_NODES];
    mpc_hint first_hints[MPC_HINTS];
    mpc_real g[MPC_PLAN], c[MPC_MOVES], nominal[MPC_STAGE];
    mpc_real target[MPC_STAGE], xi[MPC_STAGE], z[MPC_STAGE], saved[MPC_STAGE], allowance;
} mpc_aladin;

typedef struct {
    mpc_real y[MPC_TUBE_STAGES * MPC_STAGE], theta[MPC_THETAS];
    mpc_real values[MPC_TUBE_STAGES * MPC_TUBE_SIGNALS], psi[MPC_TUBE_STAGES * MPC_CHANNELS];
    mpc_real peak[MPC_CHANNELS], excess;
    mpc_row worst;
    int stages, proved; /* the stages that have their signals, and whether the tail test passed */
} mpc_rollout;

typedef struct {
    mpc_real w[MPC_W_SIZE], c[MPC_MOVES], t[MPC_TUBE_STAGES * MPC_CHANNELS];
    int stages; /* t is zero from this stage on, up to the steady state */
} mpc_variables;

typedef struct {
    mpc_real theta[MPC_THETAS], c[MPC_MOVES];
} mpc_moves;

typedef struct {
    mpc_moves held, shifted, next, trial;
    mpc_real radius, last_target[MPC_THETAS], expected[MPC_STATES], tolerance[MPC_STATES];
    mpc_real multipliers[MPC_SLOTS];
    mpc_row active[MPC_SLOTS];
    int active_count, started, proved;
    mpc_rollout plan;
    mpc_variables point, saved, direction;
    mpc_real center[MPC_FIRST_SIZE], gradient[MPC_FIRST_SIZE], sweep[MPC_TUBE_STAGES * MPC_STAGE];
} mpc_scaled;

typedef struct {
    mpc_real v[MPC_SIGNALS];
    int started, estimate_given, reading, last_reading;
} mpc_signals;

typedef struct {
    /* The planning state about the steady state for d, and how far the forecast has moved that and the last plan's. */
    mpc_real state[MPC_STATES], expected[MPC_STATES], jump[MPC_STATES];
    mpc_real linear[MPC_PLAN], target[MPC_THETAS], affine[MPC_AFFINE], bounds[MPC_NODES * MPC_STAGE_ROWS];
    int revised, outside, was_outside;
    int spent, resumed; /* the changes of a solve for a revised forecast, and whether the next goes on from that */
} mpc_ahead;

/* All that a controller remembers, and its working memory. It holds no pointer, so a copy goes on by itself. */
typedef struct {
    mpc_signals signals;
#if PREVIEW
    mpc_ahead ahead;
#endif
#if ONLINE
    mpc_safe safe;
    mpc_rows rows;
#endif
#if SCALED
    mpc_scaled scaled;
#endif
#if ALADIN
    mpc_aladin aladin;
#endif
#if SOLVER
    mpc_solver solver;
#endif
} mpc_state;

/* Puts s before its first step. */
void mpc_init(mpc_state *s);

#if TRACKING
/* Sets the MPC_SETPOINTS values that the outputs should take. Returns 0, or MPC_INVALID and leaves s alone. */
int mpc_set_setpoint(mpc_state *s, const mpc_real *r);
#endif

#if OBSERVER
/* Replaces the observer's estimate of the MPC_PLANT states. Returns 0, or MPC_INVALID and leaves s alone. */
int mpc_set_estimate(mpc_state *s, const mpc_real *x);
#endif

#if PREVIEW
/* Tells the controller a signal, one of MPC_SIGNAL_..., from the next step on. count is from 1 to MPC_FORECAST_STEPS,
 * and must be the latter for a measured disturbance that has bounds. The last value holds, and each step moves them on.
 * Returns 0, or MPC_INVALID and leaves s alone. */
int mpc_set_forecast(mpc_state *s, int signal, const mpc_real *values, int count);

/* Reports whether, in the last step that gave an input, the forecast of d broke its range, rate or error.
 * Nothing is guaranteed then. */
int mpc_forecast_outside(const mpc_state *s);
#endif

/* Sets the MPC_INPUTS entries of u for the MPC_MEASUREMENTS measured ones, and returns the route.
 * On an error, which is negative, u is not written and the controller remembers what it did before. */
int mpc_step(mpc_state *s, const mpc_real *measured, mpc_real *u);

#if IN_DOUBLE
/* Is mpc_step for deviations from the operating point. */
int mpc_step_deviation(mpc_state *s, const mpc_real *measured, mpc_real *u);

/* Is mpc_step for a caller whose signals have more digits than a float, which near 500 has steps of 3e-5.
 * Only the operating point is taken off and added in double, and only a program that calls this needs that type. */
static inline int mpc_step_double(mpc_state *s, const double *measured, double *u) {
    static const double measured_origin[] = MPC_MEASURED_ORIGIN;
    static const double input_origin[] = MPC_INPUT_ORIGIN;
    mpc_real deviation[MPC_MEASUREMENTS], input[MPC_INPUTS];
    for (int i = 0; i < MPC_MEASUREMENTS; i++) {
        deviation[i] = (mpc_real)(measured[i] - measured_origin[i]);
    }
    const int route = mpc_step_deviation(s, deviation, input);
    for (int i = 0; route > 0 && i < MPC_INPUTS; i++) {
        u[i] = (double)input[i] + input_origin[i];
    }
    return route;
}
#endif

#if IN_DOUBLE && TRACKING
/* These two are the same for mpc_set_setpoint. */
int mpc_set_setpoint_deviation(mpc_state *s, const mpc_real *r);

static inline int mpc_set_setpoint_double(mpc_state *s, const double *r) {
    static const double output_origin[] = MPC_OUTPUT_ORIGIN;
    mpc_real deviation[MPC_SETPOINTS];
    for (int i = 0; i < MPC_SETPOINTS; i++) {
        deviation[i] = (mpc_real)(r[i] - output_origin[i]);
    }
    return mpc_set_setpoint_deviation(s, deviation);
}
#endif

/* Returns sizeof(mpc_state), for callers in other languages. */
unsigned long mpc_state_size(void);

/* Is in mpc_selftest.c. Closes the loop on the model, in s, and returns 0 if that goes as recorded,
 * or else the first step that does not, counted from 1. Call mpc_init afterwards. */
int mpc_selftest(mpc_state *s);

#ifdef __cplusplus
}
#endif

#endif
