/* The stage-wise QP, and its Riccati sweep. A flat plan is (q0, v0, q1, ...) about the steady state of theta.
 * Each row has its entries on a stage and then those on theta, and is scaled to an offset of about 1. */

/* The stage of the rows on theta alone. The terminal rows are those of stage HORIZON. */
#define STEADY_STAGE (-1)

/* The stage of a working row that is a cutting plane of Z. The solver accounts for those itself. */
#define CUT_STAGE (-2)

/* Returns the number of the gains of stage k. Those of recovery follow the others. The first are the LQR law's. */
static inline int gains_at(int recovering, int k) {
    return GAINS > 1 ? gain_numbers[(OWN_RECOVERY_GAINS && recovering ? HORIZON + 1 : 0) + k] : 0;
}

/* Recovery plans from q0 = x, with the limits on the input and its rate in full, and with all others soft. */
#define RECOVERING(s) (RECOVERS && (s)->solver.recovering)

/* The first half of minimising J(y) + 2g'y subject to the dynamics, where g is zero after stage last. It leaves in the
 * state part of g the slopes of the cost to go, and in c the offsets of the best inputs v = Kq + c. It returns what
 * those cost. */
static real backward(int recovering, real *restrict g, real *restrict c, int last) {
    real cost = 0;
    for (int k = least(last, HORIZON - 1); k >= 0; k--) {
        real *stage = g + k * STAGE;
        if (k < last) {
            transposed_mul_add(stage, dynamics, stage + STAGE, STATES, STAGE);
        }
        mul(c + k * INPUTS, gain_corrections + gains_at(recovering, k) * INPUTS * INPUTS, stage + STATES, INPUTS,
            INPUTS);
        transposed_mul_add(stage, closed_loops + gains_at(recovering, k) * STAGE * STATES, stage + STATES, INPUTS,
                           STATES);
        cost -= dot(stage + STATES, c + k * INPUTS, INPUTS);
    }
    return cost;
}

/* Stage k of the second half: from q in y it fills in v and the next q. */
static inline void forward(int recovering, real *restrict y, const real *restrict c, int k, int last) {
    real *stage = y + k * STAGE;
    mul(stage + STATES, closed_loops + gains_at(recovering, k) * STAGE * STATES, stage, STAGE, STATES);
    if (k > last) {
        return;
    }
    add_scaled(stage + STATES, 1, c + k * INPUTS, INPUTS);
    for (int i = 0; i < STATES; i++) {
        stage[STAGE + i] += dot(dynamics + i * STAGE + STATES, c + k * INPUTS, INPUTS);
    }
}

/* Returns the inner product of two flat plans in the cost, over so many stages and their last state. */
static real inner(const real *a, const real *b, int stages) {
    real sum = 0;
    for (int k = 0; k < stages; k++) {
        sum += bilinear(a + k * STAGE, stage_weight, b + k * STAGE, STAGE);
    }
    return sum + bilinear(a + stages * STAGE, final_weight, b + stages * STAGE, STATES);
}

/* Sets u = v + K(x - q) from the first stage (q, v) of a plan. */
static void tube_input(real *u, const real *x, const real *stage) {
    real error[STATES];
    difference(error, x, stage, STATES);
    copy(u, stage + STATES, INPUTS);
    mul_add(u, tube_gain, error, INPUTS, STATES);
}

static inline mpc_row row_at(int stage, int index) {
    const mpc_row r = {(short)stage, (short)index};
    return r;
}

static inline int same_row(mpc_row a, mpc_row b) {
    return a.stage == b.stage && a.index == b.index;
}

/* Returns the place of r among the rows, or -1. */
static int slot_of(const mpc_row *rows, int count, mpc_row r) {
    for (int slot = 0; slot < count; slot++) {
        if (same_row(rows[slot], r)) {
            return slot;
        }
    }
    return -1;
}

static inline int row_count(int k) {
    return k == HORIZON ? TERMINAL_ROWS : k == STEADY_STAGE ? STEADY_ROWS : STAGE_ROWS;
}

static inline const real *stage_row(int i) {
    return stage_rows + i * (STAGE + THETAS);
}

/* Returns the left side of a stage row without its part on theta. Most limits see only an entry or two of a stage. */
static inline real stage_value(int i, const real *stage) {
#if SPARSE_ROWS
    real value = row_entries[i * ROW_ENTRIES] * stage[row_columns[i * ROW_ENTRIES]];
    for (int j = 1; j < ROW_ENTRIES; j++) {
        value += row_entries[i * ROW_ENTRIES + j] * stage[row_columns[i * ROW_ENTRIES + j]];
    }
    return value;
#else
    return dot(stage_row(i), stage, STAGE);
#endif
}

static inline const real *terminal_row(int i) {
    return terminal_rows + i * (STATES + THETAS);
}

/* The offsets of the last listed stage go on for ever. */
static inline const real *offsets_at(int k) {
    return stage_offsets + least(k, OFFSET_STAGES - 1) * STAGE_ROWS;
}

static inline real offset_of(mpc_row r) {
    if (THETAS > 0 && r.stage == STEADY_STAGE) {
        return steady_offsets[r.index];
    }
    return r.stage == HORIZON ? terminal_offsets[r.index] : offsets_at(r.stage)[r.index];
}

static inline const real *on_theta(mpc_row r) {
    if (r.stage < 0) {
        return steady_rows + r.index * THETAS;
    }
    return r.stage == HORIZON ? terminal_row(r.index) + STATES : stage_row(r.index) + STAGE;
}

/* Returns the left side of a row on a flat plan, without its part on theta. */
static inline real flat_value(mpc_row r, const real *y) {
    if (r.stage == HORIZON) {
        return dot(terminal_row(r.index), y + HORIZON * STAGE, STATES);
    }
    return r.stage < 0 ? 0 : stage_value(r.index, y + r.stage * STAGE);
}

/* Returns the left side of a row on a plan. */
static inline real value_of(mpc_row r, const mpc_plan *p) {
    const real value = flat_value(r, p->y);
    return THETAS > 0 ? value + dot(on_theta(r), p->theta, THETAS) : value;
}

/* Reports whether a row is on q0 alone while q0 = x, as in recovery. No plan can change it, so it is no part of the QP.
 */
static inline int on_given_state(mpc_row r, int recovering) {
    return (recovering || !RIGID) && r.stage == 0 && on_state[r.index];
}

/* Turns *r into the row that is likely to be active one step later, and reports whether there is one. */
static int shifted_row(mpc_row *r, int recovering) {
    if (r->stage == STEADY_STAGE) {
        return 1;
    }
    if (r->stage == HORIZON) {
        return THETAS > 0 || UPDATED; /* a plan for a far setpoint ends on the terminal set step after step */
    }
    r->stage--;
    return r->stage >= 0 && !on_given_state(*r, recovering);
}

/* Returns the level of the ellipsoid within which the LQR law keeps every limit for good, or -1 if there is none. */
static real tail_level(const mpc_plan *p) {
    if (THETAS == 0) {
        return TAIL_LEVEL;
    }
    real radius = INFINITE;
    for (int i = 0; i < TAIL_ROWS; i++) {
        radius = smaller(radius, tail_radii[i] - dot(tail_on_theta + i * THETAS, p->theta, THETAS));
    }
    return radius < 0 ? -1 : radius * radius;
}

static inline int in_tail(const real *q, real level) {
    return level >= 0 && bilinear(q, tail_shape, q, STATES) <= level;
}
