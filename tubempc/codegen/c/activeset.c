/* The loop of the dual active-set solver: it drops rows whose multipliers turn negative, and adds violated ones. */

static inline real multiplier_error(const mpc_solver *w) {
    return MULTIPLIER_ROUNDING * (w->base + w->answer.distance);
}

/* Returns the multiplier that reaches zero first on the way to target, or -1, and sets how far along. */
static int blocking_row(const mpc_solver *w, real *step) {
    const real rounding = w->lenient ? multiplier_error(w) : 0;
    int slot = -1;
    *step = INFINITE;
    for (int i = 0; i < w->count; i++) {
        const real target = w->target[i];
        const real now = larger(w->lambda[i], 0);
        if (!(target < -rounding && target * w->norms[i] < -NEGLIGIBLE_RELEASE)) {
            continue;
        }
        const real ratio = now / (now - target);
        if (ratio < *step || (slot >= 0 && ratio == *step && target < w->target[slot])) {
            slot = i;
            *step = ratio;
        }
    }
    return slot;
}

static real form_point(mpc_state *s, mpc_row *worst) {
    const real violation = constraints_evaluate(s, worst);
    s->solver.cost += dot(s->solver.head, s->solver.head, HEAD);
    return violation;
}

/* Moves the multipliers by step towards target, and takes out the row whose multiplier that spends. */
static int drop_row(mpc_state *s, int slot, real step) {
    mpc_solver *w = &s->solver;
    if (w->changes >= w->budget) {
        mpc_row worst;
        form_point(s, &worst);
        return EXHAUSTED;
    }
    w->doubtful = w->target[slot] > -multiplier_error(w) ? w->rows[slot] : row_at(0, -1);
    for (int i = 0; i < w->count; i++) {
        w->lambda[i] += step * (w->target[i] - w->lambda[i]);
    }
    remove_row(w, slot);
    w->changes++;
    w->accuracy = least(w->accuracy, PRECISELY);
    return UNDECIDED;
}

/* Compares the subproblem with the data, and with the cost of meeting each working row alone. */
static int dual_is_unbounded(const mpc_solver *w) {
    real value = w->base;
    real size = w->size;
    if (w->answer.gap < w->answer.distance) {
        value = larger(value, dot(w->answer.multiplier, w->answer.multiplier, HEAD));
    }
    if (!(value > UNBOUNDED_DUAL * size)) {
        return 0;
    }
    for (int slot = 0; slot < w->count; slot++) {
        size += w->data[slot][HEAD] * w->data[slot][HEAD] / w->norms[slot];
    }
    return value > UNBOUNDED_DUAL * size;
}

/* Evaluates the dual function from the point and not from the factors, so that it is a bound whatever their error. */
static void raise_lower_bound(mpc_solver *w) {
    real value = -w->cost;
    real size = w->cost;
    value -= w->answer.gap;
    for (int i = 0; i < HEAD; i++) {
        const real nu = w->answer.multiplier[i];
        const real head = w->head[i];
        const real dual_head = nu - w->gradient[i];
        value += head * head - dual_head * dual_head + 2 * nu * head;
    }
    for (int slot = 0; slot < w->count; slot++) {
        const real term = w->target[slot] * w->data[slot][HEAD];
        value -= 2 * term;
        size += ABS(term);
    }
    if (value > w->lower_bound) {
        w->lower_bound = value;
    }
    w->closed_gap = 2 * (GAP_TOLERANCE * size + GAP_FLOOR * w->size);
}

/* Forms z, raises the lower bound, and returns the most by which z passes a row. */
static real evaluate(mpc_state *s, mpc_row *worst) {
    mpc_solver *w = &s->solver;
    real violation = form_point(s, worst);
    raise_lower_bound(w);
    if (w->accuracy == REFINED) {
        violation = constraints_correct(s, w->work, worst);
        w->cost += dot(w->head, w->head, HEAD);
    }
    return violation;
}

/* Reports whether a working row, or the face of Z, is nearly parallel to the other rows. */
static int ill_conditioned(const mpc_solver *w) {
    for (int slot = 0; slot < w->count; slot++) {
        if (w->norms[slot] * w->inverse[slot] > MAX_AMPLIFICATION) {
            return 1;
        }
    }
    return dot(w->answer.multiplier, w->answer.multiplier, HEAD) > MAX_AMPLIFICATION * w->answer.distance;
}

/* Closes the gap in Z, and then what rounding left in the rows. */
static int certify(mpc_state *s, real violation) {
    mpc_solver *w = &s->solver;
    const int feasible = violation <= FEASIBLE_TOLERANCE;
    const real polish = w->stage < 0 ? POLISH : FEASIBLE_TOLERANCE;
    const int polished = (violation <= polish && !ill_conditioned(w)) || (w->accuracy == REFINED && feasible);
    if (w->answer.progress == ROUGH) {
        w->accuracy = PRECISELY;
        return UNDECIDED;
    }
    if (polished && w->answer.progress == INTERRUPTED) {
        return FEASIBLE;
    }
    const int gap_is_closed = w->cost - w->lower_bound <= w->closed_gap;
    if (polished && gap_is_closed) {
        return SOLVED;
    }
    if (w->accuracy != REFINED) {
        w->accuracy = REFINED;
        w->repeats = 0;
        constraints_begin_refinement(s);
        return UNDECIDED;
    }
    if (w->rounds < MAX_REFINEMENTS && w->repeats < STUCK_ROUNDS && !(feasible && w->residual <= FEASIBLE_TOLERANCE)) {
        return UNDECIDED;
    }
    if (violation <= LOOSE_TOLERANCE) {
        return SINGLE && gap_is_closed ? SOLVED : FEASIBLE;
    }
    /* The rows fix the head at a place that Z does not reach. */
    if (w->repeats >= STUCK_ROUNDS && has_set(w)) {
        return INFEASIBLE;
    }
    return STALLED;
}

