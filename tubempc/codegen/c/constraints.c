/* The constraints of the solve under way: those of the whole horizon, or of one stage of Algorithm 1. */

#if !ALADIN
#define constraints_products(s, r, products, data) rows_products(s, r, products, data)

#define constraints_combine(s, count, weights, products, start) rows_combine(s, count, weights, products, start)

#define constraints_evaluate(s) rows_evaluate(s)

#define constraints_begin_refinement(s) rows_begin_refinement(s)

#define constraints_residual(s, r) rows_residual(s, r)

#define constraints_deviation(s, dst) rows_deviation(s, dst)

#define constraints_correct(s, delta, change) rows_correct(s, delta, change)

#define constraints_softness(s, r) rows_softness(s, r)
#elif !ONLINE
#define constraints_products(s, r, products, data) stage_products(s, r, products, data)

#define constraints_combine(s, count, weights, products, start) stage_combine(s, count, weights, products, start)

#define constraints_evaluate(s) stage_evaluate(s)

#define constraints_begin_refinement(s) stage_begin_refinement(s)

#define constraints_residual(s, r) stage_residual(s, r)

#define constraints_deviation(s, dst) stage_deviation(s, dst)

#define constraints_correct(s, delta, change) stage_correct(s, delta, change)

#define constraints_softness(s, r) ((void)(s), (void)(r), (real)0)
#else
#define constraints_products(s, r, products, data)                                                                     \
    ((s)->solver.stage < 0 ? rows_products(s, r, products, data) : stage_products(s, r, products, data))

#define constraints_combine(s, count, weights, products, start)                                                        \
    ((s)->solver.stage < 0 ? rows_combine(s, count, weights, products, start)                                          \
                           : stage_combine(s, count, weights, products, start))

#define constraints_evaluate(s) ((s)->solver.stage < 0 ? rows_evaluate(s) : stage_evaluate(s))

#define constraints_begin_refinement(s) ((s)->solver.stage < 0 ? rows_begin_refinement(s) : stage_begin_refinement(s))

#define constraints_residual(s, r) ((s)->solver.stage < 0 ? rows_residual(s, r) : stage_residual(s, r))

#define constraints_deviation(s, dst) ((s)->solver.stage < 0 ? rows_deviation(s, dst) : stage_deviation(s, dst))

#define constraints_correct(s, delta, change)                                                                          \
    ((s)->solver.stage < 0 ? rows_correct(s, delta, change) : stage_correct(s, delta, change))

#define constraints_softness(s, r) ((s)->solver.stage < 0 ? rows_softness(s, r) : 0)
#endif
