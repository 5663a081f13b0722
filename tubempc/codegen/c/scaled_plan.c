/* The scaled tube: the signals of a plan, and whether it keeps the limits for all time and for every plant of the set.
 * Stages count from the present step, so the plan's own begin after the delay. Stage AT_REST is the steady state.
 * The signals of a stage are its limits, and then the rows of each channel, whose largest magnitude is its psi. */

#define END (DELAY_STEPS + HORIZON)

static inline const real *signal_row(int i) {
    return tube_signals + i * (STAGE + THETAS);
}

static inline real *values_at(mpc_rollout *o, int k) {
    return o->values + k * TUBE_SIGNALS;
}

/* Returns the weights of the bounds on psi in limit f at stage k, and sets where those bounds begin, and their number. */
static const real *tube_weights(int k, int f, int *first, int *count) {
    if (k == AT_REST) {
        *first = AT_REST * CHANNELS;
        *count = CHANNELS;
        return tube_totals + f * CHANNELS;
    }
    *first = 0;
    *count = k * CHANNELS;
    return tube_responses + (tube_tables[f] * AT_REST + AT_REST - k) * CHANNELS;
}

/* Returns what the model errors before stage k take of limit f, given a bound on each psi. */
static real tube_of(int k, int f, const real *bounds) {
    int first;
    int count;
    const real *weights = tube_weights(k, f, &first, &count);
    return dot(weights, bounds + first, count);
}

/* Returns the weights of the stages before m that bound their part in limit f at every later stage. */
static inline const real *envelope_of(int m, int f) {
    return tube_envelopes + (tube_tables[f] * AT_REST + AT_REST - m) * CHANNELS;
}

/* Sets the signals of stage k to base plus their rows on y, which has so many entries from the column first on. */
static void measure_stage(mpc_rollout *o, int k, const real *base, const real *y, int first, int entries) {
    real *values = values_at(o, k);
    for (int i = 0; i < TUBE_SIGNALS; i++) {
        values[i] = base[i] + dot(signal_row(i) + first, y, entries);
    }
    for (int l = 0; l < CHANNELS; l++) {
        real psi = 0;
        for (int i = channel_starts[l]; i < channel_starts[l + 1]; i++) {
            psi = larger(psi, ABS(values[i]));
        }
        o->psi[k * CHANNELS + l] = psi;
    }
}

/* Measures the stages before the first free one, from the state and the inputs under way. */
static void measure_delay(mpc_rollout *o, const real *signals) {
    real stage[STAGE] = {0};
    real next[STATES];
    copy(stage, signals + AT_USED, PLANT);
    for (int k = 0; k < DELAY_STEPS; k++) {
        copy(stage + STATES, signals + AT_UNDER_WAY + k * INPUTS, INPUTS);
        measure_stage(o, k, tube_constants, stage, 0, STAGE);
        mul(next, dynamics, stage, STATES, STAGE);
        copy(stage, next, STATES);
    }
}

/* Starts on a new plan, whose theta and first stages are written. */
static void begin_plan(mpc_rollout *o) {
    o->stages = DELAY_STEPS;
    measure_stage(o, AT_REST, tube_constants, o->theta, STAGE, THETAS);
}

/* Is forward, and goes on past the horizon with the tube's gain. */
static inline void advance(real *y, const real *c, int k, int moved) {
    if (k < HORIZON) {
        forward(0, y, c, k, moved);
    } else {
        mul(y + k * STAGE + STATES, closed_loops, y + k * STAGE, STAGE, STATES);
    }
}

/* Measures the stages before until. */
static void measure_until(mpc_rollout *o, int until) {
    for (; o->stages < until; o->stages++) {
        real *stage = o->y + (o->stages - DELAY_STEPS) * STAGE;
        if (o->stages >= END) {
            mul(stage + STATES, closed_loops, stage, STAGE, STATES);
        }
        measure_stage(o, o->stages, values_at(o, AT_REST), stage, 0, STAGE);
    }
}

/* Returns how far the plan's tube passes limit f at stage k. */
static real tube_excess(mpc_rollout *o, int k, int f) {
    return values_at(o, k)[f] + tube_of(k, f, o->psi) - tube_room[k * TUBE_LIMITS + f];
}

/* Reports whether no plan can change limit f at stage k. */
static inline int is_given(int k, int f) {
    return k < DELAY_STEPS || (k == DELAY_STEPS && tube_on_state[f]);
}

