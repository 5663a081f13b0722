package tubempc

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/problemfile"
	"github.com/tubempc/tubempc/internal/store"
	"github.com/tubempc/tubempc/internal/transfer"
)

// Load reads a problem file, as docs/problem-file.md describes it, or a saved Problem.
func Load(path string) (Problem, error) { return load(path, problemfile.MaxBytes, Parse) }

// Parse is Load for the content of a file.
func Parse(data []byte) (p Problem, err error) {
	if store.IsSealed(data) {
		return decodeProblem(data)
	}
	file, err := problemfile.Parse(data)
	if err != nil {
		return Problem{}, classify(err)
	}
	spec, err := specFromFile(file)
	if err != nil {
		return Problem{}, classify(err)
	}
	return NewProblem(spec)
}

// MarshalJSON returns the problem file. Boxes are written by their bounds, and other sets by their halfspaces.
func (p Problem) MarshalJSON() ([]byte, error) {
	if err := p.check(); err != nil {
		return nil, err
	}
	file, err := fileFromSpec(p.Spec())
	if err != nil {
		return nil, err
	}
	return problemfile.Format(file), nil
}

// UnmarshalJSON is Parse.
func (p *Problem) UnmarshalJSON(data []byte) error { return assign(p, data, Parse) }

func specFromFile(f problemfile.File) (Spec, error) {
	var s Spec
	for _, field := range pairFields(&s, &f) {
		field.toSpec()
	}
	for _, set := range pairSets(&s, &f) {
		if err := set.toSpec(); err != nil {
			return Spec{}, fmt.Errorf("%s: %w", set.key, err)
		}
	}
	if f.Growing {
		s.Tube = Growing
	}
	if f.Proved {
		s.Tube = Proved
	}
	s.readModels(&f)
	return s, nil
}

func fileFromSpec(s Spec) (problemfile.File, error) {
	f := problemfile.File{Proved: s.Tube == Proved, Growing: s.Tube == Growing}
	s.writeModels(&f)
	for _, field := range pairFields(&s, &f) {
		field.toFile()
	}
	for _, set := range pairSets(&s, &f) {
		if err := set.toFile(); err != nil {
			return problemfile.File{}, err
		}
	}
	return f, nil
}

// fieldPair copies between a field of a Spec and that of a file.
type fieldPair struct{ toSpec, toFile func() }

// pairFields lists all fields but the sets and the tube. One list serves both ways, so what is read is also written.
func pairFields(s *Spec, f *problemfile.File) []fieldPair {
	return []fieldPair{
		pairSame(&s.Name, &f.Name),
		pairSame(&s.Description, &f.Description),
		pairSame(&s.Source, &f.Source),
		pairSame(&s.StateNames, &f.StateNames),
		pairSame(&s.StateUnits, &f.StateUnits),
		pairSame(&s.InputNames, &f.InputNames),
		pairSame(&s.InputUnits, &f.InputUnits),
		pairSame(&s.OutputNames, &f.OutputNames),
		pairSame(&s.OutputUnits, &f.OutputUnits),
		pairSame(&s.DisturbanceNames, &f.DisturbanceNames),
		pairSame(&s.DisturbanceUnits, &f.DisturbanceUnits),
		pairSame(&s.TimeUnit, &f.TimeUnit),

		pairMatrix(&s.A, &f.A),
		pairMatrix(&s.B, &f.B),
		pairMatrix(&s.C, &f.C),
		pairMatrix(&s.D, &f.D),
		pairMatrix(&s.E, &f.E),
		pairMatrix(&s.Bw, &f.Bw),
		pairMatrix(&s.Bd, &f.Bd),
		pairMatrix(&s.Dd, &f.Dd),
		pairMatrix(&s.Cm, &f.Cm),
		pairTransfer(&s.Transfer, &f.Transfer),
		pairSame(&s.Ts, &f.Ts),
		pairSame(&s.Dynamics, &f.Dynamics),
		pairSame(&s.Parameters, &f.Parameters),
		pairSame(&s.Guess, &f.Guess),
		pairSame(&s.Delay, &f.Delay),
		pairSame(&s.Drift, &f.Drift),
		pairSame((*problemfile.OperatingPoint)(&s.OperatingPoint), &f.OperatingPoint),
		pairSame((*problemfile.DisturbanceBounds)(&s.MeasuredDisturbance), &f.MeasuredDisturbance),

		pairMatrix(&s.Q, &f.Q),
		pairMatrix(&s.R, &f.R),
		pairMatrix(&s.S, &f.S),
		pairMatrix(&s.DR, &f.DR),
		pairMatrix(&s.OutputWeight, &f.OutputWeight),
		pairMatrix(&s.SetpointWeight, &f.SetpointWeight),
		pairMatrix(&s.P, &f.P),
		pairSame(&s.StageP, &f.StageP),

		pairMatrix(&s.K, &f.K),
		pairMatrix(&s.L, &f.L),
		pairSame(&s.N, &f.N),
		pairSame(&s.ControlHorizon, &f.ControlHorizon),
		pairSame(&s.Preview, &f.Preview), // WholeHorizon is the same number in both
		pairSame(&s.NoTerminal, &f.NoTerminal),
		pairSame(&s.Epsilon, &f.Epsilon),

		pairSame(&s.X0, &f.X0),
		pairSame(&s.U0, &f.U0),
		pairSetpoints(&s.Setpoints, &f.Setpoints),
		pairSame((*map[string][]float64)(&s.Scenario), &f.Scenario),
	}
}

func pairSame[T any](spec, file *T) fieldPair {
	return fieldPair{
		toSpec: func() { *spec = *file },
		toFile: func() { *file = *spec },
	}
}

