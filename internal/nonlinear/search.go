package nonlinear

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/linalg"
)

const (
	// A descent raises the price of passing a limit tenfold at a time, up to stiff. At each price it takes
	// up to maxIterations steps, each halved up to maxHalvings times, while they gain this share.
	maxIterations = 25
	maxHalvings   = 6
	leastGain     = 1e-3
	// promising is the excess over the limits below which a plan's tube is worth proving.
	promising = 0.03
	// From the price giveUpFrom on, a descent ends unless each tenfold price leaves under stuckShare of the excess.
	giveUpFrom = 99
	stuckShare = 0.7
	// continuationSteps is the number of steps in which the start is moved out from the steady state.
	continuationSteps = 8
	// swingShare is the share of the way to its limit that an input goes in a first guess.
	swingShare = 0.7
	// searchSubsteps is the multiple of the least substeps with which a plan is rolled out before its first proof.
	searchSubsteps = 2
)

// switchCounts has how often the inputs change sides over the horizon, in the first guesses that swing.
var switchCounts = []float64{1, 2, 3, 4, 6, 9, 14}

// firstPlan is a planner just after a first search, which depended on nothing but the key.
type firstPlan struct {
	key     []float64
	memory  []byte
	changes int
}

// searchOnce is search, but remembers the last first plan: a study starts many runs from one state.
func (p *Planner) searchOnce(s []float64) bool {
	if p.started {
		return p.search(s)
	}
	key := slices.Concat(s, p.optimiser.goals, p.tracking.setpoints)
	p.mutex.Lock()
	first := p.first
	p.mutex.Unlock()
	if slices.Equal(key, first.key) {
		p.report.Changes = first.changes
		return p.restore(first.memory)
	}
	clear(p.guess.substeps)
	if !p.search(s) {
		return false
	}
	p.started = true
	first = firstPlan{key, p.snapshot(), p.report.Changes}
	p.mutex.Lock()
	p.first = first
	p.mutex.Unlock()
	return true
}

// search looks for a proved plan from nothing: into the terminal set of the goal, or of a steady state nearer to s.
func (p *Planner) search(s []float64) bool {
	for t := range p.firstTerminals(s) {
		if p.searchInto(t, s) {
			return true
		}
	}
	return false
}

// searchInto tries one first guess after another, until a descent from one gives a proved plan.
func (p *Planner) searchInto(t *Terminal, s []float64) bool {
	if len(p.Guess) > 0 {
		given := func(k, i int) float64 { return p.Guess[min(k, len(p.Guess)-1)][i] }
		if p.beginOpenLoop(t, s, given) && p.descend(s) {
			return true
		}
	}
	p.rest(t)
	if p.begin(s) && p.descend(s) || p.moveStartOut(t, s) && p.descend(s) {
		return true
	}
	steady := t.Steady[p.states:]
	if p.beginOpenLoop(t, s, func(_, i int) float64 { return steady[i] }) && p.descend(s) {
		return true
	}
	// Some plans must first gather energy, or go the wrong way. No descent finds them from a guess that does neither.
	random := rand.New(rand.NewPCG(1, 1))
	for _, switches := range switchCounts {
		phases := make([]float64, p.m)
		for i := 1; i < p.m; i++ {
			phases[i] = 2 * random.Float64()
		}
		for side := range 2 {
			swing := func(k, i int) float64 {
				half := int(switches*float64(k)/float64(p.horizon)+phases[i]) + side
				return p.swung(i, steady[i], half%2 == 0)
			}
			if p.beginOpenLoop(t, s, swing) && p.descend(s) {
				return true
			}
		}
	}
	return false
}

// swung returns an input that is far above or below its steady value.
func (p *Planner) swung(i int, steady float64, up bool) float64 {
	side, scale := p.Box[p.n+i], p.Sampling.Scale[p.n+i]
	if up {
		return steady + swingShare*min(side.Hi-steady, 2*scale)
	}
	return steady - swingShare*min(steady-side.Lo, 2*scale)
}

