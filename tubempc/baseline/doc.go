// Package baseline holds other controllers of the field, to compare with.
//
//	Homothetic     a tube whose sections are multiples of Z
//	Elastic        a tube whose sections move each facet of Z on its own
//	Invariant      the exact controller for an uncertain plant of two states
//	Nominal        MPC that ignores the disturbances
//	SaturatedLQR   the LQR, cut off at the limits on the input
//
// Each takes a problem and returns a [tubempc.Controller], for Simulate, the studies and the figures.
// The rigid and the growing tube are built in: see [tubempc.TubeKind].
//
// The two tubes are dense QPs, written to be read. Their time per step is not the best that the methods allow.
package baseline
