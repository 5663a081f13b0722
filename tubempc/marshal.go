package tubempc

import (
	"errors"
	"maps"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/explicit"
	"github.com/tubempc/tubempc/internal/aladin"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/saved"
)

// This file lists the fields of each saved value under their keys, which never change. Package saved has the layouts.

var errMisfit = errors.New("its parts do not fit together")

func hasShape(m *mat.Dense, rows, columns int) bool {
	return m != nil && m.RawMatrix().Rows == rows && m.RawMatrix().Cols == columns
}

func (p *Problem) fields(r *saved.Record) {
	s := &p.stated
	r.Text("name", &s.Name)
	r.Text("description", &s.Description)
	r.Text("source", &s.Source)
	for _, f := range s.matrices() {
		r.Matrix(f.key, f.value)
	}
	for _, f := range s.sets() {
		r.Set(f.key, f.value)
	}
	for _, f := range s.labels() {
		r.Texts(f.key, f.value)
	}
	for _, f := range s.vectors() {
		bindWithNulls(r, f.key, f.value, strings.HasPrefix(f.key, "point."))
	}
	r.Float("Ts", &s.Ts)
	r.Text("timeUnit", &s.TimeUnit)
	r.Bool("stageP", &s.StageP)
	r.Int("controlHorizon", &s.ControlHorizon)
	r.Int("preview", &s.Preview)
	s.transferFields(r)
	s.scenarioFields(r)
	s.dynamicsFields(r)
	r.Float("epsilon", &s.Epsilon)
	r.Int("N", &s.N)
	r.Int("delay", &s.Delay)
	r.Int("tube", (*int)(&s.Tube))
	r.Bool("noTerminal", &s.NoTerminal)
	saved.List(r, "setpoints", &s.Setpoints, func(prefix string, setpoint *Setpoint) {
		r.Int(prefix+"step", &setpoint.Step)
		bindWithNulls(r, prefix+"value", &setpoint.Value, true)
	})
	s.modelFields(r)
	p.model.fields(r)
}

// bindWithNulls binds a vector. If it may have NaN for null, which no saved number can be, +Inf stands for that.
func bindWithNulls(r *saved.Record, key string, v *[]float64, hasNulls bool) {
	stored := slices.Clone(*v)
	for i, value := range stored {
		if hasNulls && math.IsNaN(value) {
			stored[i] = math.Inf(1)
		}
	}
	r.Floats(key, &stored)
	if !r.Loading() {
		return
	}
	for i, value := range stored {
		if hasNulls && math.IsInf(value, 1) {
			stored[i] = math.NaN()
		}
	}
	*v = stored
}

func (m *model) fields(r *saved.Record) {
	r.Dense("sampledA", &m.a)
	r.Dense("sampledB", &m.b)
	r.Dense("sampledBd", &m.bd)
	r.Dense("sampledBw", &m.bw)
	r.Floats("sampledDrift", &m.drift)
	r.Dense("realizedC", &m.c)
	r.Dense("realizedD", &m.d)
	r.Dense("realizedCm", &m.cm)
	r.Int("realizedDelay", &m.delay)
	r.Floats("center", &m.center)
	r.Floats("solvedPoint", &m.point)
	r.Floats("remainderLower", &m.remainderLower)
	r.Floats("remainderUpper", &m.remainderUpper)
}

func (s *Spec) transferFields(r *saved.Record) {
	saved.List(r, "transfer", &s.Transfer, func(prefix string, row *[]TransferFunction) {
		saved.List(r, prefix+"row", row, func(prefix string, f *TransferFunction) {
			listed := true // a function that is 0 has no other key, and a list is no longer than its keys
			r.Bool(prefix+"listed", &listed)
			r.Floats(prefix+"num", &f.Num)
			r.Floats(prefix+"den", &f.Den)
			r.Float(prefix+"delay", &f.Delay)
		})
	})
}

func (s *Spec) scenarioFields(r *saved.Record) {
	names := slices.Sorted(maps.Keys(s.Scenario))
	r.Texts("scenario", &names)
	if r.Loading() {
		s.Scenario = Scenario{}
	}
	for _, name := range names {
		values := s.Scenario[name]
		r.Floats("scenario."+name, &values)
		if r.Loading() {
			s.Scenario[name] = values
		}
	}
}

// MarshalBinary encodes the problem, with a version and a checksum.
func (p Problem) MarshalBinary() ([]byte, error) {
	if err := p.check(); err != nil {
		return nil, err
	}
	return saved.Encode(saved.Problem, p.fields)
}

// UnmarshalBinary decodes the result of MarshalBinary.
func (p *Problem) UnmarshalBinary(data []byte) error { return assign(p, data, decodeProblem) }

func decodeProblem(data []byte) (Problem, error) {
	var p Problem
	return saved.Decode(saved.Problem, data, p.fields, func() (Problem, error) {
		if p.a == nil {
			return Problem{}, errMisfit
		}
		p.stated = p.stated.clone()
		err := p.complete()
		return p, err
	})
}

type savedSets struct {
	problem  Problem
	computed formulate.Computed
}

func (s *savedSets) fields(r *saved.Record) {
	r.Part("problem", &s.problem, true)
	r.Design(&s.computed, s.problem.formulation(), s.problem.spec.N)
}

