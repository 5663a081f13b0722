package tubempc

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/problemfile"
	"github.com/tubempc/tubempc/internal/saved"
	"github.com/tubempc/tubempc/internal/uncertain"
)

// Model is an A and a B, as a term or a vertex of an uncertain plant. With Ts they are continuous-time.
// In a term, a nil matrix is zero. In a vertex it is the problem's own.
type Model struct {
	Name string
	A, B mat.Matrix
}

// maxTerms and maxModels keep the design to some seconds. Each term adds to the work of every step, too.
const (
	maxTerms  = 64
	maxModels = 256
)

func (s *Spec) isUncertain() bool { return len(s.Uncertain) > 0 || len(s.Models) > 0 }

func (s *Spec) isScaled() bool { return s.isUncertain() && s.Tube == Scaled }

func (s *Spec) modelLists() []field[[]Model] {
	return []field[[]Model]{{"uncertain", &s.Uncertain}, {"models", &s.Models}}
}

func cloneModels(list []Model) (clones []Model) {
	clone := func(m mat.Matrix) mat.Matrix {
		if linalg.Absent(m) {
			return nil
		}
		return linalg.Copy(m)
	}
	for _, model := range list {
		clones = append(clones, Model{model.Name, clone(model.A), clone(model.B)})
	}
	return clones
}

func (s *Spec) checkUncertainty() error {
	if len(s.Uncertain) > maxTerms || len(s.Models) > maxModels {
		return fail(ErrLimit, "the plant has %s and %s, and the limits are %d and %d; merge the small ones into W",
			plural(len(s.Uncertain), "uncertain term"), plural(len(s.Models), "model"), maxTerms, maxModels)
	}
	for _, list := range s.modelLists() {
		for i, model := range *list.value {
			if err := s.checkModel(model, fmt.Sprintf("entry %d of %s", i+1, list.key)); err != nil {
				return err
			}
		}
	}
	return s.checkCombinations()
}

const lumpingCure = `Use "tube": "rigid" or "growing", which lump the uncertainty into W`

// checkCombinations refuses what has no proof together with an uncertain plant.
func (s *Spec) checkCombinations() error {
	changesA := func(model Model) bool { return model.A != nil }
	movesBound := func(column string) bool {
		return strings.HasSuffix(column, ".lower") || strings.HasSuffix(column, ".upper")
	}
	switch {
	case !s.isUncertain():
		return nil
	case s.Transfer != nil:
		return fail(ErrInvalid, "uncertain terms and models need a state of your own; "+
			"give A and B in place of transfer")
	case s.Ts != 0 && (s.Bw != nil || s.Bd != nil) && slices.ContainsFunc(slices.Concat(s.Uncertain, s.Models), changesA):
		return fail(ErrInvalid, "with Ts, an uncertain A also changes how Bw and Bd act over a step, "+
			"which no tube covers. Give E in place of Bw, and sample a plant that has Bd yourself")
	case slices.ContainsFunc(slices.Collect(maps.Keys(s.Scenario)), movesBound):
		return fail(ErrInvalid, "the model error is bounded by fixed limits, so an uncertain plant takes no "+
			"moving ones; leave the bounds out of the scenario")
	case !s.isScaled():
		return nil
	case s.ControlHorizon != 0:
		return fail(ErrInvalid, "the scaled tube follows its gain past N and keeps the limits for all time, "+
			"so it needs no control horizon; make that N")
	case s.V.Dim() != 0:
		return fail(ErrInvalid, "the scaled tube needs the state, and has no proof for an observer. %s, or leave V out",
			lumpingCure)
	case s.NoTerminal || s.Terminal.Dim() != 0:
		return fail(ErrInvalid, "the scaled tube checks the limits for all time, and has no terminal set "+
			"to replace or to drop. %s, or leave terminal out", lumpingCure)
	}
	return nil
}