func (p *Planner) beginOpenLoop(t *Terminal, s []float64, input func(stage, i int) float64) bool {
	p.rest(t)
	clear(p.proposal.gains)
	for k := range p.horizon {
		for i := range p.m {
			p.stageOf(p.proposal.stages, k)[p.states+i] = input(k, i)
		}
	}
	return p.begin(s)
}

// begin makes the proposal's plan the guess, with the gains and so the tube that suit its Jacobians.
func (p *Planner) begin(s []float64) bool {
	for k := range p.guess.substeps {
		p.guess.substeps[k] = searchSubsteps * p.Sampling.Substeps
	}
	if !p.adopt(s, false) || !p.optimiser.factor(p.guess, &p.proposal) {
		return false
	}
	p.optimiser.solution.Forget()
	copy(p.proposal.stages, p.guess.stages)
	return p.adopt(s, false)
}

// moveStartOut makes a guess by continuation: it plans from starts ever farther out from the steady state.
func (p *Planner) moveStartOut(t *Terminal, s []float64) bool {
	steady := t.Steady[:p.states]
	p.rest(t)
	if !p.begin(steady) {
		return false
	}
	const price, iterations = 100, 4 // each plan need only be a good guess for the next
	for step := 1; step <= continuationSteps; step++ {
		start := linalg.Plus(steady, linalg.Times(float64(step)/continuationSteps, linalg.Minus(s, steady)))
		if step == continuationSteps {
			start = s
		}
		p.proposal.set(&p.guess.policy)
		if !p.adopt(start, false) {
			return false
		}
		for range iterations {
			if p.iterate(start, price*(p.guess.cost+p.optimiser.leastCost), false) < leastGain {
				break
			}
		}
	}
	return true
}

// descend improves a guess that starts at s, by a penalty method. If any plan on the way is proved,
// the cheapest of them becomes the proved plan and the guess.
func (p *Planner) descend(s []float64) (found bool) {
	keep := func() {
		if p.guess.proved() && (!found || p.guess.cost < p.proved.cost) {
			p.proved.set(p.guess)
			found = true
		}
	}
	lastExcess := math.Inf(1)
	var prove bool
	// At first, passing the limits costs about what the plan does. A small terminal set is passed many times over.
	softest := math.Pow(10, -2*math.Round(math.Log10(max(p.guess.excess, 1))))
	for stiffness := max(softest, 1/stiff); stiffness < 2*stiff; stiffness *= 10 {
		price := stiffness * (p.guess.cost + p.optimiser.leastCost)
		for range maxIterations {
			if !prove && p.guess.excess < promising {
				prove = true
				p.proposal.set(&p.guess.policy)
				p.adopt(s, true)
				keep()
			}
			gain := p.iterate(s, price, prove)
			keep()
			if gain < leastGain {
				break
			}
		}
		if stiffness >= giveUpFrom && p.guess.excess > max(promising, stuckShare*lastExcess) {
			break
		}
		lastExcess = p.guess.excess
	}
	if found {
		p.guess.set(p.proved)
	}
	return found
}

// iterate takes one Gauss–Newton step with a line search, and returns the share of the merit that it gained.
func (p *Planner) iterate(s []float64, price float64, prove bool) (gain float64) {
	o := p.optimiser
	if !o.factor(p.guess, &p.proposal) {
		return 0
	}
	p.report.Changes += o.solve(p.guess, s, price, activeset.Unlimited, false).Changes
	before := o.merit(p.guess)
	share := o.trustedShare()
	for range maxHalvings + 1 {
		o.propose(&p.proposal, p.guess, share)
		if p.try(s, prove) && o.merit(p.trial) < before {
			p.guess, p.trial = p.trial, p.guess
			return (1 - o.merit(p.guess)/before) / share // a short step is no sign of convergence
		}
		share /= 2
	}
	return 0
}