/* Reports whether the hard limits that no plan can change hold. An input under way has kept its own already. */
static int admits_start(mpc_rollout *o) {
    measure_until(o, DELAY_STEPS + 1);
    for (int k = 0; k <= DELAY_STEPS; k++) {
        for (int f = 0; f < TUBE_LIMITS; f++) {
            const int kept = tube_softness[f] > 0 || (k < DELAY_STEPS && tube_on_input[f]);
            if (is_given(k, f) && !kept && tube_excess(o, k, f) > GIVEN_EXCESS) {
                return 0;
            }
        }
    }
    return 1;
}

static void consider(mpc_rollout *o, int k, int f) {
    const real excess = tube_excess(o, k, f);
    if (excess > o->excess) {
        o->worst = row_at(k, f);
        o->excess = excess;
    }
}

/* Works out the tube only where a cheaper bound on it leaves a limit in doubt.
 * Soft limits count within the horizon if there is a solver, unless they are among its rows. */
static void check_block(mpc_rollout *o, const mpc_solver *w, int from, int to) {
    real recent[CHANNELS] = {0};
    for (int l = 0; l < CHANNELS; l++) {
        for (int k = from; k < to; k++) {
            recent[l] = larger(recent[l], o->psi[k * CHANNELS + l]);
        }
        o->peak[l] = larger(o->peak[l], recent[l]);
    }
    for (int f = 0; f < TUBE_LIMITS; f++) {
        const int soft = tube_softness[f] > 0;
        real tube = dot(o->peak, tube_totals + f * CHANNELS, CHANNELS);
        int refined = from == 0;
        for (int k = most(from, DELAY_STEPS); k < to && (!soft || (w && from == 0)); k++) {
            const real room = tube_room[k * TUBE_LIMITS + f] - values_at(o, k)[f] + o->excess;
            if (tube > room && !refined) {
                const real past = dot(envelope_of(from, f), o->psi, from * CHANNELS);
                tube = smaller(tube, past + dot(recent, tube_recent + f * CHANNELS, CHANNELS));
                refined = 1;
            }
            if (tube > room && !is_given(k, f) && !(soft && slot_of(w->rows, w->count, row_at(k, f)) >= 0)) {
                consider(o, k, f);
            }
        }
    }
}

/* The tail test: reports whether every hard limit holds from stage m on. */
static int tail_holds(mpc_rollout *o, int m) {
    const real *steady = o->psi + AT_REST * CHANNELS;
    real rise[CHANNELS];
    for (int l = 0; l < CHANNELS; l++) {
        rise[l] = larger(o->peak[l] - steady[l], 0);
    }
    for (int f = 0; f < TUBE_LIMITS; f++) {
        const real *totals = tube_totals + f * CHANNELS;
        real excess = abs_dot(tube_reach + f * STATES, o->y + (m - DELAY_STEPS) * STAGE, STATES);
        excess += values_at(o, AT_REST)[f] + dot(steady, totals, CHANNELS) - tube_settled[f];
        if (tube_softness[f] > 0 || excess + dot(rise, totals, CHANNELS) <= 0) {
            continue;
        }
        excess += dot(rise, tube_rest + f * CHANNELS, CHANNELS);
        for (int i = 0; i < m * CHANNELS && excess <= 0; i++) {
            excess += envelope_of(m, f)[i] * larger(o->psi[i] - steady[i % CHANNELS], 0);
        }
        if (!(excess <= 0)) {
            return 0;
        }
    }
    return 1;
}

/* Reports whether the plan passes a limit by more than tolerance, and leaves the worst in o. Once it has found one, it
 * stops with the first block that ends after the stage until. It sets o->proved if the tail test passed. */
static int find_excess(mpc_rollout *o, const mpc_solver *w, int until, real tolerance) {
    o->worst = row_at(-1, 0);
    o->excess = tolerance;
    o->proved = 0;
    for (int f = 0; THETAS > 0 && f < TUBE_LIMITS; f++) {
        if (tube_softness[f] == 0 || (w && slot_of(w->rows, w->count, row_at(AT_REST, f)) < 0)) {
            consider(o, AT_REST, f);
        }
    }
    clear(o->peak, CHANNELS);
    for (int from = 0, to = END; to < AT_REST && !o->proved; from = to, to += BLOCK_LENGTH) {
        measure_until(o, to);
        check_block(o, w, from, to);
        if (o->worst.stage >= 0 && to > until) {
            break;
        }
        o->proved = tail_holds(o, to);
    }
    return o->worst.stage >= 0;
}
