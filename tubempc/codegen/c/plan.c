/* A plan has its first `length` stages written out, and the state after them. From there on it follows the LQR law, and
 * keeps every limit. */

/* Writes p out to at least length stages. */
static void extend(mpc_plan *p, int length) {
    for (; p->length < length; p->length++) {
        real *stage = p->y + p->length * STAGE;
        mul(stage + STATES, closed_loops, stage, STAGE, STATES);
    }
}

/* Writes p out to the horizon with the terminal law. That is the LQR law or, with linear costs and no terminal set that
 * is invariant under it, what is best without limits. */
static void continue_plan(const mpc_state *s, mpc_plan *p) {
    for (int k = p->length; k < HORIZON; k++) {
        extend(p, k + 1);
        if (UPDATED && !INVARIANT) {
            forward(0, p->y, s->rows.feedforward, k, HORIZON);
        }
        add_affine(s, p->y, k);
    }
}

/* Copies a plan from its stage first on. */
static void copy_plan(mpc_plan *dst, const mpc_plan *p, int first) {
    dst->length = p->length - first;
    memcpy(dst->y, p->y + first * STAGE, (size_t)(dst->length * STAGE + STATES) * sizeof(real));
    copy(dst->theta, p->theta, THETAS);
}

/* Reports whether the held plan stays at the steady state of the target. */
static int at_rest(const mpc_state *s) {
    const mpc_plan *p = &s->safe.held;
    int resting = !UPDATED && p->length <= 1;
    for (int i = 0; i < STAGE; i++) {
        resting = resting && p->y[i] == 0;
    }
    for (int i = 0; i < THETAS; i++) {
        resting = resting && p->theta[i] == target_of(s)[i];
    }
    return resting;
}

/* Replaces p with the plan that starts at first, and follows p under the tube gain: v = v_old + K(q - q_old). */
static void follow(const mpc_state *s, mpc_plan *p, const real *first) {
    real old[STATES], error[STATES];
    /* Under a gain of its own, the error does not follow the tail's law. */
    if (OWN_GAIN) {
        continue_plan(s, p);
    }
    copy(old, p->y, STATES);
    copy(p->y, first, STATES);
    for (int k = 0; k < p->length; k++) {
        real *stage = p->y + k * STAGE;
        difference(error, stage, old, STATES);
        mul_add(stage + STATES, tube_gain, error, INPUTS, STATES);
        copy(old, stage + STAGE, STATES);
        mul(stage + STAGE, dynamics, stage, STATES, STAGE);
        add_affine(s, p->y, k);
    }
}

/* Sets next to the held plan one stage on, ended with the LQR law, and reports whether it keeps every hard row to
 * within tolerance. Without a rigid tube it starts from x, and the tube gain steers it back to the held one. */
static int shift_plan(const mpc_state *s, mpc_plan *next, const real *x, real tolerance) {
    int kept = 1;
    copy_plan(next, &s->safe.held, 1);
    real first[STATES];
    if (RIGID) {
        copy(first, next->y, STATES);
        add_jump(s, first);
    } else {
        mul(first, steady_map, next->theta, STATES, THETAS);
        difference(first, x, first, STATES);
    }
    if (!RIGID || UPDATED) {
        follow(s, next, first);
    }
    const int checked = RIGID && !UPDATED ? next->length : 0; /* the stages that are as they were */
    if (UPDATED) {
        continue_plan(s, next);
    }
    const real level = tail_level(next);
    for (int k = checked; k <= HORIZON && !(k >= next->length && in_tail(next->y + k * STAGE, level)); k++) {
        extend(next, least(k + 1, HORIZON));
        for (int i = 0; i < row_count(k); i++) {
            const mpc_row r = row_at(k, i);
            kept = kept && (rows_softness(s, r) > 0 || value_of(r, next) - bound_of(s, r) <= tolerance);
        }
    }
    extend(next, 1);
    return kept;
}

/* Moves the held plan towards the solver's, as far as keeps the limits and lowers the cost, and reports whether it
 * moved. Both satisfy the dynamics and the tube constraint, so all plans between do. The solver's plan is
 * overwritten. */
