package tubempc

import (
	"errors"
	"fmt"
	"strings"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/csvfile"
	"github.com/tubempc/tubempc/internal/identify"
	"github.com/tubempc/tubempc/tubempc/table"
)

// Log is one run of a plant: the state at each step, and the input given there. The last input may be left out.
// NaN marks a missing value, and the steps that need it are not used.
type Log struct {
	States, Inputs [][]float64

	path   string
	lines  []int
	period float64 // of the file's clock, or 0
}

// LoadLog reads a log from a CSV file, as spreadsheets save it or as a trajectory's table does.
// A header names the columns x1, …, u1, … or as the problem does. docs/real-plants.md has the details.
func (p Problem) LoadLog(path string) (Log, error) {
	if err := p.check(); err != nil {
		return Log{}, err
	}
	n, m := p.Dims()
	states := csvfile.Vector{Symbol: "x", Len: n, Names: p.spec.StateNames, Units: p.spec.StateUnits}
	inputs := csvfile.Vector{Symbol: "u", Len: m, Names: p.spec.InputNames, Units: p.spec.InputUnits}
	return load(path, csvfile.MaxBytes, func(data []byte) (Log, error) {
		file, err := csvfile.ParseLog(data, states, inputs)
		if err != nil {
			return Log{}, kindError{ErrInvalid, err}
		}
		log := Log{path: path, lines: file.Lines, period: file.Period}
		for _, row := range file.Rows {
			log.States = append(log.States, row[:n:n])
			log.Inputs = append(log.Inputs, row[n:])
		}
		return log, nil
	})
}

// DisturbanceFit is a box W that covers some evidence: logs, or a list of models.
type DisturbanceFit struct {
	// Problem has the box as its W.
	Problem Problem
	// Lower and Upper bound the box.
	Lower, Upper []float64
	// Samples counts the steps of the logs that were used, and Mean is their mean w. With models both are zero.
	Samples int
	Mean    []float64
	// Risk bounds the chance that the next w falls outside the box, on average over logs. Risk95 bounds it for 95% of
	// logs. Both take the w as independent draws from one distribution, and give no credit for the margin.
	// With models both are 0.
	Risk, Risk95 float64
	// Warnings say, in sentences, why the box may be too large or not to be trusted.
	Warnings []string
}

// FitDisturbance returns the smallest box that holds the origin and every w of the logs, where Ew = x⁺ − Ax − Bu.
// Each side moves out by margin times half the width that the samples span: 0.1 makes that 10% wider.
// It is an ErrAssumption if E cannot explain the logs.
func (p Problem) FitDisturbance(margin float64, logs ...Log) (DisturbanceFit, error) {
	if err := p.check(); err != nil {
		return DisturbanceFit{}, err
	}
	runs := make([]identify.Log, len(logs))
	for i, l := range logs {
		runs[i] = identify.Log{States: l.States, Inputs: l.Inputs, Path: l.path, Lines: l.lines, Period: l.period}
	}
	fit, err := identify.FromLogs(p.plantToIdentify(), margin, runs)
	if err != nil {
		return DisturbanceFit{}, classifyFit(err)
	}
	return p.withFit(fit)
}

// CoverModels returns a box W that holds the problem's own W plus the mismatch (Aᵢ − A)x + (Bᵢ − B)u of each model,
// for all x and u within the limits. The guarantee then covers every plant whose [A B] is a weighted mean of the
// models' and the problem's, even one that changes from step to step. With Ts that is the continuous-time [A B].
//
// Only A and B of a model are used; Problem.With makes one. If E cannot carry the mismatch, the new problem has no E.
// It is an ErrAssumption if the mismatch grows with a signal that has no limit.
func (p Problem) CoverModels(models ...Problem) (DisturbanceFit, error) {
	if err := p.check(); err != nil {
		return DisturbanceFit{}, err
	}
	corners := make([]identify.Model, len(models))
	for i, model := range models {
		if err := model.check(); err != nil {
			return DisturbanceFit{}, fmt.Errorf("model %d: %w", i+1, err)
		}
		corners[i] = model.plantToIdentify().Model
	}
	limits, err := p.statesAndInputs()
	if err != nil {
		return DisturbanceFit{}, classify(err)
	}
	box, err := identify.FromModels(p.plantToIdentify(), limits, corners)
	if err != nil {
		return DisturbanceFit{}, classifyFit(err)
	}
	return p.withFit(identify.Fit{Box: box})
}

