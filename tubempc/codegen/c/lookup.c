/* The explicit solution: a search through planes that ends at an affine law. Its parameters are the planning state, and
 * then the setpoint. A target is a node if it is not negative. Else it is one of these two, or FIRST_LAW less the
 * number of a law. */

/* NOWHERE: the parameters are infeasible. INACCURATE: no stored law can be trusted there. */
enum { NOWHERE = -1, INACCURATE = -2, FIRST_LAW = -3 };

/* A node's test is TESTS times the number of a plane, plus its kind: the plane itself, or the plane moved by its
 * allowance. */
enum { EXACT, WIDENED, NARROWED, TESTS = 4 };

static inline real value_at(const real *function, const real *parameters) {
    return dot(function, parameters, PARAMETERS) + function[PARAMETERS];
}

/* Returns how far the parameters may be beyond a plane and still count as on it. */
static real allowance_of(const real *plane, const real *parameters) {
    real local = 1;
    for (int i = 0; i < PARAMETERS; i++) {
        local = larger(local, ABS(tree_per_unit[i] * parameters[i]));
    }
    return TREE_BORDER * (1 + abs_dot(plane, parameters, PARAMETERS)) + TREE_SAME_DATA * local;
}

static int search_tree(const real *parameters) {
    int at = TREE_ROOT;
    for (int depth = 0; depth < TREE_DEPTH && at >= 0; depth++) {
        const real *plane = tree_planes + node_tests[at] / TESTS * (PARAMETERS + 1);
        const int kind = node_tests[at] % TESTS;
        real value = value_at(plane, parameters);
        if (kind == WIDENED && value < 0) {
            value += allowance_of(plane, parameters);
        } else if (kind == NARROWED && value >= 0) {
            value -= allowance_of(plane, parameters);
        }
        at = node_targets[2 * at + (value >= 0)];
    }
    return at;
}

static int step_by_lookup(mpc_state *s, const real *x, real *u) {
    real parameters[PARAMETERS];
    copy(parameters, x, STATES);
    copy(parameters + STATES, s->signals.v + AT_AIM, SETPOINTS);
    const int target = search_tree(parameters);
    int found = target <= FIRST_LAW;
    for (int i = 0; i < INPUTS && found; i++) {
        const real *law = tree_laws + ((FIRST_LAW - target) * INPUTS + i) * (PARAMETERS + 1);
        u[i] = value_at(law, parameters);
        /* A steep law would magnify the rounding of a float. */
        found = !SINGLE || abs_dot(law, parameters, PARAMETERS) <= largest_terms[i];
    }
    if (found && moderate(u, INPUTS)) {
        return MPC_OPTIMAL;
    }
#if ONLINE
    const int route = step_afresh(s, x, u, RECOVERS);
    return route == MPC_SCRATCH ? MPC_OPTIMAL : route;
#else
    (void)s;
    return MPC_INFEASIBLE;
#endif
}
