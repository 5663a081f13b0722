package tubempc

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/csvfile"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/identify"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc/table"
)

// Log is one run of a plant: the state at each step, and the input given there, in absolute units.
// The last input may be left out.
// NaN marks a missing value, and the steps that need it are not used.
type Log struct {
	States, Inputs [][]float64
	// MeasuredDisturbances has the d beside each input. A problem with Bd needs it.
	MeasuredDisturbances [][]float64

	path   string
	lines  []int
	period float64 // of the file's clock, or 0
}

// LoadLog reads a log from a CSV file, as spreadsheets save it or as a trajectory's table does.
// A header names the columns x1, …, u1, …, d1, … or as the problem does.
// docs/real-plants.md has the details.
func (p Problem) LoadLog(path string) (Log, error) {
	if err := p.checkForFit(); err != nil {
		return Log{}, err
	}
	n, m := p.Dims()
	states := csvfile.Vector{Symbol: "x", Len: n, Names: p.spec.StateNames, Units: p.spec.StateUnits}
	inputs := csvfile.Vector{Symbol: "u", Len: m, Names: p.spec.InputNames, Units: p.spec.InputUnits}
	vectors := []csvfile.Vector{states, inputs}
	if s := &p.spec; s.Bd != nil {
		vectors = append(
			vectors,
			csvfile.Vector{
				Symbol: "d",
				Len:    s.disturbanceCount(),
				Names:  s.DisturbanceNames,
				Units:  s.DisturbanceUnits,
			},
		)
	}
	return load(path, csvfile.MaxBytes, func(data []byte) (Log, error) {
		file, err := csvfile.ParseLog(data, vectors...)
		if err != nil {
			return Log{}, kindError{ErrInvalid, err}
		}
		log := Log{path: path, lines: file.Lines, period: file.Period}
		for _, row := range file.Rows {
			log.States = append(log.States, row[:n:n])
			log.Inputs = append(log.Inputs, row[n:n+m:n+m])
			if p.spec.Bd != nil {
				log.MeasuredDisturbances = append(log.MeasuredDisturbances, row[n+m:])
			}
		}
		return log, nil
	})
}

