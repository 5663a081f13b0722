/* What the controller has been told ahead, and the measured disturbances d that a step plans for. Each signal is a
 * column of FORECAST_STEPS values from the present step on, as deviations from the operating point. */

#if PREVIEW
static inline int is_told(const real *v, int column) {
    return v[AT_IS_TOLD + column] != 0;
}

static inline const real *told(const real *v, int column) {
    return v + AT_TOLD + column * FORECAST_STEPS;
}

/* Returns the value that a column has past one that was told last. The terminal set is built for the problem's own
 * bounds, so a looser one does not last. */
static real value_after(int column, real last) {
    return column_sides[column] * (last - column_fixed[column]) > 0 ? column_fixed[column] : last;
}

/* Returns a column's value at any step from the present one. */
static real told_at(const real *v, int column, int step) {
    return step < FORECAST_STEPS ? told(v, column)[step] : value_after(column, told(v, column)[FORECAST_STEPS - 1]);
}

/* Returns how far a moving bound has raised the offset of a limit, at a step from the present one. */
static real bound_move(const real *v, int limit, int step) {
    const int column = moving_columns[limit];
    if (column < 0 || !is_told(v, column)) {
        return 0;
    }
    return moving_factors[limit] * told_at(v, column, step) - moving_offsets[limit];
}

/* Sets d to that of a step from the first of a sequence. */
static void disturbance_at(real *d, const real *sequence, int step) {
    for (int j = 0; j < DISTURBANCES; j++) {
        d[j] = sequence[j * FORECAST_STEPS + least(step, FORECAST_STEPS - 1)];
    }
}

/* Sets steady to the (planning state, input) that holds the outputs against the d of a stage. */
static void steady_against(real *steady, const real *sequence, int stage) {
    real d[DISTURBANCES + 1] = {0};
    disturbance_at(d, sequence, DELAY_STEPS + stage);
    mul(steady, rejection, d, STAGE, DISTURBANCES);
}

/* Adds to a prediction a multiple of what a sequence of d does during the delay, from its step first on. */
static void add_delayed(real *prediction, real factor, const real *sequence, int first) {
    for (int step = 0; step < DELAY_STEPS; step++) {
        real d[DISTURBANCES + 1] = {0};
        disturbance_at(d, sequence, first + step);
        for (int i = 0; i < PLANT; i++) {
            prediction[i] += factor * dot(delayed_responses + (i * DELAY_STEPS + step) * DISTURBANCES, d, DISTURBANCES);
        }
    }
}

/* Works out what follows from the d that the step plans for. The QP is about the steady state for each stage's d. */
static void finish_using(mpc_state *s) {
    mpc_ahead *a = &s->ahead;
    real *v = s->signals.v;
    real steady[STAGE];
    disturbance_at(v + AT_PRESENT, v + AT_USING, 0);
    steady_against(steady, v + AT_USING, 0);
    clear(a->expected, STATES);
    add_delayed(a->expected, 1, v + AT_USING, 0);
    difference(a->expected, a->expected, steady, STATES);
    copy(a->state, v + AT_STATE, STATES);
    add_scaled(a->state, 1, a->expected, STATES);
    /* From the last step to this one, that state has moved with the prediction and with the steady state. */
    add_delayed(a->expected, -1, v + AT_PLANNED, 1);
    steady_against(steady, v + AT_PLANNED, 1);
    copy(a->jump, a->expected, STATES);
    add_scaled(a->jump, 1, steady, STATES);
    steady_against(steady, v + AT_PLANNED, 0);
    add_scaled(a->expected, 1, steady, STATES);
}

static inline real clipped(real value, real lower, real upper) {
    return smaller(larger(value, lower), upper);
}

/* The entries of disturbance_bounds for each d. The last is the rounding by which d may pass its bounds unreported. */
enum { D_LOWER, D_UPPER, D_CHANGE, D_ERROR, D_ROUNDING, D_SIZE };

/* Returns a value of the last plan's d, one step on. Its new last value is the told one, clipped to within the change
 * of the one before, and to the range. That is still within the error of the truth. */
static real kept_value(const real *v, int j, int step) {
    const real *planned = v + AT_PLANNED + j * FORECAST_STEPS;
    const real *b = disturbance_bounds + j * D_SIZE;
    if (step + 1 < FORECAST_STEPS) {
        return planned[step + 1];
    }
    const real value = told(v, FIRST_DISTURBANCE + j)[step];
    return clipped(clipped(value, planned[step] - b[D_CHANGE], planned[step] + b[D_CHANGE]), b[D_LOWER], b[D_UPPER]);
}

/* Plans for the d that is told. A value that leaves the range by no more than the error is clipped to it. It notes
 * whether that d is revised since the last plan, and whether it lies outside its range, rate and error. */
