/* The step logic of the scaled tube. A plan is a steady state, and the moves c of v = Kq + c about it. Every input comes
 * from a plan that keeps all limits. A guard keeps the size of the plan within a radius that shrinks, so that the input
 * tends to the law of K, which stabilizes every plant of the set. */

/* Has the rollout begin on the first stages of a plan from x. */
static void write_stages(mpc_rollout *o, const real *x, const mpc_moves *m, int stages) {
    real steady[STAGE];
    mul(steady, steady_map, m->theta, STAGE, THETAS);
    copy(o->theta, m->theta, THETAS);
    difference(o->y, x, steady, STATES);
    for (int k = 0; k < stages; k++) {
        real *stage = o->y + k * STAGE;
        copy(stage + STATES, m->c + k * INPUTS, INPUTS);
        mul_add(stage + STATES, tube_gain, stage, INPUTS, STATES);
        mul(stage + STAGE, dynamics, stage, STATES, STAGE);
    }
    begin_plan(o);
}

/* Reports whether a plan from x passes a hard limit by more than tolerance. */
static int passes_limit(mpc_rollout *o, const real *x, const mpc_moves *m, real tolerance) {
    write_stages(o, x, m, HORIZON);
    return find_excess(o, 0, 0, tolerance);
}

static real squared_distance(const real *a, const real *b) {
    real sum = 0;
    for (int i = 0; i < THETAS; i++) {
        sum += (a[i] - b[i]) * (a[i] - b[i]);
    }
    return sum;
}

/* Returns the cost of a plan from x, with the price of passing soft limits. */
static real cost_of(mpc_rollout *o, const real *x, const mpc_moves *m, const real *target) {
    write_stages(o, x, m, HORIZON);
    real cost = inner(o->y, o->y, HORIZON) + squared_distance(m->theta, target);
    for (int f = 0; SOFT_LIMITS && f < TUBE_LIMITS; f++) {
        for (int k = DELAY_STEPS; k < END && tube_softness[f] > 0; k++) {
            measure_until(o, k + 1);
            const real slack = is_given(k, f) ? 0 : larger(tube_excess(o, k, f), 0);
            cost += slack * slack / tube_softness[f];
        }
        if (THETAS > 0 && tube_softness[f] > 0) {
            const real slack = larger(tube_excess(o, AT_REST, f), 0);
            cost += slack * slack * STEADY_WEIGHT / tube_softness[f];
        }
    }
    return cost;
}

static real moves_inner(const real *a, const real *b) {
    real sum = 0;
    for (int k = 0; k < HORIZON; k++) {
        sum += bilinear(a + k * INPUTS, gain_prices, b + k * INPUTS, INPUTS);
    }
    return sum;
}

static real size_of(const mpc_moves *m, const real *target) {
    return SQRT(moves_inner(m->c, m->c) + squared_distance(m->theta, target));
}

/* Returns the guard's radius for the step from x, which is infinite if the state has jumped. */
static real next_radius(const mpc_scaled *p, const real *x, const real *target) {
    for (int i = 0; i < STATES; i++) {
        if (ABS(x[i] - p->expected[i]) > p->tolerance[i]) {
            return INFINITE;
        }
    }
    const real radius = larger(size_of(&p->shifted, p->last_target), RADIUS_DECAY * p->radius);
    return radius + FIRST_RADIUS * SQRT(squared_distance(target, p->last_target));
}

/* Returns how far, up to 1, the way from the shifted plan towards the next stays within the radius. */
static real longest_step(mpc_scaled *p, const real *target, real radius) {
    if (radius == INFINITE) {
        return 1;
    }
    mpc_moves *way = &p->trial;
    difference(way->c, p->next.c, p->shifted.c, HORIZON * INPUTS);
    difference(way->theta, p->next.theta, p->shifted.theta, THETAS);
    real slope = moves_inner(p->shifted.c, way->c);
    slope += dot(way->theta, p->shifted.theta, THETAS) - dot(way->theta, target, THETAS);
    const real curvature = moves_inner(way->c, way->c) + dot(way->theta, way->theta, THETAS);
    const real size = size_of(&p->shifted, target);
    const real room = larger(radius - size, 0) * (radius + size);
    return curvature > 0 ? smaller((SQRT(slope * slope + curvature * room) - slope) / curvature, 1) : 0;
}

/* Sets the trial plan to one that is some way from the shifted plan towards the next. */
static void blend(mpc_scaled *p, real step) {
    for (int i = 0; i < THETAS; i++) {
        p->trial.theta[i] = p->shifted.theta[i] + step * (p->next.theta[i] - p->shifted.theta[i]);
    }
    for (int i = 0; i < HORIZON * INPUTS; i++) {
        p->trial.c[i] = p->shifted.c[i] + step * (p->next.c[i] - p->shifted.c[i]);
    }
}

/* Returns a step towards a point that is no plan which keeps the limits and lowers the cost, or 0. */
static real search_line(mpc_scaled *p, const real *x, const real *target, real step) {
    const real cost = cost_of(&p->plan, x, &p->shifted, target);
    for (int trial = 0; trial < LINE_SEARCH_TRIALS; trial++) {
        blend(p, step);
        const int holds = !passes_limit(&p->plan, x, &p->trial, PLAN_EXCESS) && p->plan.proved;
        if (holds && cost_of(&p->plan, x, &p->trial, target) < cost) {
            return step;
        }
        step /= 2;
    }
    return 0;
}

