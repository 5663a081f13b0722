/* Steps 1, 3 and 4 of Algorithm 1. It keeps the limits only one step ahead, and can diverge. */

/* Scales the iterate to J(y) + J*(lambda) <= gamma^2 x'Qx. */
static void rescale(mpc_iterate *now, const real *x) {
    real size = inner(now->y, now->y, HORIZON);
    real allowed = 0;
    real point[STAGE];
    real slope[STAGE];
    for (int i = 0; i < STATES; i++) {
        allowed += x[i] * dot(x, stage_weight + i * STAGE, STATES);
    }
    allowed *= GAMMA * GAMMA;
    for (int k = 0; k <= HORIZON; k++) {
        const int count = minimiser(now->lambda, k, point, slope);
        size -= dot(point, slope, count) / 2;
    }
    if (!(size > allowed)) {
        return;
    }
    scale(now->y, SQRT(allowed / size), HORIZON * STAGE + STATES);
    scale(now->lambda, SQRT(allowed / size), (HORIZON + 1) * STATES);
}

/* Makes the newest iterates, one stage on and padded with zeros, the next guess. */
static void shift_guess(mpc_aladin *a) {
    memset(&a->guess, 0, sizeof a->guess);
    copy(a->guess.y, a->now.y + STAGE, (HORIZON - 1) * STAGE + STATES);
    for (int k = 1; k < HORIZON; k++) {
        copy(a->guess.lambda + k * STATES, a->now.lambda + (k + 1) * STATES, STATES);
    }
    for (int k = 1; k + 1 < HORIZON; k++) {
        a->hints[k] = a->hints[k + 1];
    }
    if (HORIZON > 2) {
        a->hints[HORIZON - 1].count = 0;
    }
    a->guessed = 1;
}

static int step_by_iterations(mpc_state *s, const real *x, real *u) {
    mpc_aladin *a = &s->aladin;
    a->now = a->guess; /* step 1 */
#if EXACT_GUESS
    if (!a->guessed) {
        const int route = step_afresh(s, x, u, 0);
        if (route < 0) {
            return route;
        }
        write_iterate(s, &s->safe.held, s->safe.active, s->safe.multipliers, s->safe.active_count);
    }
#endif
#if RESCALES
    rescale(&a->now, x);
#endif
    const int error = run_iterations(s, x); /* step 2 */
    if (error) {
        return error;
    }
    tube_input(u, x, a->nominal); /* step 3 */
    if (!moderate(u, INPUTS)) {
        return MPC_NUMERICAL;
    }
    for (int i = 0; i < STAGE_ROWS; i++) {
        if (stage_value(i, a->nominal) - stage_offsets[i] > DIVERGED_EXCESS) {
            return MPC_NUMERICAL;
        }
    }
    shift_guess(a); /* step 4 */
    return MPC_ITERATED;
}