static void use_told(mpc_state *s) {
    mpc_ahead *a = &s->ahead;
    real *v = s->signals.v;
    a->revised = 0;
    a->outside = 0;
    copy(v + AT_USING, told(v, FIRST_DISTURBANCE), DISTURBANCES * FORECAST_STEPS);
    for (int j = 0; BOUNDED_FORECAST && j < DISTURBANCES; j++) {
        real *d = v + AT_USING + j * FORECAST_STEPS;
        const real *b = disturbance_bounds + j * D_SIZE;
        const real apart = 2 * b[D_ERROR] + b[D_ROUNDING]; /* two forecasts of one value */
        for (int step = 0; step < FORECAST_STEPS; step++) {
            const real within = clipped(d[step], b[D_LOWER], b[D_UPPER]);
            if (ABS(d[step] - within) <= b[D_ERROR] + b[D_ROUNDING]) {
                d[step] = within;
            } else {
                a->outside = 1;
            }
            const real change = step > 0 ? ABS(d[step] - d[step - 1]) : 0;
            const real revision = s->signals.started ? ABS(d[step] - kept_value(v, j, step)) : 0;
            a->revised = a->revised || revision > 0;
            a->outside = a->outside || change > b[D_CHANGE] + apart || revision > apart;
        }
    }
    finish_using(s);
}

/* Plans for the d of the last plan instead. That is as near the truth as any forecast is sure to be. */
static void use_kept(mpc_state *s) {
    real *v = s->signals.v;
    for (int j = 0; j < DISTURBANCES; j++) {
        for (int step = 0; step < FORECAST_STEPS; step++) {
            v[AT_USING + j * FORECAST_STEPS + step] = kept_value(v, j, step);
        }
    }
    finish_using(s);
}

/* Takes the present setpoint from the references that have been told. */
static void read_forecast(real *v) {
    for (int i = 0; i < SETPOINTS; i++) {
        if (is_told(v, i)) {
            v[AT_SETPOINT + i] = told(v, i)[0];
        }
    }
}

/* Moves every column one step on. */
static void advance_forecast(real *v) {
    copy(v + AT_PLANNED, v + AT_USING, DISTURBANCES * FORECAST_STEPS);
    for (int column = 0; column < COLUMNS; column++) {
        real *values = v + AT_TOLD + column * FORECAST_STEPS;
        if (is_told(v, column)) {
            copy(values, values + 1, FORECAST_STEPS - 1);
            values[FORECAST_STEPS - 1] = value_after(column, values[FORECAST_STEPS - 1]);
        }
    }
}

/* Returns what d and a moving bound take of limit i of those that are checked during the delay, at a step of that. */
static real taken_during_delay(const real *v, int i, int step) {
    real d[DISTURBANCES + 1] = {0};
    disturbance_at(d, v + AT_USING, step);
    return dot(delayed_on_disturbance + i * DISTURBANCES, d, DISTURBANCES) - bound_move(v, delayed_limits[i], step);
}

/* Adds Bd d to a state, for a step of the delay. */
static void add_disturbance(real *x, const real *v, int step) {
    real d[DISTURBANCES + 1] = {0};
    disturbance_at(d, v + AT_USING, step);
    mul_add(x, disturbance_gain, d, PLANT, DISTURBANCES);
}

/* Returns how far a moving bound has raised limit i of those on the input. */
static inline real given_move(const real *v, int i) {
    return bound_move(v, given_limits[i], 0);
}

/* Returns the lower bound of input i in the user's units, or with upper set, the upper one. */
static inline real input_bound(const real *v, int i, int upper) {
    const int column = input_bound_columns[2 * i + upper];
    if (column >= 0 && is_told(v, column)) {
        return (told(v, column)[0] + input_origin[2 * i + 1]) + input_origin[2 * i];
    }
    return input_bounds[2 * i + upper];
}

/* Adds to a state of the held plan how far a new forecast has moved it. */
#define add_jump(s, q) add_scaled(q, 1, (s)->ahead.jump, STATES)

/* Takes off a state what the forecast has added to it since the last step. */
#define subtract_expected(s, x) add_scaled(x, -1, (s)->ahead.expected, STATES)

/* The changes that this step has spent on a forecast that had no plan. */
#define spent_changes(s) ((s)->ahead.spent)
#else
/* This controller takes no forecasts. */
#define read_forecast(v) ((void)0)

#define use_told(s) ((void)0)

#define advance_forecast(v) ((void)0)

#define taken_during_delay(v, i, step) 0

#define add_disturbance(x, v, step) ((void)0)

#define given_move(v, i) 0

#define input_bound(v, i, upper) input_bounds[2 * (i) + (upper)]

#define add_jump(s, q) ((void)0)

#define subtract_expected(s, x) ((void)0)

#define spent_changes(s) 0
#endif
