package codegen

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/signals"
	"github.com/tubempc/tubempc/tubempc"
)

const defaultName = "mpc"

var (
	validName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_]{0,39}$`)
	ownName   = regexp.MustCompile(`\b(mpc(_|\b)|MPC_)`)
	// A header or a module of such a name would hide the standard one, or could not be imported.
	takenNames = strings.Fields(`
		alloca assert complex ctype endian errno features fenv float inttypes limits locale math newlib setjmp signal
		stdarg stdbool stddef stdint stdio stdlib string strings time unistd wchar arduino readme mex
		collections ctypes enum functools io operator os random re select shlex shutil struct subprocess sys
		tempfile threading types
		and as async await break class continue def del elif else except false finally for from global if import in
		is lambda none nonlocal not or pass raise return true try while with yield`)
)

func checkName(name string) error {
	switch {
	case !validName.MatchString(name):
		return fail(tubempc.ErrInvalid, "the name is %q; give up to 40 letters, digits and underscores that start with a letter, such as motor_mpc", name)
	case slices.Contains(takenNames, strings.ToLower(name)):
		return fail(tubempc.ErrInvalid,
			"the name %s is taken in C, Python or MATLAB; choose another, such as %[1]s_mpc", name)
	}
	return nil
}

// rename puts name in place of mpc. In code, that must not make two identifiers the same.
func rename(text, name string, code bool) (string, error) {
	replacer := strings.NewReplacer(defaultName, name, "MPC", strings.ToUpper(name))
	if code && name != defaultName {
		present := map[string]bool{}
		for _, word := range identifiers(text) {
			present[word] = true
		}
		for word := range present {
			if renamed := replacer.Replace(word); word != defaultName && ownName.MatchString(word) && present[renamed] && !ownName.MatchString(renamed) {
				return "", fail(tubempc.ErrInvalid, "with the name %s, some names in the code would stand for two things; choose another, such as %[1]s_mpc", name)
			}
		}
	}
	return ownName.ReplaceAllStringFunc(text, replacer.Replace), nil
}

// harmless returns the user's words on one line, without any character that could end a comment,
// continue it on the next line, form a trigraph, or be markup. It cuts them to a length that every compiler takes.
func harmless(text string) string {
	const maxRunes = 400
	runes := []rune(strings.Join(strings.Fields(strings.Map(func(r rune) rune {
		switch {
		case r == '*':
			return '·'
		case !unicode.IsPrint(r) || strings.ContainsRune("\\?`<>[]|#@\"", r):
			return ' '
		}
		return r
	}, text)), " "))
	return string(runes[:min(len(runes), maxRunes)])
}

// vector is one that the caller passes, with the label of each entry.
type vector struct {
	macro, argument string
	labels          []string
}

func (g *generator) vectors() []vector {
	p, w := g.ctrl.Sets().Problem(), g.Design
	list := []vector{{"MEASUREMENTS", "measured", p.StateLabels()}, {"INPUTS", "u", p.InputLabels()}}
	if w.Tracking {
		list = append(list, vector{"SETPOINTS", "r", p.OutputLabels()})
	}
	if w.Observed() {
		list[0].labels = nil
		for i := range g.Diagram.Measured.Len {
			list[0].labels = append(list[0].labels, fmt.Sprintf("row %d of Cm x", i+1))
		}
		if mat.Equal(w.Cm, w.C) && w.D.Norm(1) == 0 || p.Spec().Transfer != nil {
			list[0].labels = p.OutputLabels()
		}
		list = append(list, vector{"PLANT", "x", p.StateLabels()})
	}
	return list
}

