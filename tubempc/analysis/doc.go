// Package analysis holds the studies of the paper, and more, for any problem. A number such as (14) is an equation of the paper.
//
//	loss, err := analysis.Loss(ctx, p, analysis.Iterations(2, 5, 100))
//	fmt.Println(loss)
//
// Each study takes a context, a problem and options:
//
//	Comparison   controllers in closed loop on the same disturbances
//	MonteCarlo   the same over many starts and seeds
//	SideBySide   feasible sets, costs, broken limits and times of any controllers
//	Loss         what Algorithm 1 loses against the exact controller, by m̄
//	Timing       time per closed-loop step, by N
//	Regions      size of the full explicit solution, by N
//	Partition    the regions of the explicit solution in a plane
//	Law          the feasible set, the control law and the value function in a plane
//	Convergence  how fast Algorithm 1 converges at one state, by N, start and ρ
//	Theorem      the constants of Theorem 1, and its m̄ beside what simulation needs
//	Invariance   whether Assumption 4 holds
//
// A result is a plain value that belongs to the caller. It prints a summary, gives a table, and has a
// function of the same name in package figure. NaN stands for a number that there is none of.
//
// Loss, Convergence and Theorem are about Algorithm 1, and so need a definite stage cost, and no setpoint,
// forecast, soft limit or control horizon. All states and inputs are absolute. A study that makes
// no sense for a problem returns tubempc.ErrInvalid, and names the reason. With V, a start is the first estimate too.
//
// All studies share one set of options. Each names those that it reads, and ignores the rest. Except for
// times, results are repeatable and do not depend on the number of cores, of which all are used.
//
// When its context is cancelled a study returns the context's error at once. A single simulation or set
// computation that was under way runs to its end in the background.
//
// Errors are those of package tubempc. A run that diverges or gets stuck is a result, not an error.
package analysis
