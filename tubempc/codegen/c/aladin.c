/* Step 2 of Algorithm 1 of Wang et al. (2019). It alternates the decoupled problems (8), one for each
 * stage, with the coupled problem (9), which is a Riccati sweep. lambda holds (0, lambda_1, ..., lambda_N). */

static int solve_online(mpc_state *s, int k, const real *x) {
    mpc_aladin *a = &s->aladin;
    mpc_solver *w = &s->solver;
    mpc_stage_hint *hint = &a->hints[k];
    const stage_problem p = problem_of(k);
    int inside = k > 0;
    for (int i = 0; i < p.count && inside; i++) {
        inside = dot(p.rows + i * p.size, a->target, p.size) <= p.bounds[i];
    }
    if (inside) {
        copy(a->xi, a->target, p.size);
        hint->count = 0;
        return SOLVED;
    }
    mul(a->z, p.root, a->target, p.size, p.size);
    real size = dot(a->z, a->z, p.size);
    a->allowance = TARGET_ROUNDING * p.longest * SQRT(size);
    if (k == 0) {
        real offset[STAGE] = {0};
        difference(offset, x, a->target, STATES);
        mul(w->x, p.root, offset, STATES, STAGE);
        size += dot(w->x, w->x, STATES);
        memcpy(w->search.hints, a->first_hints, sizeof a->first_hints);
    }
    w->stage = k;
    w->set = k == 0 ? FIRST_SET : -1;
    w->recovering = 0;
    clear_working_set(w, p.size, STAGE_CHANGES);
    for (int slot = 0; slot < hint->count; slot++) {
        add(s, row_at(0, hint->active[slot]), 0);
    }
    const int outcome = solve(s, size, UNLIMITED);
    hint->count = least(w->count, STAGE);
    for (int slot = 0; slot < hint->count; slot++) {
        hint->active[slot] = w->rows[slot].index;
    }
    if (k == 0) {
        memcpy(a->first_hints, w->search.hints, sizeof a->first_hints);
    }
    return outcome;
}

/* Sets xi to the projection of the target for stage k. Only the first stage looks at x. */
static int project(mpc_state *s, int k, const real *x) {
#if MAPS
    if (region_count(kind_of(k)) > 0 && evaluate_map(&s->aladin, k, x, &s->aladin.hints[k].region)) {
        return SOLVED;
    }
#endif
    return solve_online(s, k, x);
}

/* Sets slope to stage k of G'lambda, and point to that of the y which minimises J(y) + lambda'Gy. It returns their
 * size. */
static int minimiser(const real *lambda, int k, real *point, real *slope) {
    if (k == HORIZON) {
        copy(slope, lambda + k * STATES, STATES);
        mul(point, final_half_inverse, slope, STATES, STATES);
        return STATES;
    }
    clear(slope, STAGE);
    transposed_mul_add(slope, dynamics, lambda + (k + 1) * STATES, STATES, STAGE);
    scale(slope, -1, STAGE);
    add_scaled(slope, 1, lambda + k * STATES, STATES);
    mul(point, middle_half_inverse, slope, STAGE, STAGE);
    return STAGE;
}

/* Solves (8) for stage k, and sets that stage of g to the linear term of the coupled problem. */
static int solve_stage(mpc_state *s, int k, const real *x) {
    mpc_aladin *a = &s->aladin;
    const real *y = a->now.y + k * STAGE;
    real slope[STAGE];
    const int size = minimiser(a->now.lambda, k, a->target, slope);
    for (int i = 0; i < size; i++) {
        a->target[i] = (RHO * y[i] + a->target[i]) * (1 / (1 + RHO));
    }
    const int outcome = project(s, k, x);
    if (k == 0) {
        copy(a->nominal, a->xi, STAGE);
    }
    for (int i = 0; i < size; i++) {
        slope[i] = y[i] - 2 * a->xi[i];
    }
    mul(a->g + k * STAGE, k == HORIZON ? final_weight : stage_weight, slope, size, size);
    return outcome;
}

/* Solves (9): it projects 2 xi - y onto the dynamics, and adds rho times the multipliers of that problem to lambda. */
static void solve_coupled(mpc_aladin *a) {
    backward(0, a->g, a->c, HORIZON);
    mul(a->now.y, start_gain, a->g, STATES, STATES);
    for (int k = 1; k <= HORIZON; k++) {
        real *slope = a->g + k * STAGE;
        forward(0, a->now.y, a->c, k - 1, HORIZON);
        mul_add(slope, costs_to_go + gains_at(0, k) * STATES * STATES, a->now.y + k * STAGE, STATES, STATES);
        add_scaled(a->now.lambda + k * STATES, -2 * RHO, slope, STATES);
    }
}

/* Runs all rounds of step 2, and returns 0 or an error. */
static int run_iterations(mpc_state *s, const real *x) {
    for (int round = 0; round < ITERATIONS; round++) {
        for (int k = 0; k <= HORIZON; k++) {
            const int outcome = solve_stage(s, k, x);
            if (outcome > FEASIBLE) {
                return outcome == INFEASIBLE ? MPC_FIRST_STAGE : MPC_NUMERICAL;
            }
        }
        solve_coupled(&s->aladin);
    }
    return 0;
}
