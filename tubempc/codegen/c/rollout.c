/* The plan that goes with the solver's multipliers, and the row that it violates most. */

static inline void note_excess(const mpc_state *s, mpc_row r, real excess, mpc_row *worst, real *violation) {
    if (!(excess > *violation) || decided(r, SOFT(s))) {
        return;
    }
    if (SOFT(s)) {
        const int slot = slot_of(s->solver.rows, s->solver.count, r);
        if (slot >= 0) {
            excess -= s->rows.slack[slot];
        }
        if (r.stage >= 0 && r.stage < HORIZON) {
            excess *= recovery_scales[r.index];
        }
        if (!(excess > *violation)) {
            return;
        }
    }
    *worst = r;
    *violation = excess;
}

/* Writes the plan for its start (q0, theta) and c, and returns the most by which it passes a row. */
static real roll_out(mpc_state *s, const real *start, int last, mpc_row *worst) {
    mpc_rows *p = &s->rows;
    mpc_plan *plan = &p->plan;
    real violation = 0;
    copy(plan->y, start, STATES);
    copy(plan->theta, start + STATES, THETAS);
    for (int i = 0; i < STEADY_ROWS; i++) {
        const mpc_row r = row_at(STEADY_STAGE, i);
        note_excess(s, r, value_of(r, plan) - offset_of(r), worst, &violation);
    }
    const real level = tail_level(plan);
    for (int k = 0; k <= HORIZON; k++) {
        const real *stage = plan->y + k * STAGE;
        plan->length = k;
        if (k > last && in_tail(stage, level)) {
            break;
        }
        if (k == HORIZON) {
            for (int i = 0; i < TERMINAL_ROWS; i++) {
                note_excess(s, row_at(k, i), value_of(row_at(k, i), plan) - terminal_offsets[i], worst, &violation);
            }
            break;
        }
        forward(plan->y, p->c, k, last);
        for (int i = 0; i < STAGE_ROWS; i++) {
            real value = stage_value(i, stage);
            if (THETAS > 0) {
                value += dot(stage_row(i) + STAGE, plan->theta, THETAS);
            }
            note_excess(s, row_at(k, i), value - bound_of(s, row_at(k, i)), worst, &violation);
        }
    }
    return violation;
}

/* Adds weights to the multipliers behind the slacks, and returns the price of those. */
static real add_slack(mpc_state *s, const real *weights) {
    real cost = 0;
    real *slack = s->rows.slack;
    for (int slot = 0; slot < s->solver.count; slot++) {
        const real sigma = softness(s->solver.rows[slot]);
        slack[slot] += sigma * weights[slot];
        if (sigma > 0) {
            cost += slack[slot] * slack[slot] / sigma;
        }
    }
    return cost;
}

/* Gives w the solver's head, takes the gradient off the rest of w, and returns the cost of that rest. */
static real solve_start(mpc_state *s, real *gradient) {
    real *rest = s->rows.w + START_HEAD;
    gradient_on_start(s, gradient);
    copy(s->rows.w, s->solver.head, START_HEAD);
    add_scaled(rest, -1, gradient + START_HEAD, THETAS);
    return dot(rest, rest, THETAS);
}

/* Adds moves to c, which is zero after stage last, and returns the last stage of the sum. Those of a plan with linear
 * costs fill the horizon. */
static int add_moves(mpc_rows *p, const real *moves, int last) {
    const int stages = least(last + 1, HORIZON);
    if (UPDATED) {
        clear(p->c + stages * INPUTS, (HORIZON - stages) * INPUTS);
    }
    add_scaled(p->c, 1, moves, (UPDATED ? HORIZON : stages) * INPUTS);
    return UPDATED ? HORIZON : last;
}

/* Forms z from the head and the multipliers in target. It sets the cost of all but the head, and returns the
 * violation. */
static real rows_evaluate(mpc_state *s, mpc_row *worst) {
    mpc_rows *p = &s->rows;
    mpc_solver *w = &s->solver;
    const int last = last_stage(w->rows, w->count);
    real start[START];
    copy(start, p->center, START);
    w->cost = backward_rows(p, p->c, w->rows, w->target, w->count, last);
    real gradient[START] = {0};
    clear(p->w, FREE_START);
    w->cost += solve_start(s, gradient);
    mul_add(start, basis_of(s), p->w, START, FREE_START);
    copy(w->gradient, gradient, START_HEAD);
    if (SOFT(s)) {
        clear(p->slack, w->count);
        w->cost += add_slack(s, w->target);
    }
    return roll_out(s, start, UPDATED ? add_moves(p, p->feedforward, last) : last, worst);
}

/* Returns the error of the last z in a working row. */
static real rows_residual(const mpc_state *s, int slot) {
    const mpc_row r = s->solver.rows[slot];
    real residual = value_of(r, &s->rows.plan) - bound_of(s, r);
    if (SOFT(s)) {
        residual -= s->rows.slack[slot];
    }
    return residual;
}

/* Makes the last z the one to correct. Products, which also use spare_c, end a refinement. */
static void rows_begin_refinement(mpc_state *s) {
    mpc_rows *p = &s->rows;
    copy(p->spare_c, p->c, HORIZON * INPUTS);
    copy(p->saved_w, p->w, FREE_START);
    copy(p->saved_start, p->plan.y, STATES);
    copy(p->saved_start + STATES, p->plan.theta, THETAS);
    if (SOFT(s)) {
        copy(p->saved_slack, p->slack, s->solver.count);
    }
}

/* Is rows_evaluate for that z, with a new head and with delta added to its multipliers. */
static real rows_correct(mpc_state *s, const real *delta, mpc_row *worst) {
    mpc_rows *p = &s->rows;
    mpc_solver *w = &s->solver;
    int last = last_stage(w->rows, w->count);
    const int stages = least(last + 1, HORIZON);
    backward_rows(p, p->c, w->rows, delta, w->count, last);
    last = add_moves(p, p->spare_c, last);
    real start[START];
    /* The start moves by the change of w. From w itself it would carry the rounding of a far setpoint. */
    real change[START] = {0};
    copy(p->w, p->saved_w, FREE_START);
    w->cost = solve_start(s, change);
    scale(change, -1, FREE_START);
    difference(change, p->w, p->saved_w, START_HEAD);
    copy(start, p->saved_start, START);
    mul_add(start, basis_of(s), change, START, FREE_START);
    if (SOFT(s)) {
        copy(p->slack, p->saved_slack, w->count);
        w->cost += add_slack(s, delta);
    }
    for (int k = 0; k < stages; k++) {
        real c[INPUTS];
        copy(c, p->c + k * INPUTS, INPUTS);
        if (UPDATED) {
            difference(c, c, p->feedforward + k * INPUTS, INPUTS);
        }
        w->cost += bilinear(c, gain_prices + gains_at(k) * INPUTS * INPUTS, c, INPUTS);
    }
    const real violation = roll_out(s, start, last, worst);
    rows_begin_refinement(s);
    return violation;
}
