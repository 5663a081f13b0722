/* A Farkas certificate is a sum of hard rows with weights y >= 0. Let g be its part on the start, and d that on the
 * moves. From the last z, a feasible point would have to change the moves by some m with
 *
 *     d'm <= -margin,  where  margin = y'(Az - b) + g'(x - start) - h_Z(g).
 *
 * So there is none if d = 0 and the margin is above zero. The factors only suggest y: the sum is formed anew. */

/* Forms the sum of the first count rows and planes with the weights in target. It sets gradient to its part on the
 * start, and work to its products with them, and returns the squared norm of its moves. */
static real combine(mpc_state *s, int count) {
    mpc_solver *w = &s->solver;
    clear(w->gradient, START);
    for (int slot = 0; CAREFUL && slot < count; slot++) {
        if (w->rows[slot].stage == CUT_STAGE) {
            add_scaled(w->gradient, w->target[slot], w->data[slot], START);
        }
    }
    const real norm = constraints_combine(s, count, w->target, w->work, w->gradient);
    for (int slot = 0; CAREFUL && slot < count; slot++) {
        if (w->rows[slot].stage == CUT_STAGE) {
            w->work[slot] = dot(w->gradient, w->data[slot], START);
        }
    }
    return norm;
}

/* Checks a certificate on the first count rows: the working ones, and perhaps the one that was factored last. It
 * overwrites target. */
static int proves_infeasible(mpc_state *s, int count, const real *weights) {
    mpc_solver *w = &s->solver;
    real *y = w->target;
    real margin = 0;
    real margin_terms = 0;
    real row_terms = 0;
    real reach = w->size; /* the cost of the data, and of meeting each row alone */
    for (int slot = 0; slot < count; slot++) {
        y[slot] = softness_at(s, slot) > 0 ? 0 : larger(weights[slot], 0);
        row_terms += y[slot] * y[slot] * w->norms[slot];
        if (CAREFUL && w->rows[slot].stage == CUT_STAGE) { /* h_Z takes the place of the planes */
            y[slot] = 0;
            continue;
        }
        const real residual = constraints_residual(s, w->rows[slot]);
        margin += y[slot] * residual;
        margin_terms += y[slot] * (1 + ABS(residual));
        if (w->norms[slot] > 0) {
            reach += w->data[slot][START] * w->data[slot][START] / w->norms[slot];
        }
    }
    const real remainder = combine(s, count);
#if SEARCH
    if (has_set(w)) {
        real deviation[START] = {0};
        const real height = support_value(w->set, w->gradient);
        constraints_deviation(s, deviation);
        margin += dot(w->gradient, deviation, START) - height;
        margin_terms += ABS(height);
    }
#endif
    if (!(margin > MARGIN_ROUNDING * margin_terms && row_terms < INFINITE)) {
        return 0;
    }
    /* Either d is the rounding of its terms, or it takes moves beyond all measure to make up the margin. */
    return remainder <= CERTIFICATE_ROUNDING * CERTIFICATE_ROUNDING * row_terms ||
           margin * margin > UNBOUNDED_DUAL * reach * remainder;
}

/* Returns the outcome of a solve that cannot go on, and suspects that the weighted rows conflict. */
static int infeasible_or_stalled(mpc_state *s, int count, const real *weights) {
    return proves_infeasible(s, count, weights) ? INFEASIBLE : STALLED;
}
