package ocp

import (
	"errors"
	"fmt"
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/qp"
)

// agreement is how near two solvers come on these well-conditioned problems.
const agreement = 1e-6

// redrawVectors changes every vector that the model lets change.
func (d dice) redrawVectors(s *statement) {
	s.target = d.vector(len(s.target), 1)
	for k := range s.stages {
		stage := &s.stages[k]
		for i, bound := range stage.bounds {
			if s.Updated {
				stage.bounds[i] = bound * (0.8 + 0.4*d.Float64())
			}
			stage.softness[i] = 0
			if s.Soft && d.oneIn(3) {
				stage.softness[i] = bound * bound * (0.001 + 0.1*d.Float64())
			}
		}
		if s.Updated {
			stage.affine = d.vector(len(stage.affine), 0.1)
			stage.linear = d.vector(len(stage.linear), 1)
		}
	}
}

func (s *statement) setVectors(solver *QP) {
	solver.SetTarget(s.target)
	for k, stage := range s.stages {
		if s.Soft {
			solver.SetSoftness(k, stage.softness)
		}
		if !s.Updated {
			continue
		}
		solver.SetLinearCost(k, stage.linear)
		solver.SetBounds(k, stage.bounds)
		if stage.dynamics != nil {
			solver.SetAffine(k, stage.affine)
		}
	}
}

// step solves for x from the last solution, as a controller does.
func step(solver *QP, last *Solution, x []float64) (outcome activeset.Outcome, fromTable bool) {
	if solver.table != nil {
		if _, ok := solver.SolveFromTable(x, last, activeset.Unlimited); ok {
			return activeset.Solved, true
		}
	} else {
		solver.SetState(x)
		solver.WarmStart(last)
	}
	outcome = solver.Solve(activeset.Unlimited).Outcome
	if outcome == activeset.Solved {
		solver.Take(last)
	}
	return outcome, false
}

// tally counts what the random problems have shown.
type tally struct{ constrained, infeasible, fromTable int }

// compare solves for x both ways.
func (c *tally) compare(s *statement, solver *QP, last *Solution, x []float64) error {
	want, err := s.solve(x)
	outcome, fromTable := step(solver, last, x)
	if errors.Is(err, qp.ErrInfeasible) && outcome == activeset.Infeasible {
		c.infeasible++
		return nil
	}
	if err != nil || outcome != activeset.Solved {
		return fmt.Errorf("the outcome is %v, and that of the dense solver %v", outcome, err)
	}
	c.constrained += min(want.active, 1)
	if fromTable {
		c.fromTable++
	}
	h := solver.Horizon()
	costs := []float64{solver.CostOf(last)}
	solver.Complete(last)
	costs = append(costs, solver.CostOf(last), solver.Cost(&last.Plan)+solver.SlackCost(&last.Plan))
	for _, cost := range costs {
		if !(math.Abs(cost-want.cost) <= agreement*(1+math.Abs(want.cost))) {
			return fmt.Errorf("the costs are %v, want %v", costs, want.cost)
		}
	}
	plan := make([]float64, h.PlanSize())
	h.Write(plan, &last.Plan, nil)
	if !floats.EqualApprox(plan, want.plan, agreement) || !floats.EqualApprox(last.Theta, want.theta, agreement) {
		return fmt.Errorf("the plan is %v with θ = %v, want %v with %v", plan, last.Theta, want.plan, want.theta)
	}
	return nil
}

func allFeatures() (all []features) {
	for bits := range 16 {
		all = append(all, features{updated: bits&1 != 0, soft: bits&2 != 0, theta: bits&4 != 0, freeStart: bits&8 != 0})
	}
	return all
}

func TestSolvesAgreeWithADenseSolve(t *testing.T) {
	for _, has := range allFeatures() {
		t.Run(fmt.Sprintf("%+v", has), func(t *testing.T) {
			var count tally
			for seed := range 45 {
				d := newDice(seed)
				s := newStatement(d.definition(has), 1+d.IntN(8))
				h := must(must(NewModel(s.Definition)).Horizon(len(s.stages) - 1))
				solver := NewQP(h)
				switch seed % 3 {
				case 0:
					solver = NewQP(h.Plain())
				case 1:
					solver.UseTable()
				}
				last := h.NewSolution()
				for round := range 4 {
					if round > 0 { // the first has the model's own
						d.redrawVectors(s)
						s.setVectors(solver)
					}
					if err := count.compare(s, solver, &last, d.vector(h.Model.States, 1.2)); err != nil {
						t.Fatalf("seed %d, round %d: %v", seed, round, err)
					}
				}
			}
			if count.constrained < 30 || count.infeasible == 0 || count.fromTable == 0 && !has.freeStart {
				t.Errorf("the problems show too little: %+v", count)
			}
		})
	}
}

// redrawMatrices gives each stage matrices of its own.
func (d dice) redrawMatrices(s *statement) {
	nudged := func(m *mat.Dense) *mat.Dense {
		m = linalg.Copy(m)
		m.Apply(func(_, _ int, v float64) float64 { return v * (1 + 0.2*d.NormFloat64()) }, m)
		return m
	}
	for k := range s.stages {
		stage := &s.stages[k]
		stage.weight = d.weight(len(stage.linear))
		if stage.dynamics != nil {
			stage.dynamics = nudged(stage.dynamics)
			stage.rows = nudged(stage.rows)
		}
	}
}

func (s *statement) setMatrices(solver *QP) error {
	for k, stage := range s.stages {
		if stage.dynamics == nil {
			solver.SetTerminalWeight(stage.weight)
			break
		}
		solver.SetDynamics(k, stage.dynamics)
		solver.SetWeight(k, stage.weight)
		solver.SetRows(k, stage.rows)
	}
	return solver.Refactor()
}