/* Returns how far to lower the bound of a row that enters, so that the factors show the violation that the plan does.
 * In float their error can be larger than that. The row would then leave as soon as it has entered, and for ever.
 * Refinement works on the true bounds, and takes the move back. */
static real bound_correction(const mpc_solver *w, real measured, real factored) {
    const int trust_plan = w->accuracy == REFINED || factored <= 0;
    return SINGLE && trust_plan ? measured - factored : 0;
}

/* Returns the working row whose multiplier is spent first as multiplier moves to a row with these shares of them,
 * or -1, and sets how much has moved by then. */
static int leaving_row(const mpc_solver *w, const real *shares, real *step) {
    int slot = -1;
    *step = INFINITE;
    for (int i = 0; i < w->count; i++) {
        if (shares[i] > NEGLIGIBLE_SHARE && larger(w->lambda[i], 0) / shares[i] < *step) {
            slot = i;
            *step = larger(w->lambda[i], 0) / shares[i];
        }
    }
    return slot;
}

/* Adds a violated row. If it is a combination of the working rows, multiplier moves to it from those with a
 * positive share, which changes no z, until one is spent and leaves. With no such row the rows conflict. */
static int add_row(mpc_state *s, mpc_row r, real violation) {
    mpc_solver *w = &s->solver;
    real lambda = 0;
    real correction = 0;
    w->lenient = w->lenient || same_row(r, w->doubtful) || 2 * w->changes > w->changes_to_solve;
    /* Soft rows never depend on each other, so none can take the place of another once there is no more room. */
    if (SOFT(s) && w->count == SOFT_CAPACITY) {
        return EXHAUSTED;
    }
    for (int exchanges = 0; w->changes < w->budget; exchanges++) {
        const int last = w->count;
        w->changes++;
        const int independent = add(s, r, lambda);
        if (independent) {
            if (exchanges == 0 && !SOFT(s)) {
                const real factored = dot(w->answer.multiplier, w->reduced[last], HEAD) - w->reduced[last][HEAD];
                correction = bound_correction(w, violation, factored);
            }
            w->data[last][HEAD] -= correction;
            w->reduced[last][HEAD] -= correction;
            w->accuracy = ROUGHLY;
            w->doubtful = row_at(0, -1);
            return UNDECIDED;
        }
        real *shares = lower_row(w, last);
        back_substitute(w, shares);
        real conflict = -w->data[last][HEAD]; /* its violation wherever the working rows hold */
        for (int i = 0; i < last; i++) {
            conflict += shares[i] * w->data[i][HEAD];
        }
        if (exchanges == 0) {
            /* If the row holds wherever the working rows do, then they must be off. */
            const int unrefined = SINGLE ? w->accuracy != REFINED : w->rounds == 0;
            if (conflict <= FEASIBLE_TOLERANCE && unrefined) {
                return certify(s, violation);
            }
            correction = bound_correction(w, violation, conflict);
        }
        real step;
        const int slot = leaving_row(w, shares, &step);
        if (slot < 0) {
            return conflict > FEASIBLE_TOLERANCE ? INFEASIBLE : STALLED;
        }
        add_scaled(w->lambda, -step, shares, w->count);
        lambda += step;
        remove_row(w, slot);
    }
    return EXHAUSTED;
}

/* Reports whether the working rows are off by about as much as a violation, and can still be refined.
 * A row that entered for such a violation would push out one that is needed. */
static int may_be_rounding(const mpc_state *s, real violation) {
    if (s->solver.accuracy == REFINED) {
        return 0;
    }
    for (int slot = 0; slot < s->solver.count; slot++) {
        if (ABS(constraints_residual(s, slot)) > ROUNDING_SHARE * violation) {
            return 1;
        }
    }
    return 0;
}

/* Makes one change to the working set, or solves its subproblem more accurately. */
static int iterate(mpc_state *s) {
    mpc_solver *w = &s->solver;
    mpc_row worst = {0, 0};
    real step;
    solve_subproblem(s);
    const int slot = blocking_row(w, &step);
    /* Dual feasibility. */
    if (slot >= 0) {
        return drop_row(s, slot, step);
    }
    copy(w->lambda, w->target, w->count);
    if (dual_is_unbounded(w)) {
        return INFEASIBLE;
    }
    const real violation = evaluate(s, &worst);
    if (!(w->cost < INFINITE)) {
        return STALLED;
    }
    /* Primal feasibility. */
    const int violated = violation > FEASIBLE_TOLERANCE && slot_of(w->rows, w->count, worst) < 0;
    if (violated && !(SINGLE && may_be_rounding(s, violation))) {
        return add_row(s, worst, violation);
    }
    /* Complementarity. */
    return certify(s, violation);
}

/* Starts from the working set, and makes at most budget changes to it. size is the squared size of the data.
 * Between two changes, a subproblem is solved roughly, precisely and refined once; further refinements are counted. */
static int solve(mpc_state *s, real size, int budget) {
    begin_solve(&s->solver, size, budget);
    for (int round = 3 * (s->solver.budget + 1) + MAX_REFINEMENTS; round > 0; round--) {
        const int outcome = iterate(s);
        if (outcome != UNDECIDED) {
            return outcome;
        }
    }
    return STALLED;
}
