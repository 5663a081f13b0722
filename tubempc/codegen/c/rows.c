/* The limits of the whole horizon, as the solver sees them. In the variables z = (w, c0, c1, ...), suitably scaled, the
 * cost is |z|^2 plus a constant, and a product with the rows or their transpose is one half of a Riccati sweep. So they
 * are never formed. The first variables of a plan are (q0, theta) = center + start_basis w. */

static inline const real *basis_of(const mpc_state *s) {
    return OWN_RECOVERY && RECOVERING(s) ? recovery_basis : start_basis;
}

#if PREVIEW
/* Returns the offset of a row in the QP under way. A terminal row may be a limit at the last stage. */
static inline real bound_of(const mpc_state *s, mpc_row r) {
    if (r.stage >= 0 && r.stage < HORIZON) {
        return s->ahead.bounds[r.stage * STAGE_ROWS + r.index];
    }
    if (r.stage == HORIZON && terminal_limits[r.index] >= 0) {
        return s->ahead.bounds[HORIZON * STAGE_ROWS + terminal_limits[r.index]] * terminal_ratios[r.index];
    }
    return offset_of(r);
}

static inline const real *target_of(const mpc_state *s) {
    return s->ahead.target;
}

static inline const real *linear_cost(const mpc_state *s, int k) {
    return s->ahead.linear + k * STAGE;
}

/* Adds the affine term of stage k to the next state of a flat plan. */
static inline void add_affine(const mpc_state *s, real *y, int k) {
    if (DISTURBANCES > 0) {
        add_scaled(y + (k + 1) * STAGE, 1, s->ahead.affine + k * STATES, STATES);
    }
}

/* An affine term f gives the next stage's cost to go the slope Pf. This adds those to linear costs. */
static void add_affine_slopes(const mpc_state *s, real *g) {
    for (int k = 0; DISTURBANCES > 0 && k < HORIZON; k++) {
        const real *cost_to_go = costs_to_go + gains_at(RECOVERING(s), k + 1) * STATES * STATES;
        mul_add(g + (k + 1) * STAGE, cost_to_go, s->ahead.affine + k * STATES, STATES, STATES);
    }
}
#else
/* Returns the offset of a row in the QP under way. */
static inline real bound_of(const mpc_state *s, mpc_row r) {
    if (RECOVERING(s) && r.stage >= 0 && r.stage < HORIZON) {
        return recovery_offsets[least(r.stage, OFFSET_STAGES - 1) * STAGE_ROWS + r.index];
    }
    return offset_of(r);
}

static inline const real *target_of(const mpc_state *s) {
    return s->signals.v + AT_TARGET;
}

/* All stages share one linear cost, and that of the last state follows it. */
static inline const real *linear_cost(const mpc_state *s, int k) {
    return s->signals.v + AT_LINEAR_COST + (k == HORIZON ? STAGE : 0);
}

/* Only a forecast gives the dynamics an affine term. */
#define add_affine(s, y, k) ((void)0)

#define add_affine_slopes(s, g) ((void)0)

#define load_forecast(s) ((void)0)
#endif

/* Finds the forced response: the best plan for the linear costs and affine terms from q0 = 0 without limits. By
 * superposition it adds to any other. From q0 the least cost is then q0'P q0 + 2 slope'q0 - forced_cost. */
static void respond(mpc_state *s) {
    mpc_rows *p = &s->rows;
    for (int k = 0; k <= HORIZON; k++) {
        copy(p->forced + k * STAGE, linear_cost(s, k), k < HORIZON ? STAGE : STATES);
    }
    add_affine_slopes(s, p->forced);
    p->forced_cost = backward(RECOVERING(s), p->forced, p->feedforward, HORIZON);
    copy(p->slope, p->forced, STATES);
    clear(p->forced, STATES);
    for (int k = 0; k < HORIZON; k++) {
        forward(RECOVERING(s), p->forced, p->feedforward, k, HORIZON);
        add_affine(s, p->forced, k);
    }
}

/* Makes the QP under way the step's own, or that of recovery. */
static void choose_qp(mpc_state *s, int recovering) {
    s->solver.recovering = recovering;
    load_forecast(s);
    if (UPDATED) {
        respond(s);
    }
}

/* Moves the center for the slope of the cost to go, and returns the size of the costs involved. */
static real add_forced_response(mpc_state *s) {
    mpc_rows *p = &s->rows;
    real shift[FIRST_SIZE] = {0};
    real move[FIRST_SIZE];
    transposed_mul_add(shift, basis_of(s), p->slope, STATES, W_SIZE);
    mul(move, basis_of(s), shift, FIRST_SIZE, W_SIZE);
    difference(p->center, p->center, move, FIRST_SIZE);
    add_scaled(s->solver.x, 1, shift, IN_Z);
    return ABS(p->forced_cost) + dot(shift, shift, W_SIZE);
}