// checkForFit refuses a problem whose state cannot be logged or compared.
func (p Problem) checkForFit() error {
	if err := p.check(); err != nil {
		return err
	}
	if p.nonlinear != nil {
		return fail(ErrInvalid, "fitting W needs a linear model to take the residuals from, "+
			"and this plant has dynamics. Give W yourself, or fit it on the problem that Linearize (linearize) gives")
	}
	if p.spec.Transfer != nil {
		return fail(ErrInvalid, "fitting W needs the plant's states, and transfer functions have none that can be "+
			"measured or limited. Give W yourself, as bounds on what is added to each input, "+
			"or state the plant by A and B in states that you can log")
	}
	return nil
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

// FitDisturbance returns the smallest box that holds the origin and every w of the logs. Ew is what x⁺ differs
// from the model by, with its operating point, its drift and the logged d.
// Each side moves out by margin times half the width that the samples span: 0.1 makes that 10% wider.
// It is an ErrAssumption if E cannot explain the logs.
func (p Problem) FitDisturbance(margin float64, logs ...Log) (DisturbanceFit, error) {
	if err := p.checkForFit(); err != nil {
		return DisturbanceFit{}, err
	}
	runs := make([]identify.Log, len(logs))
	for i, l := range logs {
		runs[i] = identify.Log{
			States: l.States, Inputs: l.Inputs, Disturbances: l.MeasuredDisturbances,
			Path: l.path, Lines: l.lines, Period: l.period,
		}
	}
	fit, err := identify.FromLogs(p.plantToIdentify(), margin, runs)
	if err != nil {
		return DisturbanceFit{}, classifyFit(err)
	}
	return p.withFit(fit)
}

// CoverModels returns a box W that holds the problem's own W plus what each model differs from the problem by, for all
// x, u and d within the limits. The guarantee then covers every plant that is a weighted mean of the models and the
// problem, even one that changes from step to step. With Ts that is the mean in continuous time.
//
// Of a model, A, B, Bd, the operating point and the drift are used; Problem.With makes one. Without an operating point
// and a drift, its mismatch is (Aᵢ − A)x + (Bᵢ − B)u + (Bdᵢ − Bd)d in the absolute signals. Without Bd it has the
// problem's. If E cannot carry the mismatch, the new problem has no E.
//
// It is an ErrAssumption if the mismatch grows with a signal that has no limit, and a warning if it has only soft ones.
func (p Problem) CoverModels(models ...Problem) (DisturbanceFit, error) {
	if err := p.checkForFit(); err != nil {
		return DisturbanceFit{}, err
	}
	corners := make([]identify.Model, len(models))
	for i, model := range models {
		if err := model.checkForFit(); err != nil {
			return DisturbanceFit{}, fmt.Errorf("model %d: %w", i+1, err)
		}
		corners[i] = model.plantToIdentify().Model
		if !model.spec.OperatingPoint.isGiven() && model.spec.Drift == nil {
			corners[i].Point = nil
		}
	}
	hard, err := p.signalsWithin(false)
	if err != nil {
		return DisturbanceFit{}, classify(err)
	}
	all, err := p.signalsWithin(true)
	if err != nil {
		return DisturbanceFit{}, classify(err)
	}
	box, err := identify.FromModels(p.plantToIdentify(), identify.Limits{Hard: hard, All: all}, corners)
	if err != nil {
		return DisturbanceFit{}, classifyFit(err)
	}
	return p.withFit(identify.Fit{Box: box})
}

func (p Problem) plantToIdentify() identify.Plant {
	s := &p.spec
	asPoint := func(o OperatingPoint) identify.Point {
		if s.Bd == nil { // then d does not move the state
			o.D = nil
		}
		return identify.Point{X: o.X, U: o.U, D: o.D}
	}
	a, b := p.Dynamics()
	point := asPoint(s.OperatingPoint.filled(p.form))
	seconds, _ := secondsIn(s.TimeUnit)
	plant := identify.Plant{
		Model: identify.Model{
			A: a, B: b, Delay: s.Delay, Ts: s.Ts,
			StatedA: s.A, StatedB: s.B, StatedBd: s.Bd, Drift: s.Drift, Point: &point,
		},
		Steady:      asPoint(p.Origin()),
		Bd:          p.bd,
		E:           s.E,
		Bw:          s.Bw,
		W:           s.W,
		X0:          s.X0,
		U0:          s.U0,
		TimeUnit:    s.TimeUnit,
		UnitSeconds: seconds,
		StateLabels: p.StateLabels(),
		InputLabels: p.InputLabels(),
	}
	if s.Bd != nil {
		plant.DisturbanceLabels = p.DisturbanceLabels()
	}
	return plant
}

// signalsWithin returns the deviations of (x, u) from the origin, and with Bd those of d, that the limits allow at some
// step of the scenario.
func (p Problem) signalsWithin(withSoft bool) (geom.Polyhedron, error) {
	n, m := p.Dims()
	forecast := &p.form.Forecast
	size := n + m + forecast.Disturbances()
	var normals [][]float64
	var offsets []float64
	for i, l := range p.form.Limits {
		offset := l.Room + p.widening(i)
		if l.Set != formulate.RateSet && (withSoft || !l.IsSoft()) && !math.IsInf(offset, 1) {
			normals = append(normals, slices.Concat(l.State, l.Input, l.Disturbance))
			offsets = append(offsets, offset)
		}
	}
	for j := range forecast.Lower {
		normals = append(normals, linalg.Axis(size, n+m+j, -1), linalg.Axis(size, n+m+j, 1))
		offsets = append(offsets, -forecast.Lower[j], forecast.Upper[j])
	}
	kept := size
	if p.spec.Bd == nil {
		kept = n + m
	}
	if normals == nil {
		return geom.Universe(kept), nil
	}
	set, err := geom.FromHalfspaces(normals, offsets)
	if err != nil || kept == size {
		return set, err
	}
	coordinates := make([]int, kept)
	for i := range coordinates {
		coordinates[i] = i
	}
	return set.Project(coordinates...)
}

// widening returns the most that the scenario's bounds add to the offset of a limit.
func (p Problem) widening(limit int) (most float64) {
	for _, c := range p.columns {
		if i := slices.Index(c.Limits, limit); i >= 0 {
			for _, bound := range p.spec.Scenario[c.Name] {
				most = max(most, c.Factors[i]*bound-p.form.Limits[limit].Bound)
			}
		}
	}
	return most
}

// withFit returns a fit together with the problem that has its box.
func (p Problem) withFit(fit identify.Fit) (DisturbanceFit, error) {
	box, err := geom.FromBounds(fit.Lower, fit.Upper)
	if err != nil {
		return DisturbanceFit{}, classify(fmt.Errorf("the new W: %w", err))
	}
	problem, err := p.With(func(s *Spec) {
		s.W = box
		if fit.E == nil {
			s.E, s.Bw = nil, nil
		}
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
