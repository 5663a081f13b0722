/* The constraints of the solve under way: those of the whole horizon, or of one stage of Algorithm 1. */

#if !ALADIN
#define constraints_products(s, r, products, data) rows_products(s, r, products, data)

#define constraints_evaluate(s, worst) rows_evaluate(s, worst)

#define constraints_begin_refinement(s) rows_begin_refinement(s)

#define constraints_residual(s, slot) rows_residual(s, slot)

#define constraints_correct(s, delta, worst) rows_correct(s, delta, worst)
#elif !ONLINE
#define constraints_products(s, r, products, data) stage_products(s, r, products, data)

#define constraints_evaluate(s, worst) stage_evaluate(s, worst)

#define constraints_begin_refinement(s) stage_begin_refinement(s)

#define constraints_residual(s, slot) stage_residual(s, slot)

#define constraints_correct(s, delta, worst) stage_correct(s, delta, worst)
#else
static inline real constraints_products(mpc_state *s, mpc_row r, real *products, real *data) {
    return s->solver.stage < 0 ? rows_products(s, r, products, data) : stage_products(s, r, products, data);
}

static inline real constraints_evaluate(mpc_state *s, mpc_row *worst) {
    return s->solver.stage < 0 ? rows_evaluate(s, worst) : stage_evaluate(s, worst);
}

static inline void constraints_begin_refinement(mpc_state *s) {
    if (s->solver.stage < 0) {
        rows_begin_refinement(s);
    } else {
        stage_begin_refinement(s);
    }
}

static inline real constraints_residual(const mpc_state *s, int slot) {
    return s->solver.stage < 0 ? rows_residual(s, slot) : stage_residual(s, slot);
}

static inline real constraints_correct(mpc_state *s, const real *delta, mpc_row *worst) {
    return s->solver.stage < 0 ? rows_correct(s, delta, worst) : stage_correct(s, delta, worst);
}
#endif
