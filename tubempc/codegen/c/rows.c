/* The limits of the whole horizon, as the solver sees them. In the variables z = (w, c0, c1, ...), suitably scaled, the
 * cost is |z|^2 plus a constant, and a product with the rows or their transpose is one half of a Riccati sweep. So they
 * are never formed. The first variables of a plan are (q0, theta) = center + start_basis w. */

static inline const real *basis_of(const mpc_state *s) {
    return RIGID && SOFT(s) ? recovery_basis : start_basis;
}

/* Returns the offset of a row in the QP under way. */
static inline real bound_of(const mpc_state *s, mpc_row r) {
    if (SOFT(s) && r.stage >= 0 && r.stage < HORIZON) {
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

/* Finds the forced response: the best plan for the linear costs from q0 = 0 without limits. By superposition it adds to
 * any other. From q0 the least cost is then q0'P q0 + 2 slope'q0 - forced_cost. */
static void respond(mpc_state *s) {
    mpc_rows *p = &s->rows;
    for (int k = 0; k <= HORIZON; k++) {
        copy(p->forced + k * STAGE, linear_cost(s, k), k < HORIZON ? STAGE : STATES);
    }
    p->forced_cost = backward(p->forced, p->feedforward, HORIZON);
    copy(p->slope, p->forced, STATES);
    clear(p->forced, STATES);
    for (int k = 0; k < HORIZON; k++) {
        forward(p->forced, p->feedforward, k, HORIZON);
    }
}

/* Moves the center for the slope of the cost to go, and returns the size of the costs involved. */
static real add_forced_response(mpc_state *s) {
    mpc_rows *p = &s->rows;
    real shift[START] = {0};
    real move[START];
    transposed_mul_add(shift, basis_of(s), p->slope, STATES, FREE_START);
    mul(move, basis_of(s), shift, START, FREE_START);
    difference(p->center, p->center, move, START);
    add_scaled(s->solver.x, 1, shift, START_HEAD);
    return ABS(p->forced_cost) + dot(shift, shift, FREE_START);
}

/* States the QP for x, and returns the squared size of the data. */
static real set_state(mpc_state *s, const real *x) {
    mpc_rows *p = &s->rows;
    real data[START];
    copy(data, x, STATES);
    copy(data + STATES, target_of(s), THETAS);
    mul(p->center, RIGID && SOFT(s) ? recovery_center : start_center, data, START, START);
    mul(s->solver.x, start_whiten, data, START_HEAD, START);
    real size = UPDATED ? add_forced_response(s) : 0;
    if (RIGID && !SOFT(s)) {
        return size + dot(s->solver.x, s->solver.x, START_HEAD);
    }
    difference(data, p->center + STATES, target_of(s), THETAS);
    size += dot(data, data, THETAS);
    return size + larger(bilinear(p->center, first_cost_to_go, p->center, STATES), 0);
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
static real backward_rows(mpc_rows *p, real *c, const mpc_row *rows, const real *weights, int count, int last) {
    real *g = p->scratch.y;
    clear(g, (most(last, 0) + 1) * STAGE);
    clear(p->gradient + STATES, THETAS);
    for (int slot = 0; slot < count; slot++) {
        const mpc_row r = rows[slot];
        if (r.stage == HORIZON) {
            add_scaled(g + HORIZON * STAGE, weights[slot], terminal_row(r.index), STATES);
        } else if (r.stage != STEADY_STAGE) {
            add_scaled(g + r.stage * STAGE, weights[slot], stage_row(r.index), STAGE);
        }
        if (THETAS > 0) {
            add_scaled(p->gradient + STATES, weights[slot], on_theta(r), THETAS);
        }
    }
    const real cost = backward(g, c, last);
    copy(p->gradient, g, STATES);
    return cost;
}

/* Sets w to the part of the gradient on the variables w. */
static inline void gradient_on_start(const mpc_state *s, real *w) {
    clear(w, FREE_START);
    transposed_mul_add(w, basis_of(s), s->rows.gradient, START, FREE_START);
}

/* Returns the squared norm that the row's part on theta would have alone. */
static real theta_norm(const mpc_state *s, mpc_row r) {
    real w[START] = {0};
    transposed_mul_add(w, basis_of(s) + STATES * FREE_START, on_theta(r), THETAS, FREE_START);
    return dot(w, w, FREE_START);
}

/* A soft row may be passed by a slack at the price slack^2/softness. All that changes in the dual is the Gram matrix's
 * diagonal. */
static real softness(mpc_row r) {
    return r.stage == STEADY_STAGE ? 0 : r.stage == HORIZON ? terminal_softness[r.index] : stage_softness[r.index];
}

/* Gives the products of row r with the working rows, its part on the head and its gradient, and returns its squared
 * norm. It finds the plan z = -a for the row a: the other rows' values on that are minus their products with a. */
static real sweep_products(mpc_state *s, mpc_row r, real *products, real *head) {
    mpc_rows *p = &s->rows;
    const mpc_solver *w = &s->solver;
    const real one = 1;
    const int stages = least(most(r.stage, last_stage(w->rows, w->count)) + 1, HORIZON);
    real response[START];
    backward_rows(p, p->spare_c, &r, &one, 1, r.stage);
    real start[START] = {0};
    gradient_on_start(s, start);
    copy(head, start, START_HEAD);
    scale(start, -1, FREE_START);
    mul(response, basis_of(s), start, START, FREE_START);
    copy(p->scratch.y, response, STATES);
    copy(p->scratch.theta, response + STATES, THETAS);
    for (int k = 0; k < stages; k++) {
        forward(p->scratch.y, p->spare_c, k, r.stage);
    }
    for (int slot = 0; slot < w->count; slot++) {
        products[slot] = -value_of(w->rows[slot], &p->scratch);
    }
    return -value_of(r, &p->scratch);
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
    product += dot(table_starts + table_entry(a) * FREE_START, table_starts + table_entry(b) * FREE_START, FREE_START);
    return product;
}

/* Is sweep_products without a sweep, if the table has all the rows. Otherwise it returns -1. */
static real look_up(mpc_state *s, mpc_row r, real *products, real *head) {
    const mpc_solver *w = &s->solver;
    if (!in_table(r)) {
        return -1;
    }
    /* Recovery has other variables w. */
    if (RIGID && SOFT(s)) {
        return -1;
    }
    for (int slot = 0; slot < w->count; slot++) {
        if (!in_table(w->rows[slot])) {
            return -1;
        }
        products[slot] = table_product(r, w->rows[slot]);
    }
    copy(head, table_starts + table_entry(r) * FREE_START, START_HEAD);
    if (HAS_CENTER) {
        copy(s->rows.gradient, table_gradients + table_entry(r) * START, START);
    }
    return table_product(r, r);
}

/* Gives the products of row r with the working rows, and in data its part on the head and its bound. It returns its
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
    data[HEAD] = bound_of(s, r);
    if (UPDATED) {
        data[HEAD] -= flat_value(r, s->rows.forced);
    }
    if (HAS_CENTER) {
        data[HEAD] -= dot(s->rows.center, s->rows.gradient, START);
    }
    if (SOFT(s)) {
        norm += softness(r);
    }
    return norm;
}
