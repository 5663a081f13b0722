/* The QP of the scaled tube, as the solver sees it. Beside w and c it has a bound t on each psi of each stage, which
 * costs BOUND_PRICE t^2. A row is a limit, whose tube is taken with t, or keeps t above plus or minus a signal. A row is
 * named only while the plan breaks a limit with its true psi, so most bounds never enter. */

static inline int is_limit(mpc_row r) {
    return r.index < TUBE_LIMITS;
}

static inline int signal_of(mpc_row r) {
    return is_limit(r) ? r.index : TUBE_LIMITS + (r.index - TUBE_LIMITS) / 2;
}

static inline real sign_of(mpc_row r) {
    return is_limit(r) || (r.index - TUBE_LIMITS) % 2 == 0 ? 1 : -1;
}

/* Returns the place in t of the bound that a row is for. */
static inline int bound_of(mpc_row r) {
    return r.stage * CHANNELS + signal_channels[signal_of(r)];
}

/* Returns the last stage of the rows, not counting the steady state, or -1. */
static int last_moving_stage(const mpc_row *rows, int count) {
    int last = -1;
    for (int slot = 0; slot < count; slot++) {
        if (rows[slot].stage != AT_REST) {
            last = most(last, rows[slot].stage);
        }
    }
    return last;
}

static real bound_cost(const mpc_variables *v) {
    const real *steady = v->t + AT_REST * CHANNELS;
    return BOUND_PRICE * (dot(v->t, v->t, v->stages * CHANNELS) + dot(steady, steady, CHANNELS));
}

/* The backward half of a Riccati sweep. It sets v to minus the weighted sum of the rows, and returns its cost. */
static real combine_rows(mpc_scaled *p, mpc_variables *v, const mpc_row *rows, const real *weights, int count) {
    clear(v->c, HORIZON * INPUTS);
    clear(v->t, v->stages * CHANNELS);
    clear(v->t + AT_REST * CHANNELS, CHANNELS);
    v->stages = last_moving_stage(rows, count) + 1;
    const int last = v->stages - 1 - DELAY_STEPS;
    clear(p->sweep, most(last + 1, 0) * STAGE + STATES);
    clear(p->gradient, FIRST_SIZE);
    for (int slot = 0; slot < count; slot++) {
        const mpc_row r = rows[slot];
        const real *row = signal_row(signal_of(r));
        if (r.stage >= DELAY_STEPS) {
            add_scaled(p->gradient + STATES, sign_of(r) * weights[slot], row + STAGE, THETAS);
        }
        if (r.stage >= DELAY_STEPS && r.stage != AT_REST) {
            add_scaled(p->sweep + (r.stage - DELAY_STEPS) * STAGE, sign_of(r) * weights[slot], row, STAGE);
        }
        if (is_limit(r)) {
            int first;
            int length;
            const real *response = tube_weights(r.stage, r.index, &first, &length);
            add_scaled(v->t + first, -weights[slot] / BOUND_PRICE, response, length);
        } else {
            v->t[bound_of(r)] += weights[slot] / BOUND_PRICE;
        }
    }
    for (int k = last; k >= HORIZON; k--) {
        transposed_mul_add(p->sweep + k * STAGE, closed_loops, p->sweep + k * STAGE + STATES, STAGE, STATES);
    }
    const real cost = backward(0, p->sweep, v->c, least(last, HORIZON));
    copy(p->gradient, p->sweep, STATES);
    clear(v->w, W_SIZE);
    transposed_mul_add(v->w, start_basis, p->gradient, FIRST_SIZE, W_SIZE);
    scale(v->w, -1, W_SIZE);
    return cost + dot(v->w, v->w, W_SIZE) + bound_cost(v);
}

/* The forward half. It sets products to those of the last combination, in p->direction, with the rows. */
static void products_with(mpc_scaled *p, const mpc_row *rows, int count, real *products) {
    const mpc_variables *v = &p->direction;
    const int stages = last_moving_stage(rows, count) + 1 - DELAY_STEPS;
    real first[FIRST_SIZE];
    mul(first, start_basis, v->w, FIRST_SIZE, W_SIZE);
    copy(p->sweep, first, STATES);
    for (int k = 0; k < stages; k++) {
        advance(p->sweep, v->c, k, HORIZON);
    }
    for (int slot = 0; slot < count; slot++) {
        const mpc_row r = rows[slot];
        const real *row = signal_row(signal_of(r));
        real value = r.stage >= DELAY_STEPS ? dot(row + STAGE, first + STATES, THETAS) : 0;
        if (r.stage >= DELAY_STEPS && r.stage != AT_REST) {
            value += dot(row, p->sweep + (r.stage - DELAY_STEPS) * STAGE, STAGE);
        }
        if (is_limit(r)) {
            products[slot] = -value - tube_of(r.stage, r.index, v->t);
        } else {
            products[slot] = v->t[bound_of(r)] - sign_of(r) * value;
        }
    }
}

/* Returns the right side of a limit's row, or 0 for a bound. */
static inline real aim_of(mpc_row r) {
    return is_limit(r) ? tube_room[r.stage * TUBE_LIMITS + r.index] - tube_backoffs[r.index] : 0;
}

static real constraints_products(mpc_state *s, mpc_row r, real *products, real *data) {
    mpc_scaled *p = &s->scaled;
    const real one = 1;
    const real norm = combine_rows(p, &p->direction, &r, &one, 1);
    const real *constants = r.stage < DELAY_STEPS ? values_at(&p->plan, r.stage) : tube_constants;
    products_with(p, s->solver.rows, s->solver.count, products);
    data[START] = aim_of(r) - sign_of(r) * constants[signal_of(r)] - dot(p->center, p->gradient, FIRST_SIZE);
    return norm;
}