func pairMatrix(spec *mat.Matrix, file *[][]float64) fieldPair {
	return fieldPair{
		toSpec: func() { *spec = linalg.FromRows(*file) },
		toFile: func() { *file = linalg.Rows(*spec) },
	}
}

func pairSetpoints(spec *[]Setpoint, file *[]problemfile.Setpoint) fieldPair {
	return fieldPair{
		toSpec: func() {
			for _, setpoint := range *file {
				*spec = append(*spec, Setpoint(setpoint))
			}
		},
		toFile: func() {
			for _, setpoint := range *spec {
				*file = append(*file, problemfile.Setpoint(setpoint))
			}
		},
	}
}

func pairTransfer(spec *[][]TransferFunction, file *[][]transfer.Function) fieldPair {
	return fieldPair{
		toSpec: func() {
			*spec = convertRows(*file, func(f transfer.Function) TransferFunction { return TransferFunction(f) })
		},
		toFile: func() {
			*file = convertRows(*spec, func(f TransferFunction) transfer.Function { return transfer.Function(f) })
		},
	}
}

func convertRows[From, To any](rows [][]From, convert func(From) To) (converted [][]To) {
	for i, row := range rows {
		converted = append(converted, make([]To, len(row)))
		for j, entry := range row {
			converted[i][j] = convert(entry)
		}
	}
	return converted
}

// setPair is a set of a Spec with its softness, and that of a file.
type setPair struct {
	key  string
	set  *geom.Polyhedron
	soft *Softness
	file **problemfile.Set
}

func pairSets(s *Spec, f *problemfile.File) []setPair {
	hard := new(Softness) // a file has no weights for these sets
	return []setPair{
		{"X", &s.X, &s.SoftX, &f.X},
		{"U", &s.U, hard, &f.U},
		{"W", &s.W, hard, &f.W},
		{"Y", &s.Y, &s.SoftY, &f.Y},
		{"XU", &s.XU, &s.SoftXU, &f.XU},
		{"dU", &s.DU, &s.SoftDU, &f.DU},
		{"V", &s.V, hard, &f.V},
		{"terminal", &s.Terminal, hard, &f.Terminal},
	}
}

func (p setPair) toSpec() (err error) {
	switch given := *p.file; {
	case given == nil:
	case given.Vertices != nil:
		p.soft.ByRow = given.Soft
		*p.set, err = geom.FromVertices(given.Vertices)
	case given.Normals != nil:
		p.soft.ByRow = given.Soft
		*p.set, err = geom.FromHalfspaces(given.Normals, given.Offsets)
	default:
		p.soft.ByCoordinate = given.Soft
		*p.set, err = geom.FromBounds(given.Lower, given.Upper)
	}
	return err
}

func (p setPair) toFile() error {
	rows, err := halfspacesOf(*p.set)
	if err != nil {
		return err
	}
	// A set with no rows is left out, but for these two, where it is not the same as none.
	mattersWithoutRows := p.set.Dim() != 0 && (p.key == "dU" || p.key == "terminal")
	if len(rows.Offsets) > 0 || mattersWithoutRows {
		*p.file = fileSet(rows, p.set.Dim(), *p.soft)
	}
	return nil
}

// fileSet returns a box if that says the same as the rows, soft ones included, and else the rows.
func fileSet(rows ocp.Halfspaces, dim int, soft Softness) *problemfile.Set {
	box, merged := fileBox(rows, dim)
	switch {
	case linalg.IsZero(soft.ByCoordinate) && linalg.IsZero(soft.ByRow):
		if box != nil {
			return box
		}
		return &problemfile.Set{Normals: rows.Normals, Offsets: rows.Offsets}
	case box != nil && !merged && len(soft.ByRow) <= 1: // two soft rows on one side both cost, so neither may go
		box.Soft = slices.Concat(soft.ByCoordinate, soft.ByRow)
		return box
	case len(soft.ByCoordinate) <= 1:
		return &problemfile.Set{
			Normals: rows.Normals,
			Offsets: rows.Offsets,
			Soft:    slices.Concat(soft.ByCoordinate, soft.ByRow),
		}
	}
	weights := make([]float64, len(rows.Normals))
	for i, normal := range rows.Normals {
		if j := slices.IndexFunc(normal, func(a float64) bool { return a != 0 }); j >= 0 {
			weights[i] = soft.ByCoordinate[j]
		}
	}
	return &problemfile.Set{Normals: rows.Normals, Offsets: rows.Offsets, Soft: weights}
}

// fileBox returns the rows as bounds, or nil unless each is ±1 times a coordinate.
// It also reports whether two rows were merged into one bound.
func fileBox(rows ocp.Halfspaces, dim int) (box *problemfile.Set, merged bool) {
	box = &problemfile.Set{
		Lower: slices.Repeat([]float64{math.Inf(-1)}, dim),
		Upper: slices.Repeat([]float64{math.Inf(1)}, dim),
	}
	for i, normal := range rows.Normals {
		j := slices.IndexFunc(normal, func(a float64) bool { return math.Abs(a) == 1 })
		if j < 0 || floats.Norm(normal, 1) != 1 {
			return nil, false
		}
		if normal[j] > 0 {
			merged = merged || !math.IsInf(box.Upper[j], 1)
			box.Upper[j] = min(box.Upper[j], rows.Offsets[i])
		} else {
			merged = merged || !math.IsInf(box.Lower[j], -1)
			box.Lower[j] = max(box.Lower[j], 0-rows.Offsets[i]) // not −offset, which would make −0
		}
	}
	return box, merged
}