/* States the QP for x, and returns the squared size of the data. */
static real set_state(mpc_state *s, const real *x) {
    mpc_rows *p = &s->rows;
    real data[FIRST_SIZE];
    copy(data, x, STATES);
    copy(data + STATES, target_of(s), THETAS);
    copy(p->x, x, IN_Z);
    mul(p->center, OWN_RECOVERY && RECOVERING(s) ? recovery_center : start_center, data, FIRST_SIZE, FIRST_SIZE);
    mul(s->solver.x, start_whiten, data, IN_Z, FIRST_SIZE);
    real size = UPDATED ? add_forced_response(s) : 0;
    if (RIGID && !RECOVERING(s)) {
        return size + dot(s->solver.x, s->solver.x, IN_Z);
    }
    difference(data, p->center + STATES, target_of(s), THETAS);
    size += dot(data, data, THETAS);
    const real *cost_to_go = RECOVERING(s) ? recovery_cost_to_go : first_cost_to_go;
    return size + larger(bilinear(p->center, cost_to_go, p->center, STATES), 0);
}

static int last_stage(const mpc_row *rows, int count) {
    int last = -1;
    for (int slot = 0; slot < count; slot++) {
        last = most(last, rows[slot].stage);
    }
    return last;
}

/* Runs the backward sweep, in the scratch plan, for the weighted sum of rows whose last stage is given.
 * It sets p->gradient to the part of that sum on (q0, theta), and returns what c costs. */
static real backward_rows(mpc_state *s, real *c, const mpc_row *rows, const real *weights, int count, int last) {
    mpc_rows *p = &s->rows;
    real *g = p->scratch.y;
    clear(g, (most(last, 0) + 1) * STAGE);
    clear(p->gradient + STATES, THETAS);
    for (int slot = 0; slot < count; slot++) {
        const mpc_row r = rows[slot];
        if (r.stage == HORIZON) {
            add_scaled(g + HORIZON * STAGE, weights[slot], terminal_row(r.index), STATES);
        } else if (r.stage >= 0) {
            add_scaled(g + r.stage * STAGE, weights[slot], stage_row(r.index), STAGE);
        }
        if (THETAS > 0 && r.stage != CUT_STAGE) {
            add_scaled(p->gradient + STATES, weights[slot], on_theta(r), THETAS);
        }
    }
    const real cost = backward(RECOVERING(s), g, c, last);
    copy(p->gradient, g, STATES);
    return cost;
}

/* Sets w to the part of the gradient on the variables w. */
static inline void gradient_on_start(const mpc_state *s, real *w) {
    clear(w, W_SIZE);
    transposed_mul_add(w, basis_of(s), s->rows.gradient, FIRST_SIZE, W_SIZE);
}

/* Returns the squared norm that the row's part on theta would have alone. */
static real theta_norm(const mpc_state *s, mpc_row r) {
    real w[FIRST_SIZE] = {0};
    transposed_mul_add(w, basis_of(s) + STATES * W_SIZE, on_theta(r), THETAS, W_SIZE);
    return dot(w, w, W_SIZE);
}

/* Returns the softness of a row in the QP under way: passing it by a slack costs slack^2/softness. A hard row has 0. */
static inline real rows_softness(const mpc_state *s, mpc_row r) {
    if (!(SOFT_LIMITS || RECOVERING(s)) || r.stage < 0) {
        return 0;
    }
    const int first = SOFT_LIMITS && RECOVERING(s) ? STAGE_ROWS + TERMINAL_ROWS : 0;
    return row_softness[first + (r.stage == HORIZON ? STAGE_ROWS : 0) + r.index];
}

/* Reports whether x keeps the hard rows that no plan can change. */
static int admits(const mpc_state *s, const real *x) {
    for (int i = 0; i < STAGE_ROWS; i++) {
        const mpc_row r = row_at(0, i);
        const real excess = dot(x, stage_row(i), STATES) - bound_of(s, r) - ADMITTED_EXCESS;
        if (on_state[i] && rows_softness(s, r) == 0 && excess > STATE_ROUNDING * abs_dot(x, stage_row(i), STATES)) {
            return 0;
        }
    }
    return 1;
}

/* Without the careful method, a sweep ends a refinement, and may use its memory. */
static inline real *sweep_moves(mpc_rows *p) {
    return CAREFUL ? p->sweep_c : p->saved_c;
}

