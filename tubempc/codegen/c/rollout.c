/* The plan that goes with the solver's multipliers, and the row that it violates most. */

/* A soft row in the working set does not count, as it has a slack. */
static inline void note_excess(mpc_state *s, mpc_row r, real excess) {
    mpc_solver *w = &s->solver;
    if (RECOVERING(s) && r.stage >= 0 && r.stage < HORIZON) {
        excess *= recovery_scales[r.index];
    }
    if (!(excess > w->violation) || on_given_state(r, RECOVERING(s))) {
        return;
    }
    if (rows_softness(s, r) > 0 && slot_of(w->rows, w->count, r) >= 0) {
        return;
    }
    w->worst = r;
    w->violation = excess;
}

/* Writes the plan for its first variables (q0, theta) and c, and finds the row that it violates most. */
static void roll_out(mpc_state *s, const real *first, int last) {
    mpc_rows *p = &s->rows;
    mpc_plan *plan = &p->plan;
    s->solver.violation = 0;
    p->last = last;
    copy(plan->y, first, STATES);
    copy(plan->theta, first + STATES, THETAS);
    for (int i = 0; i < STEADY_ROWS; i++) {
        const mpc_row r = row_at(STEADY_STAGE, i);
        note_excess(s, r, value_of(r, plan) - offset_of(r));
    }
    const real level = OWN_RECOVERY_GAINS && RECOVERING(s) ? -1 : tail_level(plan);
    for (int k = 0; k <= HORIZON; k++) {
        const real *stage = plan->y + k * STAGE;
        plan->length = k;
        if (k > last && in_tail(stage, level)) {
            break;
        }
        if (k == HORIZON) {
            for (int i = 0; i < TERMINAL_ROWS; i++) {
                note_excess(s, row_at(k, i), value_of(row_at(k, i), plan) - bound_of(s, row_at(k, i)));
            }
            break;
        }
        forward(RECOVERING(s), plan->y, p->c, k, last);
        add_affine(s, plan->y, k);
        for (int i = 0; i < STAGE_ROWS; i++) {
            real value = stage_value(i, stage);
            if (THETAS > 0) {
                value += dot(stage_row(i) + STAGE, plan->theta, THETAS);
            }
            note_excess(s, row_at(k, i), value - bound_of(s, row_at(k, i)));
        }
    }
}

/* Sets w to start and then minus the rest of the gradient, and gives the part of the gradient on the start. */
static void solve_start(mpc_state *s, const real *start, real *gradient) {
    real *w = s->rows.w;
    gradient_on_start(s, w);
    copy(gradient, w, IN_Z);
    copy(w, start, IN_Z);
    scale(w + IN_Z, -1, THETAS);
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

/* Forms z from the start and the multipliers in target, and returns the cost of its moves. */
static real rows_evaluate(mpc_state *s) {
    mpc_rows *p = &s->rows;
    mpc_solver *w = &s->solver;
    const int last = last_stage(w->rows, w->count);
    const real cost = backward_rows(s, p->c, w->rows, w->target, w->count, last);
    real first[FIRST_SIZE];
    solve_start(s, w->start, w->gradient);
    copy(first, p->center, FIRST_SIZE);
    mul_add(first, basis_of(s), p->w, FIRST_SIZE, W_SIZE);
    roll_out(s, first, UPDATED ? add_moves(p, p->feedforward, last) : last);
    return cost + dot(p->w + IN_Z, p->w + IN_Z, THETAS);
}

/* Returns by how much the last z passes a row. */
static real rows_residual(const mpc_state *s, mpc_row r) {
    return value_of(r, &s->rows.plan) - bound_of(s, r);
}

/* Sets dst to x - start at the last z, without the rounding of both if they are huge. start_whiten takes the steady
 * state off its argument. */
static void rows_deviation(const mpc_state *s, real *dst) {
    real first[FIRST_SIZE] = {0};
    difference(first, s->rows.x, s->rows.plan.y, IN_Z);
    copy(first + STATES, s->rows.plan.theta, THETAS);
    mul(dst, start_whiten, first, IN_Z, FIRST_SIZE);
}

/* Makes the last z the one to correct. */
static void rows_begin_refinement(mpc_state *s) {
    mpc_rows *p = &s->rows;
    clear(p->saved_c, HORIZON * INPUTS);
    copy(p->saved_c, p->c, least(p->last + 1, HORIZON) * INPUTS);
    copy(p->saved_w, p->w, W_SIZE);
    copy(p->saved_first, p->plan.y, STATES);
    copy(p->saved_first + STATES, p->plan.theta, THETAS);
}

/* Is rows_evaluate for that z, with delta added to its multipliers, and change to its start. The first variables move
 * by the change of w. From w itself they would carry the rounding of a far setpoint. */
static real rows_correct(mpc_state *s, const real *delta, const real *change) {
    mpc_rows *p = &s->rows;
    const mpc_solver *w = &s->solver;
    const int last = last_stage(w->rows, w->count);
    real first[FIRST_SIZE];
    backward_rows(s, p->c, w->rows, delta, w->count, last);
    solve_start(s, change, first);
    copy(first, p->saved_first, FIRST_SIZE);
    mul_add(first, basis_of(s), p->w, FIRST_SIZE, W_SIZE);
    add_scaled(p->w, 1, p->saved_w, W_SIZE);
    roll_out(s, first, add_moves(p, p->saved_c, last));
    rows_begin_refinement(s);
    real cost = dot(p->w + IN_Z, p->w + IN_Z, THETAS);
    for (int k = 0; k <= last && k < HORIZON; k++) {
        real c[INPUTS];
        copy(c, p->c + k * INPUTS, INPUTS);
        if (UPDATED) {
            difference(c, c, p->feedforward + k * INPUTS, INPUTS);
        }
        cost += bilinear(c, gain_prices + gains_at(RECOVERING(s), k) * INPUTS * INPUTS, c, INPUTS);
    }
    return cost;
}
