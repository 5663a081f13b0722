// Package explicit solves strictly convex multiparametric quadratic programs
//
//	minimise   ½z'Hz + (C + Fθ)'z
//	subject to Gz ≤ W + Sθ
//
// for all parameters θ at once. The optimal z is continuous and piecewise affine in θ.
//
// [Solve] turns a [Problem] into a [Solution], whose regions can be listed, located and
// evaluated. [Solution.Compile] reduces it to a [Map] of the outputs that you need,
// which is small, is evaluated without allocation, and can be saved.
//
// A [Solver] solves the same Problem online, at one θ at a time, and a [Builder] states one in named blocks.
// Online the cost need only be convex, so it may be linear in some variables, or leave them out.
//
// There may be any number of parameters, in any units, and the feasible ones need not be
// bounded. Constraints may be repeated, dependent or weakly active; a row of G may be zero;
// and an equality is written as two opposite rows. A parameter on a border, or outside
// it by a relative 1e-9 or less, gets an answer. One farther out gets [ErrInfeasible].
// One in or beside a region that is too thin for double precision gets [ErrInaccurate].
//
// Solutions, maps and solvers are immutable and safe to share between goroutines.
package explicit
