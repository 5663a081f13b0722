/* The careful method takes over where rounding stalls the fast one: with a far setpoint, a heavy weight, or a start
 * that costs almost nothing. It is the method of Goldfarb and Idnani (1983). Each step changes z by what the errors of
 * the rows call for, each pivot comes from Gram-Schmidt, and Z enters by cutting planes, which are rows like any other.
 */

/* Finds the row of L for the row in the next slot, and returns its pivot, or 0 if it depends on the others. Each pass
 * forms what is left of that row, and takes out what the others explain of it. */
static real orthogonalise_row(mpc_state *s) {
    mpc_solver *w = &s->solver;
    clear(lower_row(w, w->count), w->count);
    for (int pass = 0; pass < MAX_ORTHOGONALISATIONS; pass++) {
        dependence(w);
        real norm = combine(s, w->count + 1);
        real terms = 0;
        norm += dot(w->gradient, w->gradient, START);
        for (int slot = 0; slot <= w->count; slot++) {
            const real weight = w->target[slot];
            norm += softness_at(s, slot) * weight * weight;
            w->work[slot] += softness_at(s, slot) * weight;
            terms += w->norms[slot] * weight * weight;
        }
        if (!(norm > DEPENDENT_ROW * DEPENDENT_ROW * terms)) {
            return 0;
        }
        const real pivot = project_out(w, norm);
        if (pivot > norm / 2) { /* little cancelled, so another pass would change nothing */
            return pivot;
        }
    }
    return 0;
}

/* Is add for a row, or for the plane that is about to enter. */
static int add_carefully(mpc_state *s, mpc_row r, real lambda) {
    mpc_solver *w = &s->solver;
    const int slot = w->count;
    if (r.stage == CUT_STAGE) {
        w->rows[slot] = r;
        copy(w->data[slot], w->plane, START + 1);
        w->norms[slot] = dot(w->plane, w->plane, START);
    } else {
        load(s, r);
    }
    const real pivot = orthogonalise_row(s);
    if (!(pivot > 0) || slot >= w->capacity) {
        return 0;
    }
    if (HAS_SLACKS) {
        w->slack[slot] = 0;
    }
    accept_row(w, lambda, pivot);
    return 1;
}

static void remove_carefully(mpc_solver *w, int slot) {
    if (HAS_SLACKS) {
        copy(w->slack + slot, w->slack + slot + 1, w->count - slot - 1);
    }
    copy(w->residuals + slot, w->residuals + slot + 1, w->count - slot - 1);
    remove_row(w, slot);
    w->rounds = 0;
}

/* Sets the plane that touches Z with a normal, and reports 0 if that is zero. In double it is scaled by the width of Z.
 * In float, an excess within the tolerance is a distance from Z that the limits were tightened for. */
static int cut_along(mpc_solver *w, const real *normal) {
    real width = 0;
    copy(w->plane, normal, START);
    scale(w->plane, -1, START);
    w->plane[START] = support_value(w->set, normal);
    if (SINGLE) {
        width = SQRT(TOUCHING * smaller(w->size, (TOUCHING_SIZE + 1) * set_sizes[w->set])) *
                SQRT(dot(normal, normal, START)) / FEASIBLE_TOLERANCE;
    } else {
        const real flat = FLAT_WIDTH * abs_dot(normal, set_extents + w->set * STATES, START);
        width = larger(w->plane[START] + support_value(w->set, w->plane), flat);
        if (width == 0) { /* Z is a point in each coordinate that the normal sees, so only the data has a size */
            width = FLAT_WIDTH * SQRT(dot(normal, normal, START) * w->size);
        }
    }
    if (!(width > 0 && width < INFINITE)) {
        return 0;
    }
    scale(w->plane, 1 / width, START + 1);
    return 1;
}

/* Sets the plane that cuts x - start off from Z, and returns by how much. */
static real separate(mpc_solver *w) {
    copy(w->query.metric, set_shapes + w->set * STATES * STATES, STATES * STATES);
    copy(w->query.from, w->deviation, START);
    w->query.precise = 1;
    begin_search(&w->search, w->set, 0, SEPARATION_SUPPORTS * (START + 1) * (START + 1));
    nearest(&w->search, w->set, &w->query, &w->answer);
    return cut_along(w, w->answer.multiplier) ? plane_residual(w, w->plane) : 0;
}

/* Changes z for a change of the multipliers. */
static void move_point(mpc_state *s, const real *delta) {
    const mpc_solver *w = &s->solver;
    real change[START + 1] = {0};
    for (int slot = 0; slot < w->count; slot++) {
        add_scaled(change, -delta[slot], w->data[slot], START);
    }
    correct_point(s, delta, change);
}

/* Sets target to the change of the multipliers that cancels the errors of the working rows. */
static void solve_gram(mpc_solver *w) {
    copy(w->target, w->residuals, w->count);
    forward_substitute(w, w->target);
    scale_and_back_substitute(w, w->target);
}

