// Package codegen writes a controller as C99, for a microcontroller or for any program that can call C.
// The code has no heap, no recursion and no global mutable state, and needs only math.h and string.h.
// docs/codegen.md has its interface, sizes and times.
//
// The solver is the C in the folder c. [Generate] leaves out what a problem does not use, and adds its data.
// It runs no compiler, so run the self-test before you rely on the code.
package codegen

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/parts"
	"github.com/tubempc/tubempc/internal/searchtree"
	"github.com/tubempc/tubempc/tubempc"
)

// Options are the choices for the code. The zero value gives mpc.h and mpc.c in double precision.
type Options struct {
	// Name replaces mpc in the names of the files, functions, types and macros.
	Name string
	// Float computes in single precision alone. The limits are then tightened by what rounding
	// needs, and a problem that is too ill-conditioned is refused with tubempc.ErrNumerical.
	Float bool
}

// Code is a controller in C, with a README, a self-test, a Python module and a MEX gateway. It is immutable.
type Code struct {
	name    string
	files   map[string]string
	summary string
}

// Generate returns the code of a controller as it was before its first step, with the problem's start as the
// first estimate and its first setpoint. The self-test runs from that start, or else from the origin.
func Generate(ctrl tubempc.Controller, options Options) (Code, error) {
	g, err := newGenerator(ctrl, options)
	if err != nil {
		return Code{}, err
	}
	return g.code()
}

// Files returns the text of each file by its name.
func (c Code) Files() map[string]string { return maps.Clone(c.files) }

// String says what the code needs of a processor.
func (c Code) String() string { return cmp.Or(c.summary, "Code (zero value)") }

func fail(kind error, format string, args ...any) error {
	return fmt.Errorf("%.0w%w", kind, fmt.Errorf(format, args...))
}

// generator holds a controller, and what the C needs to know of it.
type generator struct {
	Options
	*parts.Parts
	Horizon   *ocp.Horizon // that of the Setup
	ctrl      tubempc.Controller
	record    recording // the self-test's loop
	tree      tree      // only for Explicit
	precision precision
	features  features
	data      data
}

func newGenerator(ctrl tubempc.Controller, options Options) (*generator, error) {
	options.Name = cmp.Or(options.Name, defaultName)
	if err := checkName(options.Name); err != nil {
		return nil, err
	}
	if !slices.Contains([]tubempc.Method{tubempc.Safe, tubempc.Exact, tubempc.Paper, tubempc.Explicit}, ctrl.Method()) {
		return nil, fail(tubempc.ErrInvalid, "the controller %q is a law written in Go, which cannot be turned into C. Use the safe, exact, explicit or paper controller", ctrl.Name())
	}
	g := &generator{Options: options, data: data{single: options.Float}}
	g.Parts = parts.Of(ctrl)
	if g.Parts == nil {
		return nil, fail(tubempc.ErrInvalid, "this Controller is the zero value; get one from a Problem, and check its error")
	}
	if err := g.checkScaled(ctrl); err != nil {
		return nil, err
	}
	if err := g.restart(nil); err != nil {
		return nil, err
	}
	if g.precision = g.doublePrecision(); g.Float {
		if err := g.tighten(); err != nil {
			return nil, err
		}
	}
	g.describe()
	return g, g.data.err
}

// restart makes the controller to write the one before its first step. With a spec, that is designed anew.
func (g *generator) restart(spec *formulate.Spec) error {
	first, err := g.Restart(spec)
	if err != nil {
		return err
	}
	g.ctrl = first.(tubempc.Controller)
	g.Parts = parts.Of(first)
	g.Horizon = g.Setup.Horizon
	if g.ctrl.Method() == tubempc.Explicit {
		g.tree = newTree(searchtree.Of(g.Law))
	}
	g.record, err = g.recordLoop()
	return err
}

// solverFiles are the parts of the source file, each after those that it calls.
var solverFiles = []string{
	"prelude.c", "vector.c",
	"root.c", "polygon.c", "qr.c", "descent.c", "wolfe.c", "search.c", // the nearest point of Z
	"forecast.c",                                                                 // what the controller is told ahead
	"horizon.c", "load.c", "rows.c", "rollout.c", "decoupled.c", "constraints.c", // the QPs
	"workingset.c", "subproblem.c", "certificate.c", "careful.c", "activeset.c", // their solver
	"piecewise.c", "aladin.c", // Algorithm 1
	"plan.c", "safe.c", "preview.c", "paper.c", "lookup.c", // the controllers
	"signals.c", "engine.c", // the interface
}

// maxBytes bounds the data and the state together: far more than a small processor has, and about what a compiler still takes.
const maxBytes = 64 << 20

func (g *generator) code() (Code, error) {
	header := g.header()
	files := solverFiles
	if g.features["SCALED"] {
		files = scaledFiles()
	}
	source, dataBytes := g.link(files...)
	selftest, _ := g.link("selftest.c")
	needs := g.needs(header, source, dataBytes)
	if needs.state+needs.data > maxBytes {
		return Code{}, fail(tubempc.ErrLimit, "the code would need %s of data and %s of RAM, past the limit of %s for both. Shorten the horizon",
			bytesText(needs.data), bytesText(needs.state), bytesText(maxBytes))
	}
	texts := map[string]string{
		"mpc.h":          g.withSizes(header),
		"mpc.c":          source,
		"mpc_selftest.c": selftest,
		"mpc_mex.c":      g.withSignalNames(g.features.resolve(embedded("mex.c"))),
		"mpc.py":         strings.Replace(g.features.resolve(embedded("mpc.py")), "@checksum", checksum(source), 1),
		readmeFile:       g.readme(needs),
	}
	code := Code{name: g.Name, files: map[string]string{}, summary: g.summary(needs)}
	for file, text := range texts {
		text, err := rename(text, g.Name, file != readmeFile)
		if err != nil {
			return Code{}, err
		}
		text = g.withLabels(text) // last, so that no step above can take the user's words for code
		file, _ = rename(file, g.Name, false)
		code.files[file] = stamped(g.Name, file, text)
	}
	return code, nil
}
