package nonlinear

import (
	"cmp"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/riccati"
	"github.com/tubempc/tubempc/internal/tune"
)

const (
	// The loop should need at most the first share of its box and limits, which leaves room to plan.
	// The second will do.
	comfortableShare = 0.8
	utmostShare      = 0.97
	// costShare is the share of the stage cost in the weights for a gain that is optimal for none.
	// It keeps the gains stabilizing where the plant differs from its linear model.
	costShare = 1e-3
)

// inputPrices are the weights that are tried on the inputs, against 1 on the states, each in units of its scale.
var inputPrices = []float64{1, 0.1, 10, 0.01, 100, 1e-3, 1e3}

// candidate is a terminal gain.
type candidate struct {
	gain     *mat.Dense
	tuning   weights
	response response
}

// cost splits a weight on y.
func (d *Design) cost(weight *mat.Dense) riccati.Cost {
	return riccati.Cost{
		Q: weight.Slice(0, d.states, 0, d.states),
		R: weight.Slice(d.states, d.stage, d.states, d.stage),
		S: weight.Slice(0, d.states, d.states, d.stage),
	}
}

// tune returns the terminal set of the given gain, or of the LQR's if that has one. Otherwise it tries others.
func (s *terminalSearch) tune() (*Terminal, error) {
	costToGo, lqr, err := riccati.Solve(s.a, s.b, s.cost(s.Weight))
	if err != nil {
		return nil, err
	}
	candidates := []candidate{{gain: lqr, response: s.newResponse(lqr)}}
	if s.Gain != nil {
		if linalg.SpectralRadius(linalg.Sum(s.a, linalg.Product(s.b, s.Gain))) > 1-riccati.StabilityMargin {
			return nil, tune.ErrUnstable
		}
		candidates[0] = s.withGain(s.Gain, costToGo)
	}
	terminal, err := s.best(candidates, comfortableShare)
	if terminal == nil && s.Gain == nil {
		candidates = append(candidates, s.otherGains(lqr, costToGo)...)
		terminal, err = s.best(candidates[1:], comfortableShare)
	}
	if terminal == nil {
		terminal, err = s.best(candidates, utmostShare)
	}
	if terminal != nil {
		terminal.CostToGo = cmp.Or(s.CostToGo, costToGo)
		terminal.encode()
		return terminal, nil
	}
	if err != nil {
		return nil, err
	}
	least := &TerminalError{Limit: -1, Share: math.Inf(1)}
	for _, c := range candidates {
		if tightest := s.tightest(c.response.own); tightest.Share < least.Share {
			least = tightest
		}
	}
	return nil, least
}

// best returns the terminal set of the candidate with the largest box, or nil.
func (s *terminalSearch) best(candidates []candidate, share float64) (*Terminal, error) {
	var chosen candidate
	var largest region
	most := math.Inf(-1)
	for _, c := range candidates {
		found := s.largestRegion(c.response, share)
		var logVolume float64
		for _, radius := range found.radius[:min(s.n, len(found.radius))] {
			logVolume += math.Log(radius)
		}
		if found.radius != nil && logVolume > most {
			chosen, largest, most = c, found, logVolume
		}
	}
	if largest.radius == nil {
		return nil, nil
	}
	rows, err := s.invariantRows(chosen.gain, largest)
	if err != nil {
		return nil, err
	}
	reserve := chosen.response.own[s.n+s.m:]
	return &Terminal{
		Steady:   s.steady,
		Gain:     chosen.gain,
		Rows:     rows,
		Jacobian: s.jacobian,
		tuning:   chosen.tuning,
		reserve:  reserve,
	}, nil
}

// otherGains returns LQR gains for weights that follow the scales, and the gain whose tube takes least of the limits.
func (s *terminalSearch) otherGains(lqr, costToGo *mat.Dense) (candidates []candidate) {
	for _, price := range inputPrices {
		weight := mat.NewDense(s.stage, s.stage, nil)
		for j := range s.n + s.m {
			at := s.entry(j)
			weight.Set(at, at, 1/(s.scale[at]*s.scale[at]))
			if j >= s.n {
				weight.Set(at, at, price*weight.At(at, at))
			}
		}
		for _, r := range s.rows {
			if r.axis < 0 { // such as a rate
				normal := mat.NewVecDense(s.stage, r.normal)
				weight.RankOne(weight, price, normal, normal)
			}
		}
		if end, gain, err := riccati.Solve(s.a, s.b, s.cost(weight)); err == nil {
			candidates = append(candidates, candidate{gain, weights{weight, end}, s.newResponse(gain)})
		}
	}
	if gain := s.leastTubeGain(lqr); gain != nil {
		candidates = append(candidates, s.withGain(gain, costToGo))
	}
	return candidates
}

func (s *terminalSearch) leastTubeGain(start *mat.Dense) *mat.Dense {
	var generators [][]float64
	for i, width := range s.box {
		generators = append(generators, linalg.Axis(s.states, i, width+math.Abs(s.Center[i])+shapeFloor*s.scale[i]))
	}
	for _, generator := range s.oblique {
		generators = append(generators, append(generator[:s.n:s.n], make([]float64, s.states-s.n)...))
	}
	zonotope, err := geom.FromGenerators(make([]float64, s.states), generators)
	if err != nil {
		return nil
	}
	problem := tune.Problem{A: s.a, B: s.b}
	problem.Disturbance, err = geom.SumOf(zonotope)
	if err != nil {
		return nil
	}
	for _, r := range s.rows {
		if r.room(s.steady) <= 0 {
			return nil
		}
		problem.Rows = append(
			problem.Rows,
			tune.Row{State: r.normal[:s.states], Input: r.normal[s.states:], Limit: r.room(s.steady)},
		)
	}
	result, err := tune.Search(problem, start, tune.Quick)
	if err != nil {
		return nil
	}
	return result.K
}

// withGain returns the candidate for any gain K. Its weight is (u − Kx)'(R + B'PB)(u − Kx), for which K is optimal.
func (s *terminalSearch) withGain(gain, costToGo *mat.Dense) candidate {
	var departure mat.Dense
	departure.Augment(linalg.Scaled(-1, gain), linalg.Identity(s.m))
	price := linalg.Sum(s.cost(s.Weight).R, linalg.Product(s.b.T(), costToGo, s.b))
	weight := linalg.Sum(linalg.Product(departure.T(), price, &departure), linalg.Scaled(costShare, s.Weight))
	tuning := weights{linalg.Copy(linalg.Symmetric(weight)), linalg.Scaled(costShare, costToGo)}
	return candidate{gain, tuning, s.newResponse(gain)}
}