static real constraints_combine(mpc_state *s, int count, const real *weights, real *products, const real *start) {
    const real norm = combine_rows(&s->scaled, &s->scaled.direction, s->solver.rows, weights, count);
    (void)start;
    products_with(&s->scaled, s->solver.rows, count, products);
    return norm;
}

static inline real constraints_softness(const mpc_state *s, mpc_row r) {
    (void)s;
    return is_limit(r) ? tube_softness[r.index] / (r.stage == AT_REST ? STEADY_WEIGHT : 1) : 0;
}

static real constraints_residual(const mpc_state *s, mpc_row r) {
    const real *t = s->scaled.point.t;
    const real value = sign_of(r) * s->scaled.plan.values[r.stage * TUBE_SIGNALS + signal_of(r)];
    return is_limit(r) ? value + tube_of(r.stage, r.index, t) - aim_of(r) : value - t[bound_of(r)];
}

#define constraints_deviation(s, dst) ((void)(s), (void)(dst))

/* Returns what a limit's tube is wider with the true psi than with t. */
static real gap_of(const mpc_scaled *p, mpc_row limit) {
    return tube_of(limit.stage, limit.index, p->plan.psi) - tube_of(limit.stage, limit.index, p->point.t);
}

/* Names the row of the t that adds most to a limit's gap. */
static void name_weakest_bound(mpc_state *s, mpc_row limit) {
    mpc_scaled *p = &s->scaled;
    int first;
    int count;
    const real *weights = tube_weights(limit.stage, limit.index, &first, &count);
    int weakest = first;
    real largest = 0;
    for (int i = 0; i < count; i++) {
        const real share = weights[i] * (p->plan.psi[first + i] - p->point.t[first + i]);
        if (share > largest) {
            weakest = first + i;
            largest = share;
        }
    }
    const real *values = values_at(&p->plan, weakest / CHANNELS);
    int signal = channel_starts[weakest % CHANNELS];
    for (int i = signal; i < channel_starts[weakest % CHANNELS + 1]; i++) {
        if (ABS(values[i]) > ABS(values[signal])) {
            signal = i;
        }
    }
    /* A signal is often zero but for rounding, which must not choose the row. */
    s->solver.worst = row_at(weakest / CHANNELS, 2 * signal - TUBE_LIMITS + (values[signal] < -PLAN_EXCESS));
    s->solver.violation = p->plan.psi[weakest] - p->point.t[weakest];
}

/* Writes the plan of the last z, and names the row to add. */
static void name_next_row(mpc_state *s) {
    mpc_scaled *p = &s->scaled;
    mpc_rollout *o = &p->plan;
    mpc_solver *w = &s->solver;
    const int last = last_moving_stage(w->rows, w->count);
    real first[FIRST_SIZE];
    copy(first, p->center, FIRST_SIZE);
    mul_add(first, start_basis, p->point.w, FIRST_SIZE, W_SIZE);
    copy(o->y, first, STATES);
    copy(o->theta, first + STATES, THETAS);
    for (int k = 0; k < HORIZON; k++) {
        forward(0, o->y, p->point.c, k, last - DELAY_STEPS);
    }
    begin_plan(o);
    measure_until(o, last + 1);
    p->proved = 0;

    /* A working limit is broken if its t fall short of the psi by more than its backoff. That needs no search. */
    int widest = -1;
    real widest_gap = 0;
    for (int slot = 0; slot < w->count; slot++) {
        const mpc_row r = w->rows[slot];
        const real gap = is_limit(r) ? gap_of(p, r) : 0;
        if (gap > widest_gap && gap > tube_backoffs[r.index]) {
            widest = slot;
            widest_gap = gap;
        }
    }
    if (widest >= 0) {
        name_weakest_bound(s, w->rows[widest]);
    } else if (find_excess(o, w, last, PLAN_EXCESS)) {
        const real backoff = tube_backoffs[o->worst.index];
        w->worst = o->worst;
        w->violation = o->excess - gap_of(p, o->worst) + backoff;
        if (!(w->violation > backoff / 2)) {
            name_weakest_bound(s, o->worst);
        }
    } else {
        w->violation = 0;
        p->proved = o->proved;
    }
}

static real constraints_evaluate(mpc_state *s) {
    const real cost = combine_rows(&s->scaled, &s->scaled.point, s->solver.rows, s->solver.target, s->solver.count);
    name_next_row(s);
    return cost;
}

static void constraints_begin_refinement(mpc_state *s) {
    s->scaled.saved = s->scaled.point;
}

static real constraints_correct(mpc_state *s, const real *delta, const real *change) {
    mpc_scaled *p = &s->scaled;
    (void)change;
    combine_rows(p, &p->direction, s->solver.rows, delta, s->solver.count);
    add_scaled(p->saved.w, 1, p->direction.w, W_SIZE);
    add_scaled(p->saved.c, 1, p->direction.c, HORIZON * INPUTS);
    add_scaled(p->saved.t, 1, p->direction.t, (AT_REST + 1) * CHANNELS);
    p->saved.stages = most(p->saved.stages, p->direction.stages);
    p->point = p->saved;
    name_next_row(s);
    real cost = dot(p->point.w, p->point.w, W_SIZE) + bound_cost(&p->point);
    for (int k = 0; k < HORIZON; k++) {
        const real *c = p->point.c + k * INPUTS;
        cost += bilinear(c, gain_prices + gains_at(0, k) * INPUTS * INPUTS, c, INPUTS);
    }
    return cost;
}