func (s *Spec) checkModel(model Model, name string) error {
	if model.A == nil && model.B == nil {
		return fail(ErrInvalid, "%s has neither A nor B; give it one, or leave it out", name)
	}
	for _, f := range []struct {
		key       string
		own, like mat.Matrix
	}{{"A", model.A, s.A}, {"B", model.B, s.B}} {
		if f.own == nil {
			continue
		}
		rows, columns := f.own.Dims()
		wantRows, wantColumns := f.like.Dims()
		if rows != wantRows || columns != wantColumns {
			return fail(ErrInvalid, "%s in %s is %d×%d, but must be %d×%d, as the problem's is",
				f.key, name, rows, columns, wantRows, wantColumns)
		}
		if !linalg.Finite(f.own) || mat.Norm(f.own, math.Inf(1)) > maxMagnitude {
			return fail(ErrInvalid, "%s in %s has an entry that is not a finite number below %g",
				f.key, name, maxMagnitude)
		}
	}
	return nil
}

// formulateUncertainty gives a formulation, which has its origin, the set of plants.
func (s *Spec) formulateUncertainty(f *formulate.Spec) error {
	if !s.isUncertain() {
		return nil
	}
	if s.isScaled() && f.Forecast.Taken {
		return fail(ErrInvalid, "the scaled tube has no proof for measured disturbances, preview or a scenario. "+
			"%s, or give a setpoint in place of a reference", lumpingCure)
	}
	n, m := s.B.Dims()
	join := func(a, b mat.Matrix) *mat.Dense {
		var both mat.Dense
		both.Augment(linalg.Padded(a, n, n), linalg.Padded(b, n, m))
		return &both
	}
	set := &uncertain.Set{Nominal: join(s.A, s.B), Ts: s.Ts}
	for i, term := range s.Uncertain {
		set.Terms = append(set.Terms, uncertain.Term{Name: termName(term, i), Matrix: join(term.A, term.B)})
	}
	for _, model := range s.Models {
		set.Models = append(set.Models, join(cmp.Or(model.A, s.A), cmp.Or(model.B, s.B)))
	}
	if point := slices.Concat(f.Origin.State, f.Origin.Input); !linalg.IsZero(point) {
		set.Point = point
	}
	f.Uncertain = set
	return nil
}

func termName(term Model, index int) string {
	if term.Name == "" {
		return fmt.Sprint("term ", index+1)
	}
	return fmt.Sprintf("the term %q", term.Name)
}

// uncertaintyText lists the terms and counts the models.
func (s *Spec) uncertaintyText() string {
	var parts []string
	for i, term := range s.Uncertain {
		parts = append(parts, cmp.Or(term.Name, termName(term, i)))
	}
	if len(s.Models) > 0 {
		parts = append(parts, "the hull of "+plural(len(s.Models), "model"))
	}
	how := "lumped into W"
	if s.Tube == Scaled {
		how = "with a scaled tube"
	}
	return fmt.Sprintf("uncertain, %s: %s", how, strings.Join(parts, ", "))
}

// modelFields binds the terms and the models for saving.
func (s *Spec) modelFields(r *saved.Record) {
	for _, list := range s.modelLists() {
		saved.List(r, list.key, list.value, func(prefix string, model *Model) {
			r.Text(prefix+"name", &model.Name)
			r.Matrix(prefix+"A", &model.A)
			r.Matrix(prefix+"B", &model.B)
		})
	}
}

// readModels takes the terms, the models and the tube that goes with them from a file.
func (s *Spec) readModels(f *problemfile.File) {
	fromFile := func(model problemfile.Model) Model {
		return Model{model.Name, linalg.FromRows(model.A), linalg.FromRows(model.B)}
	}
	s.Uncertain = column(f.Uncertain, fromFile)
	s.Models = column(f.Models, fromFile)
	if f.Scaled {
		s.Tube = Scaled
	}
}

// writeModels is the reverse.
func (s *Spec) writeModels(f *problemfile.File) {
	toFile := func(model Model) problemfile.Model {
		return problemfile.Model{Name: model.Name, A: linalg.Rows(model.A), B: linalg.Rows(model.B)}
	}
	for _, term := range s.Uncertain {
		f.Uncertain = append(f.Uncertain, toFile(term))
	}
	for _, model := range s.Models {
		f.Models = append(f.Models, toFile(model))
	}
	f.Scaled = s.Tube == Scaled
}