// withLabels fills in the problem's words and the caller's vectors, in the language of each marker.
func (g *generator) withLabels(text string) string {
	spec := g.ctrl.Sets().Problem().Spec()
	about := fmt.Sprintf("The %v controller", g.ctrl.Method())
	if name := harmless(spec.Name); name != "" {
		about += " of the problem " + name
	}
	about = strings.TrimSpace(about + ". " + harmless(spec.Description))
	c, python, table := "/* "+about+" */\n", "# "+about+"\n", "| Entry | Is |\n|---|---|"
	for _, v := range g.vectors() {
		c, python = c+"\n", python+"\n"
		for i, label := range each(v.labels, harmless) {
			entry := fmt.Sprintf("%s[%d]", v.argument, i)
			c, python, table = c+"/* "+entry+": "+label+" */\n", python+"# "+entry+": "+label+"\n", table+"\n| `"+entry+"` | "+label+" |"
		}
		c += fmt.Sprintf("#define %s_%s %d\n", strings.ToUpper(g.Name), v.macro, len(v.labels))
		python += fmt.Sprintf("%s = %d\n", v.macro, len(v.labels))
	}
	if g.Diagram.Preview != nil {
		inC, inPython, inTable := g.signalLabels()
		c += inC
		python += inPython
		table += inTable
	}
	if g.features["IN_DOUBLE"] {
		inC, inPython := g.originLabels()
		c += inC
		python += inPython
	}
	python += "\nREAL = ctypes.c_" + g.realName()
	markers := strings.NewReplacer("/* @interface */\n", c, "# @interface", python,
		"@real", g.realName(), "@about", about, "@entries", table)
	return markers.Replace(text)
}

// originLabels defines the operating point with all its digits, for the header and for Python.
func (g *generator) originLabels() (c, python string) {
	origin, exact := g.Design.Origin, data{}
	c = "\n/* The operating point. */\n"
	python = "\n"
	for i, values := range [][]float64{origin.Measured, origin.Input, origin.Output} {
		name := []string{"MEASURED", "INPUT", "OUTPUT"}[i] + "_ORIGIN"
		list := strings.Join(each(values, func(value float64) string { return exact.literal(name, value) }), ", ")
		c += fmt.Sprintf("#define %s_%s {%s}\n", strings.ToUpper(g.Name), name, list)
		python += fmt.Sprintf("%s = [%s]\n", name, list)
	}
	return c, python
}

// signalLabels lists the signals that can be told ahead, for the header, for Python and for the README.
func (g *generator) signalLabels() (c, python, table string) {
	prefix, steps := strings.ToUpper(g.Name), g.Diagram.Preview.Steps
	c = fmt.Sprintf("\n/* The signals that can be told ahead, and the most values of each. */\n"+
		"#define %s_FORECAST_STEPS %d\n", prefix, steps)
	python = fmt.Sprintf("\nFORECAST_STEPS = %d\nSIGNALS = {\n", steps)
	table = fmt.Sprintf("\n\nBefore any step, `%s_set_forecast` takes up to %d values of each of these signals. "+
		"Until then it has those that the problem's scenario begins with.\n\n| In C | In Python and MATLAB |\n|---|---|", g.Name, steps)
	for i, column := range g.columns() {
		macro := prefix + "_SIGNAL_" + strings.ToUpper(strings.ReplaceAll(column.Name, ".", "_"))
		about := harmless(strings.Join(column.Aliases, ", "))
		c += fmt.Sprintf("#define %s %d", macro, i)
		python += fmt.Sprintf("    %q: %d,", column.Name, i)
		table += fmt.Sprintf("\n| `%s` | `%s`", macro, column.Name)
		if about != "" {
			c += " /* " + about + " */"
			python += "  # " + about
			table += " (" + about + ")"
		}
		c += "\n"
		python += "\n"
		table += " |"
	}
	return c, python + "}\n", table
}

// withSignalNames gives the MEX gateway the names of those signals.
func (g *generator) withSignalNames(text string) string {
	names := each(g.columns(), func(c signals.Column) string { return strconv.Quote(c.Name) })
	definition := "static const char *const signal_names[] = {\n    " + strings.Join(names, ",\n    ") + "\n};"
	return strings.Replace(text, "/* @signals */", definition, 1)
}

func (g *generator) realName() string {
	if g.Float {
		return "float"
	}
	return "double"
}

// withSizes defines the sizes that the header's private part uses.
func (g *generator) withSizes(header string) string {
	defined := each(g.vectors(), func(v vector) string { return v.macro })
	var lines []string
	for _, word := range identifiers(header) {
		name, prefixed := strings.CutPrefix(word, "MPC_")
		if _, known := g.data.counts[name]; prefixed && known && !slices.Contains(defined, name) {
			lines = append(lines, fmt.Sprintf("#define %s %d", word, g.data.length(name)))
			defined = append(defined, name)
		}
	}
	return strings.Replace(header, "/* @sizes */", strings.Join(lines, "\n"), 1)
}