func TestMatricesThatVaryByStageAgreeWithADenseSolve(t *testing.T) {
	var count tally
	for seed := range 80 {
		d := newDice(seed)
		s := newStatement(d.definition(features{updated: true, soft: seed%2 == 0}), 1+d.IntN(8))
		model := must(NewModel(s.Definition))
		solver := must(NewVaryingQP(model, len(s.stages)-1))
		untouched := newStatement(s.Definition, len(s.stages)-1)
		last := solver.Horizon().NewSolution()
		for round := range 4 {
			if round > 0 {
				d.redrawMatrices(s)
				d.redrawVectors(s)
				s.setVectors(solver)
				if err := s.setMatrices(solver); err != nil {
					t.Fatal(err)
				}
			}
			if err := count.compare(s, solver, &last, d.vector(model.States, 1.2)); err != nil {
				t.Fatalf("seed %d, round %d: %v", seed, round, err)
			}
		}
		h := must(model.Horizon(len(s.stages) - 1))
		last = h.NewSolution()
		if err := count.compare(untouched, NewQP(h), &last, d.vector(model.States, 1.2)); err != nil {
			t.Fatalf("seed %d: the shared model has changed: %v", seed, err)
		}
	}
	if count.constrained < 100 || count.infeasible == 0 {
		t.Errorf("the problems show too little: %+v", count)
	}
}

func TestAVaryingQPRefusesWhatItCannotFactor(t *testing.T) {
	d := newDice(1)
	for _, has := range []features{{}, {updated: true, theta: true}, {updated: true, freeStart: true}} {
		if _, err := NewVaryingQP(must(NewModel(d.definition(has))), 3); !errors.Is(err, ErrInvalid) {
			t.Errorf("%+v: %v", has, err)
		}
	}
	model := must(NewModel(d.definition(features{updated: true})))
	solver := must(NewVaryingQP(model, 3))
	solver.SetWeight(1, linalg.Scaled(-1e6, linalg.Identity(model.Stage)))
	if err := solver.Refactor(); !errors.Is(err, ErrNumerical) {
		t.Errorf("a negative weight gives %v", err)
	}
}

func TestUpdatesAndSolvesAllocateNothing(t *testing.T) {
	for i, has := range allFeatures() {
		d := newDice(i)
		s := newStatement(d.definition(has), 8)
		model := must(NewModel(s.Definition))
		h := must(model.Horizon(8))
		solvers := []*QP{NewQP(h), NewQP(h)}
		solvers[1].UseTable()
		if varying, err := NewVaryingQP(model, 8); err == nil {
			solvers = append(solvers, varying)
		}
		d.redrawVectors(s)
		states := [][]float64{d.vector(model.States, 0.5), d.vector(model.States, 1), d.vector(model.States, 9)}
		for which, solver := range solvers {
			last := h.NewSolution()
			allocations := testing.AllocsPerRun(2, func() {
				for _, x := range states {
					s.setVectors(solver)
					if solver.factors != nil && s.setMatrices(solver) != nil {
						t.Error("the matrices cannot be factored")
					}
					step(solver, &last, x)
					solver.Complete(&last)
				}
			})
			if allocations != 0 {
				t.Errorf("%+v: solver %d allocates %v times", has, which, allocations)
			}
		}
	}
}

// Finish is what holds a shifted plan against the limits, so it must see every hard row of every stage, and no soft one.
func TestFinishFindsTheLargestExcess(t *testing.T) {
	broken := 0
	for _, has := range allFeatures() {
		for seed := range 40 {
			d := newDice(seed)
			s := newStatement(d.definition(has), 1+d.IntN(8))
			h := must(must(NewModel(s.Definition)).Horizon(len(s.stages) - 1))
			solver := NewQP(h)
			d.redrawVectors(s)
			s.setVectors(solver)
			p := h.NewPlan()
			copy(p.Y, d.vector(h.Model.States, 1))
			copy(p.Theta, d.vector(len(p.Theta), 0.1))
			for p.Length = 0; p.Length < h.Stages && !d.oneIn(3); p.Length++ {
				copy(p.Y[p.Length*h.Model.Stage+h.Model.States:], d.vector(h.Model.Inputs, 0.2))
				solver.Advance(p.Y, p.Length)
			}
			got := solver.Finish(&p, 0)
			solver.Continue(&p)
			want := s.largestExcess(h, p)
			if math.Abs(got-want) > agreement {
				t.Fatalf("%+v, seed %d: the excess is %v, want %v", has, seed, got, want)
			}
			if want > 0 {
				broken++
			}
		}
	}
	if broken < 100 || broken > 540 {
		t.Errorf("%d of 640 plans break a limit", broken)
	}
}

// largestExcess returns the most by which a plan passes a hard row, as a share of that row's first offset.
func (s *statement) largestExcess(h *Horizon, p Plan) (excess float64) {
	for k, stage := range s.stages {
		y := p.Y[k*h.Model.Stage:][:len(stage.linear)]
		scales := s.Limits.Offsets
		if k == h.Stages {
			y = append(y[:len(y):len(y)], p.Theta...)
			scales = s.Terminal.Offsets
		} else if s.Steady != nil {
			y = linalg.Plus(y, linalg.Apply(s.Steady, p.Theta))
		}
		for i, value := range linalg.Apply(stage.rows, y) {
			if stage.softness[i] == 0 {
				excess = max(excess, (value-stage.bounds[i])/scales[i])
			}
		}
	}
	return excess
}