/* Forms d = (start, 0) + the weighted sum of some rows. It sets start to the part of d on that, and products to those
 * of d with the solver's first `wanted` rows. It returns the squared norm of the moves of d, summed so that no digit
 * cancels. The products are minus the rows' values on the plan z = -d. */
static real sweep(mpc_state *s, const mpc_row *rows, const real *weights, int count, int wanted, real *products,
                  real *start) {
    mpc_rows *p = &s->rows;
    const int last = last_stage(rows, count);
    const int stages = least(most(last, last_stage(s->solver.rows, wanted)) + 1, HORIZON);
    const real norm = backward_rows(s, sweep_moves(p), rows, weights, count, last);
    real w[FIRST_SIZE] = {0};
    real response[FIRST_SIZE];
    gradient_on_start(s, w);
    add_scaled(w, 1, start, IN_Z);
    copy(start, w, IN_Z);
    scale(w, -1, W_SIZE);
    mul(response, basis_of(s), w, FIRST_SIZE, W_SIZE);
    copy(p->scratch.y, response, STATES);
    copy(p->scratch.theta, response + STATES, THETAS);
    for (int k = 0; k < stages; k++) {
        forward(RECOVERING(s), p->scratch.y, sweep_moves(p), k, last);
    }
    for (int slot = 0; slot < wanted; slot++) {
        products[slot] = -value_of(s->solver.rows[slot], &p->scratch);
    }
    return norm + dot(w + IN_Z, w + IN_Z, THETAS);
}

/* Is sweep for the solver's first count rows. It leaves the last z as it is. */
static inline real rows_combine(mpc_state *s, int count, const real *weights, real *products, real *start) {
    return sweep(s, s->solver.rows, weights, count, count, products, start);
}

/* Gives the products of row r with the working rows, its part on the start and its gradient, and returns its squared
 * norm. start must be zero. */
static real sweep_products(mpc_state *s, mpc_row r, real *products, real *start) {
    const real one = 1;
    const real moves = sweep(s, &r, &one, 1, s->solver.count, products, start);
    return moves + dot(start, start, IN_Z);
}

static inline int in_table(mpc_row r) {
    return r.stage >= 0 && r.stage < TABLE_STAGES;
}

static inline int table_entry(mpc_row r) {
    return r.index * TABLE_STAGES + r.stage;
}

/* With the same gains at every stage, a row's part on c depends only on the lag between the two. */
static inline real table_product(mpc_row a, mpc_row b) {
    const int earlier = least(a.stage, b.stage);
    real product = dot(table_lags + (table_entry(a) - earlier) * INPUTS,
                       table_lags + (table_entry(b) - earlier) * INPUTS, (earlier + 1) * INPUTS);
    product += dot(table_starts + table_entry(a) * W_SIZE, table_starts + table_entry(b) * W_SIZE, W_SIZE);
    return product;
}

/* Is sweep_products without a sweep, if the table has all the rows. Otherwise it returns -1. */
static real look_up(mpc_state *s, mpc_row r, real *products, real *start) {
    const mpc_solver *w = &s->solver;
    if (!in_table(r)) {
        return -1;
    }
    /* Recovery may have other variables. */
    if (OWN_RECOVERY && RECOVERING(s)) {
        return -1;
    }
    for (int slot = 0; slot < w->count; slot++) {
        if (!in_table(w->rows[slot])) {
            return -1;
        }
        products[slot] = table_product(r, w->rows[slot]);
    }
    copy(start, table_starts + table_entry(r) * W_SIZE, IN_Z);
    if (HAS_CENTER) {
        copy(s->rows.gradient, table_gradients + table_entry(r) * FIRST_SIZE, FIRST_SIZE);
    }
    return table_product(r, r);
}

/* Gives the products of row r with the working rows, and in data its part on the start and its bound. It returns its
 * squared norm. */
static real rows_products(mpc_state *s, mpc_row r, real *products, real *data) {
#if TABLE
    real norm = look_up(s, r, products, data);
    if (norm < 0) {
        norm = sweep_products(s, r, products, data);
    }
#else
    real norm = sweep_products(s, r, products, data);
#endif
    if (THETAS > 0 && norm < CANCELLED_NORM * theta_norm(s, r)) {
        clear(products, s->solver.count);
        norm = 0;
    }
    data[START] = bound_of(s, r);
    if (UPDATED) {
        data[START] -= flat_value(r, s->rows.forced);
    }
    if (HAS_CENTER) {
        data[START] -= dot(s->rows.center, s->rows.gradient, FIRST_SIZE);
    }
    return norm;
}
