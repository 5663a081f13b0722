package tubempc

import (
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
)

// WholeTerminal returns X_T in all its variables: the state, then with rates the last input, and then with setpoints
// the m coordinates θ of the plan's steady state. [TubeSets.Terminal] is its slice where all but the state are the
// Origin's. It is the zero Polyhedron if the problem has no terminal set.
//
// The steady state and its input, stacked, are the problem's Origin plus steady·θ. Without setpoints, steady is nil.
func (s TubeSets) WholeTerminal() (set geom.Polyhedron, steady *mat.Dense, err error) {
	if err := s.check(); err != nil {
		return geom.Polyhedron{}, nil, err
	}
	if size := s.problem.plannedStates(); s.problem.isProved() { // with setpoints, that of the operating point
		if set, err = s.problem.provedTerminal(size); err == nil {
			set, err = absolute(set, s.design.StageOrigin()[:size])
		}
		return set, nil, classify(err)
	}
	if given := s.problem.spec.Terminal; given.Dim() != 0 {
		return given, nil, nil
	}
	set = s.TerminalConstruction().Set()
	if !s.problem.Tracks() || set.Dim() == 0 {
		set, err = absolute(set, s.design.StageOrigin()[:s.problem.plannedStates()])
		return set, nil, classify(err)
	}

	// The construction is about the steady state q_s = Bθ, so its row a·(q − q_s) + b·θ is a·q + (b − B'a)·θ.
	n, m := s.problem.Dims()
	basis, planned := s.design.Steady.Basis, set.Dim()-m
	rows, err := halfspacesOf(set)
	if err != nil {
		return geom.Polyhedron{}, nil, err
	}
	rows.Normals = linalg.CloneRows(rows.Normals)
	for _, normal := range rows.Normals {
		floats.Sub(normal[planned:], linalg.Apply(basis.Slice(0, planned, 0, m).T(), normal[:planned]))
	}
	steady = &mat.Dense{}
	steady.Stack(basis.Slice(0, n, 0, m), basis.Slice(planned, planned+m, 0, m))
	if set, err = rows.Set(set.Dim()); err == nil {
		set, err = absolute(set, s.design.StageOrigin()[:planned])
	}
	return set, steady, classify(err)
}