func (p Problem) plantToIdentify() identify.Plant {
	s := &p.spec
	a, b := p.Dynamics()
	return identify.Plant{
		Model:       identify.Model{A: a, B: b, Delay: s.Delay, Ts: s.Ts, ContinuousA: s.A, ContinuousB: s.B},
		E:           s.E,
		W:           s.W,
		X0:          s.X0,
		U0:          s.U0,
		StateLabels: p.StateLabels(),
		InputLabels: p.InputLabels(),
	}
}

// statesAndInputs returns the set of the (x, u) that the limits allow.
func (p Problem) statesAndInputs() (geom.Polyhedron, error) {
	normals, offsets := p.actingLimits()
	if len(offsets) == 0 {
		n, m := p.Dims()
		return geom.Universe(n + m), nil
	}
	return geom.FromHalfspaces(normals, offsets)
}

// withFit returns a fit together with the problem that has its box.
func (p Problem) withFit(fit identify.Fit) (DisturbanceFit, error) {
	box, err := geom.FromBounds(fit.Lower, fit.Upper)
	if err != nil {
		return DisturbanceFit{}, classify(fmt.Errorf("the new W: %w", err))
	}
	problem, err := p.With(func(s *Spec) {
		s.W = box
		s.E = fit.E
	})
	if err != nil {
		return DisturbanceFit{}, classify(fmt.Errorf("the new W: %w", err))
	}
	return DisturbanceFit{
		Problem:  problem,
		Lower:    fit.Lower,
		Upper:    fit.Upper,
		Samples:  fit.Samples,
		Mean:     fit.Mean,
		Risk:     fit.Risk,
		Risk95:   fit.Risk95,
		Warnings: fit.Warnings,
	}, nil
}

// classifyFit is classify for the errors of package identify.
func classifyFit(err error) error {
	switch {
	case errors.Is(err, identify.ErrInvalid):
		return kindError{ErrInvalid, err}
	case errors.Is(err, identify.ErrAssumption):
		return kindError{ErrAssumption, err}
	case errors.Is(err, identify.ErrLimit):
		return kindError{ErrLimit, err}
	}
	return classify(err)
}

// Table has a row for each entry of w, with its bounds and, from logs, its mean.
func (f DisturbanceFit) Table() table.Table {
	columns := []table.Column{
		table.Strings("disturbance", symbols("w", len(f.Lower))),
		table.Floats("lower", f.Lower),
		table.Floats("upper", f.Upper),
	}
	if f.Mean != nil {
		columns = append(columns, table.Floats("mean", f.Mean))
	}
	return mustTable("The box W", columns...)
}

// String gives the box, what it promises, and the warnings.
func (f DisturbanceFit) String() string {
	if f.Lower == nil {
		return "DisturbanceFit (zero value)"
	}
	promise := "It covers the old W and every plant between the models, within the limits."
	if f.Samples > 0 {
		promise = fmt.Sprintf("It covers %s. "+
			"If disturbances are independent and go on as in the log, the chance that the next one\n"+
			"falls outside is at most %.3g%% on average, and at most %.3g%% with 95%% confidence.",
			plural(f.Samples, "step"), 100*f.Risk, 100*f.Risk95)
	}
	lines := []string{f.Table().String(), "", promise}
	for _, warning := range f.Warnings {
		lines = append(lines, "Warning: "+warning)
	}
	return strings.Join(lines, "\n")
}