/* Solves from nothing, or from the last active set, moved one stage on. It sets the next plan to the last point. */
static int solve_scaled(mpc_state *s, int warm, real size, int budget) {
    mpc_scaled *p = &s->scaled;
    s->solver.stage = -1;
    s->solver.set = -1;
    clear_working_set(&s->solver, CAPACITY, CHANGES);
    for (int slot = 0; warm && slot < p->active_count; slot++) {
        const mpc_row r = p->active[slot];
        const int stage = r.stage == AT_REST ? AT_REST : r.stage - 1;
        if (stage >= 0 && !(is_limit(r) && is_given(stage, r.index))) {
            add(s, row_at(stage, r.index), p->multipliers[slot]);
        }
    }
    const int outcome = solve(s, size, budget);
    copy(p->next.theta, p->plan.theta, THETAS);
    for (int k = 0; k < HORIZON; k++) {
        real feedback[INPUTS];
        mul(feedback, tube_gain, p->plan.y + k * STAGE, INPUTS, STATES);
        difference(p->next.c + k * INPUTS, p->plan.y + k * STAGE + STATES, feedback, INPUTS);
    }
    return outcome <= FEASIBLE && !p->proved ? STALLED : outcome;
}

/* Makes m the held plan, and returns the route. An infinite radius starts the guard anew. */
static int hold(mpc_state *s, const mpc_moves *m, int route, int outcome, real radius) {
    mpc_scaled *p = &s->scaled;
    const real *target = s->signals.v + AT_TARGET;
    p->held = *m;
    p->radius = radius == INFINITE ? FIRST_RADIUS * size_of(m, target) : radius;
    copy(p->last_target, target, THETAS);
    p->active_count = outcome <= EXHAUSTED ? s->solver.count : 0;
    for (int slot = 0; slot < p->active_count; slot++) {
        p->active[slot] = s->solver.rows[slot];
        p->multipliers[slot] = s->solver.lambda[slot];
    }
    p->started = 1;
    return route;
}

static int plan_from_scratch(mpc_state *s, real size) {
    const int outcome = solve_scaled(s, 0, size, CHANGES);
    if (outcome <= FEASIBLE) {
        return hold(s, &s->scaled.next, MPC_SCRATCH, outcome, INFINITE);
    }
    return outcome == INFEASIBLE ? MPC_INFEASIBLE : MPC_NUMERICAL;
}

/* Replaces the held plan with one for x, from the shifted one. */
static int plan_again(mpc_state *s, const real *x, real size) {
    mpc_scaled *p = &s->scaled;
    const real *target = s->signals.v + AT_TARGET;
    p->shifted = p->held;
    copy(p->shifted.c, p->held.c + INPUTS, (HORIZON - 1) * INPUTS);
    clear(p->shifted.c + (HORIZON - 1) * INPUTS, INPUTS);
    const int outcome = BUDGET > 0 ? solve_scaled(s, 1, size, BUDGET) : (int)STALLED;
    const real radius = next_radius(p, x, target);
    if (outcome <= FEASIBLE && size_of(&p->next, target) <= radius) {
        return hold(s, &p->next, MPC_OPTIMAL, outcome, radius);
    }
    if (passes_limit(&p->plan, x, &p->shifted, SHIFTED_EXCESS)) {
        return outcome <= FEASIBLE ? hold(s, &p->next, MPC_SCRATCH, outcome, INFINITE) : plan_from_scratch(s, size);
    }
    /* The limits are convex, so all between two plans is a plan. Towards a point that is none, each trial is checked. */
    real step = outcome <= EXHAUSTED ? longest_step(p, target, radius) : 0;
    if (outcome == EXHAUSTED && step > 0) {
        step = search_line(p, x, target, step);
    }
    if (!(step > 0)) {
        return hold(s, &p->shifted, MPC_SHIFTED, outcome, radius);
    }
    blend(p, step);
    return hold(s, &p->trial, MPC_IMPROVED, outcome, radius);
}

static int step_safely(mpc_state *s, const real *x, real *u) {
    mpc_scaled *p = &s->scaled;
    const real *target = s->signals.v + AT_TARGET;
    real stage[STAGE + THETAS];
    copy(stage, x, STATES);
    copy(stage + STATES, target, THETAS);
    mul(p->center, start_center, stage, FIRST_SIZE, FIRST_SIZE);
    real size = larger(bilinear(p->center, first_cost_to_go, p->center, STATES), 0);
    size += squared_distance(p->center + STATES, target) + BOUND_PRICE;
    measure_delay(&p->plan, s->signals.v);
    write_stages(&p->plan, x, &p->held, 1);
    if (!admits_start(&p->plan)) {
        return MPC_INFEASIBLE;
    }
    const int route = p->started ? plan_again(s, x, size) : plan_from_scratch(s, size);
    if (route < 0) {
        return route;
    }

    /* While the plant and w are in their sets, the next planning state is within tolerance of the expected one. */
    write_stages(&p->plan, x, &p->held, 1);
    measure_until(&p->plan, 1);
    mul(stage, steady_map, p->held.theta, STAGE, THETAS);
    add_scaled(stage, 1, p->plan.y, STAGE);
    mul(p->expected, dynamics, stage, STATES, STAGE);
    for (int i = 0; i < STATES; i++) {
        const real *reach = step_reach + i * (CHANNELS + 1);
        p->tolerance[i] = dot(p->plan.psi, reach, CHANNELS) + reach[CHANNELS];
    }
    copy(u, stage + STATES, INPUTS);
    return route;
}