// MarshalBinary encodes the sets and their problem, with a version and a checksum.
func (s TubeSets) MarshalBinary() ([]byte, error) {
	if err := s.check(); err != nil {
		return nil, err
	}
	return saved.Encode(saved.Sets, (&savedSets{s.problem, s.design.Computed}).fields)
}

// UnmarshalBinary decodes the result of MarshalBinary.
func (s *TubeSets) UnmarshalBinary(data []byte) error { return assign(s, data, decodeSets) }

func decodeSets(data []byte) (TubeSets, error) {
	var s savedSets
	return saved.Decode(saved.Sets, data, s.fields, func() (TubeSets, error) {
		if err := s.problem.check(); err != nil {
			return TubeSets{}, err
		}
		return s.problem.setsOf(formulate.Restore(*s.problem.form, s.computed))
	})
}

type savedStageMap struct {
	sets TubeSets
	maps []byte
}

func (s *savedStageMap) fields(r *saved.Record) {
	r.Part("sets", &s.sets, true)
	r.Bytes("maps", &s.maps)
}

// MarshalBinary encodes the maps and their sets, with a version and a checksum.
func (m ExplicitStageMap) MarshalBinary() ([]byte, error) {
	if err := m.check(); err != nil {
		return nil, err
	}
	encoded, err := m.maps.MarshalBinary()
	if err != nil {
		return nil, err
	}
	return saved.Encode(saved.StageMap, (&savedStageMap{m.sets, encoded}).fields)
}

// UnmarshalBinary decodes the result of MarshalBinary.
func (m *ExplicitStageMap) UnmarshalBinary(data []byte) error { return assign(m, data, decodeStageMap) }

func decodeStageMap(data []byte) (ExplicitStageMap, error) {
	var s savedStageMap
	return saved.Decode(saved.StageMap, data, s.fields, func() (ExplicitStageMap, error) {
		if err := s.sets.check(); err != nil {
			return ExplicitStageMap{}, err
		}
		maps, err := aladin.LoadMaps(s.sets.design.Model, s.maps)
		return ExplicitStageMap{s.sets, maps}, err
	})
}

type savedController struct {
	version      int
	sets         TubeSets
	law          explicit.Map
	settings     settings
	maps, memory []byte
}

func (s *savedController) fields(r *saved.Record) {
	s.version = r.Version
	r.Part("sets", &s.sets, true)
	r.Part("law", &s.law, s.settings.method == Explicit)
	r.Bytes("maps", &s.maps)
	r.Bytes("memory", &s.memory)
	r.Int("method", (*int)(&s.settings.method))
	r.Int("horizon", &s.settings.horizon)
	r.Int("iterations", &s.settings.iterations)
	r.Int("budget", &s.settings.budget)
	r.Int("workers", &s.settings.workers)
	r.Float("rho", &s.settings.rho)
	r.Float("gamma", &s.settings.gamma)
	r.Bool("exactGuess", &s.settings.exactGuess)
	r.Bool("recover", &s.settings.recover)
	r.Bool("offsetFree", &s.settings.offsetFree)
}

// MarshalBinary encodes the controller with all that it needs and remembers, with a version and a checksum.
func (c Controller) MarshalBinary() ([]byte, error) {
	if err := c.check(); err != nil {
		return nil, err
	}
	if c.Method() == Custom {
		return nil, fail(ErrInvalid, "the controller %q runs a Law, which is code and cannot be saved. "+
			"Save its Problem, and call NewController again after loading that", c.core.name)
	}
	s := savedController{sets: c.core.sets, law: c.core.law, settings: c.core.settings, memory: c.memory}
	if c.core.maps != nil {
		var err error
		if s.maps, err = c.core.maps.MarshalBinary(); err != nil {
			return nil, err
		}
	}
	return saved.Encode(saved.Controller, s.fields)
}

// UnmarshalBinary decodes the result of MarshalBinary.
func (c *Controller) UnmarshalBinary(data []byte) error { return assign(c, data, decodeController) }

func decodeController(data []byte) (Controller, error) {
	var s savedController
	return saved.Decode(saved.Controller, data, s.fields, s.controller)
}

// controller checks the saved parts against each other, and goes on from the saved memory.
func (s *savedController) controller() (Controller, error) {
	chosen, err := s.sets.settings(s.settings.options())
	if err != nil {
		return Controller{}, err
	}
	design := s.sets.design
	parameters, inputs := s.law.Dims()
	lawFits := parameters == len(s.sets.problem.parameters()) && inputs == design.Model.Inputs
	if chosen.method == Explicit && !lawFits || design.DependsOnHorizon() && design.Horizon != chosen.horizon {
		return Controller{}, errMisfit
	}
	shared := &core{sets: s.sets, law: s.law, settings: chosen}
	if len(s.maps) > 0 {
		if shared.maps, err = aladin.LoadMaps(design.Model, s.maps); err != nil {
			return Controller{}, err
		}
	}
	c, err := shared.start()
	if err != nil || len(s.memory) == 0 {
		return c, err
	}
	e, err := c.borrow()
	if err != nil {
		return Controller{}, err
	}
	if err := e.read(s.memory, s.version); err != nil {
		return Controller{}, err
	}
	return e.controller(), nil
}