static int line_search(mpc_state *s) {
    mpc_plan *p = &s->safe.held;
    mpc_plan *direction = &s->rows.plan;
    const int length = most(p->length, direction->length);
    const int size = length * STAGE + STATES;
    extend(p, length);
    extend(direction, length);
    difference(direction->y, direction->y, p->y, size);
    real slope = inner(p->y, direction->y, length);
    for (int k = 0; UPDATED && k <= HORIZON; k++) {
        slope += dot(linear_cost(s, k), direction->y + k * STAGE, k < HORIZON ? STAGE : STATES);
    }
    real curvature = inner(direction->y, direction->y, length);
    difference(direction->theta, direction->theta, p->theta, THETAS);
    slope += dot(direction->theta, p->theta, THETAS) - dot(direction->theta, target_of(s), THETAS);
    curvature += dot(direction->theta, direction->theta, THETAS);
    real step = 1;
    /* Short of the horizon, both tails keep every limit, and so do all between. */
    for (int k = THETAS > 0 ? STEADY_STAGE : 0; k <= HORIZON && (k < length || k == HORIZON); k++) {
        for (int i = 0; i < row_count(k); i++) {
            const mpc_row r = row_at(k, i);
            const real rise = value_of(r, direction);
            const real softness = rows_softness(s, r);
            if (on_given_state(r, 0) || (!(rise > 0) && softness == 0)) {
                continue;
            }
            const real room = bound_of(s, r) - value_of(r, p);
            if (softness > 0) { /* a slack that goes straight from one end to the other is enough for all between */
                const real slack = larger(-room, 0);
                const real change = larger(rise - room, 0) - slack;
                slope += slack * change / softness;
                curvature += change * change / softness;
            } else if (rise > room + FEASIBLE_TOLERANCE) {
                step = smaller(step, room / rise);
            }
        }
    }
    step = smaller(step, -slope / curvature);
    if (!(step > NEGLIGIBLE_STEP)) {
        return 0;
    }
    add_scaled(p->y, step, direction->y, size);
    add_scaled(p->theta, step, direction->theta, THETAS);
    return 1;
}

/* Reports whether x follows from the last state and input by one of the disturbances that the limits were tightened
 * for. */
static int expected(const real *x, const real *applied) {
    real w[STATES], terms[STATES];
    int measured = 0;
    mul(w, dynamics, applied, STATES, STAGE);
    difference(w, x, w, STATES);
    for (int i = 0; i < DISTURBANCE_ROWS; i++) {
        const real excess = dot(disturbance_normals + i * STATES, w, STATES) - disturbance_offsets[i];
        if (excess <= 0) {
            continue;
        }
        for (int j = 0; j < STATES && !measured; j++) {
            terms[j] = ABS(x[j]) + abs_dot(dynamics + j * STAGE, applied, STAGE) + (HAS_ORIGIN ? origin_terms[j] : 0);
        }
        measured = 1;
        if (!(excess <= PLANT_ROUNDING * abs_dot(disturbance_normals + i * STATES, terms, STATES))) {
            return 0;
        }
    }
    return 1;
}

/* Writes a plan, and the multipliers of its dynamics that go with its active rows, as the iterate of Algorithm 1. */
static void write_iterate(mpc_state *s, mpc_plan *plan, const mpc_row *active, const real *multipliers, int count) {
    mpc_iterate *now = &s->aladin.now;
    const int last = last_stage(active, count);
    extend(plan, HORIZON);
    copy(now->y, plan->y, HORIZON * STAGE + STATES);
    backward_rows(s, sweep_moves(&s->rows), active, multipliers, count, last);
    clear(now->lambda, STATES);
    for (int k = 1; k <= HORIZON; k++) {
        real *lambda = now->lambda + k * STATES;
        mul(lambda, costs_to_go + gains_at(0, k) * STATES * STATES, now->y + k * STAGE, STATES, STATES);
        if (k <= last) {
            add_scaled(lambda, 1, s->rows.scratch.y + k * STAGE, STATES);
        }
        scale(lambda, -2, STATES);
    }
}
