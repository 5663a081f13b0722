package codegen

import (
	"embed"
	"go/build/constraint"
	"regexp"
	"slices"
	"strings"
)

//go:embed c
var sources embed.FS

func embedded(file string) string {
	text, err := sources.ReadFile("c/" + file)
	if err != nil {
		panic(err) // the files are part of the package
	}
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}

// features are the conditions that the C files test with #if.
type features map[string]bool

// test evaluates a condition. It is not known if it has anything but features, and is then left to the compiler.
func (f features) test(condition string) (holds, known bool) {
	expression, err := constraint.Parse("//go:build " + condition) // which has the syntax of C for !, && and ||
	if err != nil {
		return false, false
	}
	known = true
	holds = expression.Eval(func(name string) bool {
		value, listed := f[name]
		known = known && listed
		return value
	})
	return holds, known
}

// resolve does the preprocessor's work for the features.
func (f features) resolve(text string) string {
	type branch struct{ ours, active, taken bool }
	var open []branch
	var out strings.Builder
	for line := range strings.Lines(text) {
		directive, condition, _ := strings.Cut(strings.TrimSpace(line), " ")
		ours := len(open) > 0 && open[len(open)-1].ours
		switch {
		case directive == "#if" || directive == "#ifdef" || directive == "#ifndef":
			holds, known := f.test(condition)
			ours = known && directive == "#if"
			open = append(open, branch{ours, holds || !ours, holds})
		case ours && (directive == "#elif" || directive == "#else"):
			holds, _ := f.test(condition)
			b := &open[len(open)-1]
			b.active = !b.taken && (holds || directive == "#else")
			b.taken = b.taken || b.active
		case directive == "#endif":
			open = open[:len(open)-1]
		default:
			ours = false
		}
		if !ours && !slices.ContainsFunc(open, func(b branch) bool { return !b.active }) {
			out.WriteString(line)
		}
	}
	return blankLines.ReplaceAllString(out.String(), "\n\n")
}

var (
	blankLines = regexp.MustCompile(`\n\n\n+\B`)
	comment    = regexp.MustCompile(`(?s)/\*.*?\*/`)
	// An identifier that follows . or -> is a field, and names no definition.
	identifier = regexp.MustCompile(`(\.|->)?\b[A-Za-z_]\w*`)
	// A function is named with its parenthesis, so that a variable of the same name does not count as a use.
	call       = regexp.MustCompile(`\w+\(`)
	definition = regexp.MustCompile(`^(?:#define (\w+)|static [\w *]*?(\w+\()|(?s:typedef struct .*} (\w+);$)|(enum) )`)
)

func identifiers(code string) []string {
	return identifier.FindAllString(comment.ReplaceAllString(code, ""), -1)
}

// paragraph is one definition with its comment, or other text between blank lines.
type paragraph struct {
	text           string
	defines, needs []string
	bytes          int  // of constant data
	heading        bool // it is only a comment, which describes the paragraphs up to the next
}

func parse(text string) (list []paragraph) {
	for text := range strings.SplitSeq(text, "\n\n") {
		if text = strings.Trim(text, "\n"); text == "" {
			continue
		}
		code := strings.TrimSpace(comment.ReplaceAllString(text, ""))
		p := paragraph{text: text, needs: append(identifiers(code), call.FindAllString(code, -1)...), heading: code == ""}
		if match := definition.FindStringSubmatch(code); match != nil && match[4] != "" {
			p.defines = identifiers(code)[1:]
		} else if match != nil {
			p.defines = []string{match[1] + match[2] + match[3]}
		}
		list = append(list, p)
	}
	return list
}

// isPublic reports whether a definition is one of the interface's macros, or one of its functions.
func isPublic(name string) bool {
	return strings.HasPrefix(name, "MPC_") || strings.HasPrefix(name, "mpc_") && strings.HasSuffix(name, "(")
}

// These stand in the C files for the problem's constants, and for the functions of its block diagram.
const (
	dataMarker   = "/* @data */"
	blocksMarker = "/* @blocks */"
)

// header returns mpc.h without the types that the state does not hold.
func (g *generator) header() string {
	text, _ := g.link("mpc.h")
	return text
}

// link joins C files and the data, without the definitions that nothing needs. It also returns the size of that data.
func (g *generator) link(files ...string) (text string, dataBytes int) {
	var list []paragraph
	for _, file := range files {
		for _, p := range parse(g.features.resolve(embedded(file))) {
			switch p.text {
			case dataMarker:
				list = append(list, g.data.paragraphs...)
			case blocksMarker:
				list = append(list, g.data.blocks...)
			default:
				list = append(list, p)
			}
		}
	}
	// Each definition comes before its uses, so one pass from the end finds all that are needed.
	var kept []string
	needed, used := map[string]bool{}, false
	isNeeded := func(name string) bool { return needed[name] || isPublic(name) }
	for _, p := range slices.Backward(list) {
		keep := p.defines == nil || slices.ContainsFunc(p.defines, isNeeded)
		if p.heading {
			keep, used = used, false
		} else if keep {
			used = true
		}
		if !keep {
			continue
		}
		kept, dataBytes = append(kept, p.text), dataBytes+p.bytes
		for _, name := range p.needs {
			needed[name] = true
		}
	}
	slices.Reverse(kept)
	return strings.Join(kept, "\n\n") + "\n", dataBytes
}
