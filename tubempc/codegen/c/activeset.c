/* The fast method of the dual active-set solver: it drops rows whose multipliers turn negative, and adds violated ones.
 */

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

/* Forms z from the multipliers of the subproblem, and sets its cost. The slack of a row is its softness times those. */
static void form_point(mpc_state *s) {
    mpc_solver *w = &s->solver;
    w->cost = constraints_evaluate(s);
    w->cost += dot(w->start, w->start, START);
    for (int slot = 0; HAS_SLACKS && slot < w->count; slot++) {
        w->cost += softness_at(s, slot) * w->target[slot] * w->target[slot];
    }
}

/* Moves the multipliers by step towards target, and takes out the row whose multiplier that spends. */
static int drop_row(mpc_state *s, int slot, real step) {
    mpc_solver *w = &s->solver;
    if (w->changes >= w->budget) {
        form_point(s);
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

/* Reports whether the multipliers have grown so large that they may be a certificate. */
static int dual_looks_unbounded(const mpc_solver *w) {
    real value = w->base;
    real size = w->size;
    if (w->answer.gap < w->answer.distance) {
        value = larger(value, dot(w->answer.multiplier, w->answer.multiplier, START));
    }
    for (int slot = 0; SINGLE && slot < w->count; slot++) { /* the cost of meeting each row alone */
        size += w->data[slot][START] * w->data[slot][START] / w->norms[slot];
    }
    return value > UNBOUNDED_DUAL * size;
}

/* Evaluates the dual function from the point and not from the factors, so that it is a bound whatever their error. */
static void raise_lower_bound(mpc_solver *w) {
    real value = -w->cost;
    real size = w->cost;
    value -= w->answer.gap;
    for (int i = 0; i < START; i++) {
        const real nu = w->answer.multiplier[i];
        const real start = w->start[i];
        const real dual_start = nu - w->gradient[i];
        value += start * start - dual_start * dual_start + 2 * nu * start;
    }
    for (int slot = 0; slot < w->count; slot++) {
        const real term = w->target[slot] * w->data[slot][START];
        value -= 2 * term;
        size += ABS(term);
    }
    if (value > w->lower_bound) {
        w->lower_bound = value;
        w->idle = 0;
    }
    w->closed_gap = 2 * (GAP_TOLERANCE * size + GAP_FLOOR * w->size);
}

/* Forms z, and raises the lower bound. */
static void evaluate(mpc_state *s) {
    mpc_solver *w = &s->solver;
    form_point(s);
    raise_lower_bound(w);
    if (w->accuracy != REFINED) {
        return;
    }
    const real before = w->residual;
    correct_point(s, residuals_of(w), w->deviation);
    w->misses += w->residual > before / 2;
    w->rounds++;
}

static void begin_refinement(mpc_state *s) {
    mpc_solver *w = &s->solver;
    w->accuracy = REFINED;
    w->misses = 0;
    constraints_begin_refinement(s);
    if (HAS_SLACKS) {
        clear(w->slack, w->count);
        add_slack(s, w->lambda);
    }
    measure_residuals(s);
}

/* Reports whether a working row, or the face of Z, is nearly parallel to the other rows, or Z is lost in the rounding
 * of x. */
static int ill_conditioned(const mpc_solver *w) {
    for (int slot = 0; slot < w->count; slot++) {
        if (w->norms[slot] * w->inverse[slot] > MAX_AMPLIFICATION) {
            return 1;
        }
    }
#if SEARCH
    if (has_set(w) && w->size > FAR_FROM_SET * set_sizes[w->set]) {
        return 1;
    }
#endif
    return dot(w->answer.multiplier, w->answer.multiplier, START) > MAX_AMPLIFICATION * w->answer.distance;
}

/* Closes the gap in Z, and then what rounding left in the rows. */
static int certify(mpc_state *s) {
    mpc_solver *w = &s->solver;
    if (w->answer.progress == ROUGH) {
        w->accuracy = PRECISELY;
        return UNDECIDED;
    }
    int polished = w->violation <= polish_of(w) && !ill_conditioned(w);
    if (w->accuracy == REFINED) {
        polished = w->violation <= FEASIBLE_TOLERANCE && (SINGLE || w->residual <= FEASIBLE_TOLERANCE);
    }
    if (polished && w->answer.progress == INTERRUPTED) {
        return FEASIBLE;
    }
    const int gap_is_closed = w->cost - w->lower_bound <= w->closed_gap;
    if (polished && gap_is_closed) {
        return SOLVED; /* all KKT conditions hold */
    }
    if (w->accuracy != REFINED) {
        begin_refinement(s);
        return UNDECIDED;
    }
    const int stuck = w->rounds > MAX_REFINEMENTS || w->misses >= STUCK_ROUNDS;
    if (!stuck && !(polished && w->residual <= FEASIBLE_TOLERANCE)) {
        return UNDECIDED;
    }
    if (SINGLE && w->violation <= LOOSE_TOLERANCE && (gap_is_closed || !EXACT_METHOD)) {
        return gap_is_closed ? SOLVED : FEASIBLE;
    }
    /* The rows may fix the start at a place that Z does not reach. */
    return CAREFUL ? STALLED : infeasible_or_stalled(s, w->count, w->lambda);
}

/* Returns how far to lower the bound of a row that enters, so that the factors show the violation that the plan does.
 * In float their error can be larger than that. The row would then leave as soon as it has entered, and for ever.
 * Refinement works on the true bounds, and takes the move back. */
static real bound_correction(const mpc_solver *w, real measured, real factored) {
    const int trust_plan = w->accuracy == REFINED || factored <= 0;
    return SINGLE && trust_plan ? measured - factored : 0;
}

/* Returns by how much a dependent row is violated wherever the working rows hold, and sets the rounding of that. */
static real conflict_of(const mpc_solver *w, real *rounding) {
    real excess = 0;
    *rounding = 0;
    for (int slot = 0; slot <= w->count; slot++) {
        const real term = w->target[slot] * w->data[slot][START];
        excess -= term;
        *rounding += DEPENDENT_ROW * ABS(term);
    }
    return excess;
}

/* Adds the most violated row. If it is a combination of the working rows, multiplier moves to it from those with a
 * positive share, until one is spent and leaves. With no such row the rows conflict. */
static int add_row(mpc_state *s) {
    mpc_solver *w = &s->solver;
    real lambda = 0;
    real correction = 0;
    w->lenient = w->lenient || same_row(w->worst, w->doubtful) || (SINGLE && 2 * w->changes > w->changes_to_solve);
    w->idle++;
    if (CAREFUL && w->idle > MAX_IDLE_ADDITIONS) { /* each should raise the lower bound */
        return STALLED;
    }
    for (int exchanges = 0; w->changes < w->budget && !runs_out_of_room(s); exchanges++) {
        const int last = w->count;
        w->changes++;
        if (add(s, w->worst, lambda)) {
            if (exchanges == 0 && softness_at(s, last) == 0) {
                const real factored = dot(w->answer.multiplier, w->reduced[last], START) - w->reduced[last][START];
                correction = bound_correction(w, w->violation, factored);
            }
            w->data[last][START] -= correction;
            w->reduced[last][START] -= correction;
            w->accuracy = ROUGHLY;
            w->doubtful = row_at(0, -1);
            return UNDECIDED;
        }
        dependence(w);
        if (exchanges == 0) {
            real rounding;
            const real conflict = conflict_of(w, &rounding);
            /* If the row holds wherever the working rows do, then it is they that are off. */
            if (conflict <= FEASIBLE_TOLERANCE + rounding && !(SINGLE && w->accuracy == REFINED)) {
                return certify(s);
            }
            correction = bound_correction(w, w->violation, conflict);
        }
        const int slot = spend_multiplier(w, NEGLIGIBLE_SHARE, &lambda);
        if (slot < 0) {
            return infeasible_or_stalled(s, last + 1, w->target);
        }
        remove_row(w, slot);
    }
    return EXHAUSTED;
}

/* Reports whether the hard working rows are off by about as much as the violation, and can still be refined.
 * A row that entered for such a violation would push out one that is needed. */
static int may_be_rounding(const mpc_state *s) {
    const mpc_solver *w = &s->solver;
    for (int slot = 0; slot < w->count && w->accuracy != REFINED; slot++) {
        if (softness_at(s, slot) == 0 && ABS(constraints_residual(s, w->rows[slot])) > ROUNDING_SHARE * w->violation) {
            return 1;
        }
    }
    return 0;
}

/* Makes one change to the working set, or solves its subproblem more accurately. */
static int iterate(mpc_state *s) {
    mpc_solver *w = &s->solver;
    real step;
    solve_subproblem(s);
    /* Dual feasibility: no multiplier may turn negative. */
    const int slot = blocking_row(w, &step);
    if (slot >= 0) {
        return drop_row(s, slot, step);
    }
    copy(w->lambda, w->target, w->count);
    /* Primal feasibility: no row may be violated. */
    evaluate(s);
    if (!(w->cost < INFINITE)) {
        return STALLED;
    }
    if (dual_looks_unbounded(w)) {
        return infeasible_or_stalled(s, w->count, w->lambda);
    }
    const int violated = w->violation > FEASIBLE_TOLERANCE && slot_of(w->rows, w->count, w->worst) < 0;
    if (violated && !(SINGLE && may_be_rounding(s))) {
        return add_row(s);
    }
    /* Complementarity: the working rows must hold as equalities. */
    return certify(s);
}

/* Reports whether a solve ended with no answer, and not because the caller's budget ran out. */
static inline int gave_up(const mpc_solver *w, int outcome) {
    return outcome == UNDECIDED || outcome == STALLED || (outcome == EXHAUSTED && w->changes < w->allowed);
}

/* Starts from the working set, and makes at most budget changes to it. size is the squared size of the data.
 * Between two changes, a subproblem is solved roughly, precisely and refined once; further refinements are counted. */
static int solve(mpc_state *s, real size, int budget) {
    mpc_solver *w = &s->solver;
    int outcome = UNDECIDED;
    begin_solve(w, size, budget);
    for (int round = 3 * (w->budget + 1) + MAX_REFINEMENTS; round > 0 && outcome == UNDECIDED; round--) {
        outcome = iterate(s);
    }
#if CAREFUL
    if (gave_up(w, outcome)) {
        outcome = solve_carefully(s);
    }
#endif
    return gave_up(w, outcome) ? STALLED : outcome;
}
