package datasets

import (
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/problemfile"
	"github.com/tubempc/tubempc/tubempc"
)

// The car of the lane dataset, in SI units. The stiffness is that of an axle's two tyres.
const (
	carMass, carInertia = 1573, 2873
	toFront, toRear     = 1.1, 1.58
	axleStiffness       = 160e3
	slowest, fastest    = 15.0, 30.0
	stiffnessShare      = 0.2
	steeringPeriod      = 0.05
)

// bicycle returns the single-track model of a car's offset, heading, lateral velocity and yaw rate, sampled.
// Before that it is linear in the speed, in its inverse and in each axle's stiffness, while the others are fixed.
func bicycle(speed, inverseSpeed, front, rear float64) problemfile.Model {
	moment := front*toFront - rear*toRear
	damping := front*toFront*toFront + rear*toRear*toRear
	a := linalg.FromRows([][]float64{
		{0, speed, 1, 0},
		{0, 0, 0, 1},
		{0, 0, -(front + rear) / carMass * inverseSpeed, -speed - moment/carMass*inverseSpeed},
		{0, 0, -moment / carInertia * inverseSpeed, -damping / carInertia * inverseSpeed},
	})
	b := linalg.FromRows([][]float64{{0}, {0}, {front / carMass}, {front * toFront / carInertia}})
	a, b = linalg.ZeroOrderHold(a, b, steeringPeriod)
	return problemfile.Model{A: linalg.Rows(a), B: linalg.Rows(b)}
}

// lane returns a car that keeps its lane at any speed in a range, with tyres that are not known well.
func lane() (tubempc.Problem, error) {
	const middle = (slowest + fastest) / 2
	nominal := bicycle(middle, 1/middle, axleStiffness, axleStiffness)
	f := problemfile.File{
		Name:        "lane",
		Description: "A car keeps its lane at 15 to 30 m/s, with each axle's stiffness known to 20%: the hull of twelve models, at 20 Hz.",
		Source:      "The single-track model, with the car of Rajamani, Vehicle Dynamics and Control. The rest is ours.",
		StateNames:  []string{"offset", "heading", "lateral velocity", "yaw rate"},
		StateUnits:  []string{"m", "rad", "m/s", "rad/s"},
		InputNames:  []string{"steering angle"},
		InputUnits:  []string{"rad"},
		A:           nominal.A,
		B:           nominal.B,
		Q:           [][]float64{{1, 0, 0, 0}, {0, 1, 0, 0}, {0, 0, 0, 0}, {0, 0, 0, 0.1}},
		R:           [][]float64{{1}},
		DR:          [][]float64{{10}},
		X:           centered(0.85, 0.1, 1, 0.3),
		U:           centered(0.1),
		DU:          centered(0.02),
		W:           centered(5e-4, 5e-5, 5e-4, 5e-4),
		N:           30,
		X0:          []float64{0.6, 0, 0, 0},
		Scaled:      true,
	}
	// The pairs (speed, 1/speed) lie in the triangle of the two ends and the point where their tangents meet.
	speeds := [][2]float64{{slowest, 1 / slowest}, {fastest, 1 / fastest}, {slowest * fastest / middle, 1 / middle}}
	stiffnesses := []float64{(1 - stiffnessShare) * axleStiffness, (1 + stiffnessShare) * axleStiffness}
	for _, speed := range speeds {
		for _, front := range stiffnesses {
			for _, rear := range stiffnesses {
				f.Models = append(f.Models, bicycle(speed[0], speed[1], front, rear))
			}
		}
	}
	return tubempc.Parse(problemfile.Format(f))
}

// centered returns the box from −bounds to bounds.
func centered(bounds ...float64) *problemfile.Set {
	box := &problemfile.Set{Upper: bounds}
	for _, bound := range bounds {
		box.Lower = append(box.Lower, -bound)
	}
	return box
}