/* Moves towards the point where the working rows hold, as far as keeps the multipliers from turning negative. */
static int step_carefully(mpc_state *s) {
    mpc_solver *w = &s->solver;
    real *delta = w->target;
    int blocking = -1;
    real step = 1;
    solve_gram(w);
    for (int slot = 0; slot < w->count; slot++) {
        const real lambda = larger(w->lambda[slot], 0);
        if (lambda + step * delta[slot] < 0) {
            blocking = slot;
            step = lambda / -delta[slot];
        }
    }
    if (blocking < 0 && dot(delta, w->residuals, w->count) > UNBOUNDED_DUAL * w->size) {
        if (proves_infeasible(s, w->count, delta)) {
            return INFEASIBLE;
        }
        solve_gram(w);
    }
    if (blocking >= 0 && w->changes >= w->budget) {
        return EXHAUSTED;
    }
    scale(delta, step, w->count);
    add_scaled(w->lambda, 1, delta, w->count);
    move_point(s, delta);
    w->rounds++;
    if (blocking >= 0) {
        remove_carefully(w, blocking);
        w->changes++;
    }
    return w->cost < INFINITE ? UNDECIDED : STALLED;
}

/* Adds a violated row or plane. If it is a combination of the working rows, it takes the place of one. */
static int enter(mpc_state *s, mpc_row r, real violation) {
    mpc_solver *w = &s->solver;
    real lambda = 0;
    while (w->changes < w->budget && !runs_out_of_room(s)) {
        w->changes++;
        if (add_carefully(s, r, lambda)) {
            w->residuals[w->count - 1] = violation;
            w->residual = violation;
            w->plane_error = 0;
            w->rounds = 0;
            return step_carefully(s);
        }
        dependence(w);
        const int slot = spend_multiplier(w, DEPENDENT_ROW, &lambda);
        if (slot < 0) {
            return infeasible_or_stalled(s, w->count + 1, w->target);
        }
        remove_carefully(w, slot);
    }
    return EXHAUSTED;
}

/* Makes the working rows hold, and then adds the most violated row or plane. */
static int iterate_carefully(mpc_state *s) {
    mpc_solver *w = &s->solver;
    mpc_row worst = w->worst;
    real violation = w->violation;
    const int working = slot_of(w->rows, w->count, worst) >= 0;
    const int settled = w->residual <= SETTLED_SHARE * polish_of(w) || w->rounds >= MAX_CAREFUL_ROUNDS;
    const int known = w->residual < TRUSTED_SHARE * violation && !working;
    if (!settled && !known) {
        return step_carefully(s);
    }
    if (!known && !(w->residual <= LOOSE_TOLERANCE && w->plane_error * PLANE_SHARE <= FEASIBLE_TOLERANCE)) {
        return STALLED;
    }
    if (SINGLE && working && violation <= LOOSE_TOLERANCE) {
        violation = 0;
    }
#if SEARCH
    const real excess = has_set(w) ? separate(w) : 0;
    if (excess > violation && excess > PLANE_NOISE * w->plane_error) {
        worst = row_at(CUT_STAGE, 0);
        violation = excess;
    }
#endif
    if (violation <= FEASIBLE_TOLERANCE) {
        return settled ? SOLVED : step_carefully(s);
    }
    return enter(s, worst, violation);
}

/* Starts again from z = 0, with the rows that the fast method came to, after the plane that it found. */
static void begin_carefully(mpc_state *s) {
    mpc_solver *w = &s->solver;
    const int count = w->count;
    w->budget = least(w->allowed, w->changes + w->changes_to_solve);
    w->rounds = 0;
    w->count = 0;
    clear(w->start, START);
    constraints_evaluate(s);
    constraints_begin_refinement(s);
    mpc_row next = w->rows[0];
#if SEARCH
    if (has_set(w) && cut_along(w, w->answer.multiplier)) {
        add_carefully(s, row_at(CUT_STAGE, 0), 0);
    }
#endif
    for (int slot = 0; slot < count; slot++) { /* each may take the place of the next */
        const mpc_row r = next;
        next = w->rows[slot + 1];
        add_carefully(s, r, 0);
    }
    move_point(s, w->lambda);
}

static int solve_carefully(mpc_state *s) {
    mpc_solver *w = &s->solver;
    int outcome = UNDECIDED;
    begin_carefully(s);
    for (int round = (MAX_CAREFUL_ROUNDS + 1) * (w->budget + 1); round > 0 && outcome == UNDECIDED; round--) {
        outcome = iterate_carefully(s);
    }
    for (int slot = w->count - 1; slot >= 0; slot--) {
        if (w->rows[slot].stage == CUT_STAGE) {
            remove_row(w, slot);
        }
    }
    if (outcome != SOLVED && has_set(w)) { /* z may lie outside Z, so that no plan may move towards it */
        w->cost = INFINITE;
        return outcome == INFEASIBLE ? INFEASIBLE : STALLED;
    }
    return outcome == UNDECIDED ? STALLED : outcome;
}
