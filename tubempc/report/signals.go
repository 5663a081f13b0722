package report

import (
	"fmt"
	"strings"

	"gonum.org/v1/plot"

	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/figure"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
)

// signalKind is the states, the inputs, the outputs, the rates, the measured disturbances or the prices.
type signalKind struct {
	name, caption string
	labels        []string
	draw          func(int, ...tubempc.Trajectory) (*plot.Plot, error)
}

func (k signalKind) file(i int) string { return fmt.Sprint(k.name, "-", i+1) }

func hasOutputs(p tubempc.Problem) bool {
	spec := p.Spec()
	return !hasOwnStates(p) || spec.C != nil || spec.D != nil || spec.Y.Dim() != 0 || p.Tracks()
}

// signalKinds lists those that the problem has.
func signalKinds(p tubempc.Problem) (kinds []signalKind) {
	if hasOutputs(p) {
		kinds = append(kinds, signalKind{"output", "Output", p.OutputLabels(), figure.Output})
	}
	if hasOwnStates(p) {
		kinds = append(kinds, signalKind{"state", "State", p.StateLabels(), figure.State})
	}
	kinds = append(kinds, signalKind{"input", "Input", p.InputLabels(), figure.Input})
	if inspect.HasRates(p) {
		kinds = append(kinds, signalKind{"rate", "The change from step to step of input", p.InputLabels(), figure.InputRate})
	}
	if labels := p.DisturbanceLabels(); len(labels) > 0 {
		kinds = append(kinds, signalKind{"disturbance", "Measured disturbance", labels, figure.MeasuredDisturbance})
	}
	if hasPrices(p) {
		kinds = append(kinds, signalKind{"price", "The price of input", p.InputLabels(), figure.Price})
	}
	return kinds
}

func hasPrices(p tubempc.Problem) bool {
	for name := range p.Scenario() {
		if strings.HasPrefix(name, "price") {
			return true
		}
	}
	return false
}

func (w *writer) showSignals() error {
	if !w.disturbed() {
		w.paragraph("The same runs, one signal at a time.")
	} else if w.grows() {
		w.paragraph("The same runs, one signal at a time. A band is where the plan of the step before said that the signal would be.")
	} else {
		w.paragraph("The same runs, one signal at a time. A band is what the tube allows around that step’s nominal value.")
	}
	var most int
	for _, kind := range signalKinds(w.problem) {
		for i, label := range kind.labels[:min(len(kind.labels), maxSignals)] {
			w.figure(kind.file(i), fmt.Sprintf("%s %d: %s.", kind.caption, i+1, label))(kind.draw(i, w.comparison.Runs...))
		}
		most = max(most, len(kind.labels))
	}
	if most > maxSignals {
		w.leaveOut("The rest", fmt.Errorf("only the first %d signals of each kind are drawn, and the tables of the runs have all", maxSignals))
	}
	return nil
}
