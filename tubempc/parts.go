package tubempc

import (
	"github.com/tubempc/tubempc/internal/aladin"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/parts"
)

// handle is embedded in the values whose design the other packages of this module read, with parts.Of.
type handle = parts.Handle

// open returns the handle of a core that is ready to step.
func (c *core) open() handle {
	return parts.Hold(&parts.Parts{
		Spec:             &c.sets.design.Spec,
		Design:           c.sets.design,
		Setup:            c.setup,
		Recovery:         c.recovery,
		Diagram:          c.diagram,
		Maps:             c.maps,
		Law:              c.law,
		ExactGuess:       c.settings.method == Paper && c.settings.exactGuess,
		Guess:            c.guess,
		GuessMultipliers: c.guessMultipliers,
		Restart:          c.restart,
	})
}

func (c *core) restart(form *formulate.Spec) (parts.Holder, error) {
	if err := c.sets.problem.refuseProved("C code"); err != nil { // which is generated from a restarted controller
		return nil, err
	}
	if form == nil {
		return c.first()
	}
	p, chosen := c.sets.problem, c.settings
	p.setForm(form)
	sets, err := p.setsOf(formulate.New(*form, chosen.horizon))
	if err != nil {
		return nil, err
	}
	// The maps may grow a little, but one that was too large before stays out.
	regions := c.law.Regions()
	for _, stage := range []aladin.Stage{aladin.First, aladin.Middle, aladin.Terminal} {
		regions = max(regions, c.maps.Regions(stage))
	}
	chosen.maxRegions = 2 * regions
	maps := ExplicitStageMap{sets: sets}
	if chosen.iterations > 0 {
		if maps, err = sets.StageMap(MaxRegions(chosen.maxRegions)); err != nil {
			return nil, err
		}
	}
	return maps.controller(chosen)
}
