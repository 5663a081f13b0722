package table

import (
	"bufio"
	"fmt"
	"io"
	"regexp"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// WriteLaTeX writes the table as people see it, for a document that uses the package booktabs. With a title or a
// note it is a table environment, with the title as its caption. With neither it is a bare tabular.
//
// Text is escaped. Greek letters and signs such as ≤ and ° become commands, so that pdfLaTeX can set them.
// Other scripts stay as UTF-8, and need a document that is set up for them.
func (t Table) WriteLaTeX(w io.Writer) error {
	if len(t.columns) == 0 {
		return nil
	}
	out := bufio.NewWriter(w) // keeps its first error for Flush
	out.WriteString("% Needs \\usepackage{booktabs}.\n")
	floats := t.title != "" || t.note != ""
	if floats {
		out.WriteString("\\begin{table}\n\\centering\n")
	}
	if t.title != "" {
		fmt.Fprintf(out, "\\caption{%s}\n\\smallskip\n", latexText(t.title))
	}
	alignment := t.cells(func(c Column) string {
		if c.numeric() {
			return "r"
		}
		return "l"
	})
	fmt.Fprintf(out, "\\begin{tabular}{%s}\n\\toprule\n", strings.Join(alignment, ""))
	for i, row := range t.markup(latexText, latexNumber) {
		fmt.Fprintf(out, "%s \\\\\n", strings.Join(row, " & "))
		if i == 0 {
			out.WriteString("\\midrule\n")
		}
	}
	out.WriteString("\\bottomrule\n\\end{tabular}\n")
	if t.note != "" {
		out.WriteString("\\par\\smallskip\\footnotesize\n")
	}
	for line := range strings.Lines(t.note) {
		fmt.Fprintf(out, "%s\\par\n", latexText(line))
	}
	if floats {
		out.WriteString("\\end{table}\n")
	}
	return out.Flush()
}

var exponent = regexp.MustCompile(`e\+?(-?)0*(\d+)`)

// latexNumber sets a number as mathematics, with a true minus sign and a power of ten.
func latexNumber(text string) string {
	if text == missingText {
		return "--"
	}
	text = exponent.ReplaceAllString(text, `\times10^{$1$2}`)
	return "$" + numberSigns.Replace(text) + "$"
}

var (
	numberSigns = strings.NewReplacer("%", `\%`, "∞", `\infty`)
	// minusSign is a hyphen that stands alone between terms, or begins a number.
	minusSign = regexp.MustCompile(`(^|[ (\[])-([ \d])`)
	// accented is a letter with a mark above it that makes it another symbol, such as m̄.
	accented = regexp.MustCompile(`^(\pL)([\x{0302}\x{0303}\x{0304}\x{0307}])`)
	accents  = map[string]string{"\u0302": `\hat`, "\u0303": `\tilde`, "\u0304": `\bar`, "\u0307": `\dot`}
)

func latexText(text string) string {
	text = minusSign.ReplaceAllString(strings.TrimSpace(printable(norm.NFC.String(text))), "$1−$2")
	var b strings.Builder
	for rest := text; rest != ""; {
		if match := accented.FindStringSubmatch(rest); match != nil {
			fmt.Fprintf(&b, `\ensuremath{%s{%s}}`, accents[match[2]], latexLetter(match[1]))
			rest = rest[len(match[0]):]
			continue
		}
		letter := strings.SplitN(rest, "", 2)[0]
		b.WriteString(latexLetter(letter))
		rest = rest[len(letter):]
	}
	return strings.ReplaceAll(b.String(), "--", "-{}-") // which would be one dash
}

func latexLetter(letter string) string {
	if command, ok := textCommands[letter]; ok {
		return command
	}
	if command, ok := mathCommands[letter]; ok {
		return `\ensuremath{` + command + `}`
	}
	return letter
}

// textCommands has the letters that mean something to LaTeX. After the end of a row, so do [ and *.
var textCommands = map[string]string{
	`\`: `\textbackslash{}`, "~": `\textasciitilde{}`, "^": `\textasciicircum{}`, "[": "{[}", "*": "{*}",
	"{": `\{`, "}": `\}`, "$": `\$`, "&": `\&`, "#": `\#`, "%": `\%`, "_": `\_`, "℃": `\ensuremath{^\circ}C`,
}

// mathCommands has the letters that the text fonts of pdfLaTeX lack.
var mathCommands = pairs(`
	< < > > | | − - ≤ \le ≥ \ge ≠ \ne ≈ \approx ± \pm × \times · \cdot ∞ \infty ⊕ \oplus ⊖ \ominus ∈ \in → \to
	° ^\circ ′ ' √ \surd ‖ \| µ \mu
	⁰ ^0 ¹ ^1 ² ^2 ³ ^3 ⁴ ^4 ⁵ ^5 ⁶ ^6 ⁷ ^7 ⁸ ^8 ⁹ ^9 ⁻ ^- ⁺ ^+
	₀ _0 ₁ _1 ₂ _2 ₃ _3 ₄ _4 ₅ _5 ₆ _6 ₇ _7 ₈ _8 ₉ _9 ₋ _- ₊ _+ ₖ _k ₛ _s
	α \alpha β \beta γ \gamma δ \delta ε \varepsilon ϵ \epsilon ζ \zeta η \eta θ \theta ϑ \vartheta ι \iota κ \kappa
	λ \lambda μ \mu ν \nu ξ \xi ο o π \pi ρ \rho σ \sigma ς \varsigma τ \tau υ \upsilon φ \varphi ϕ \phi χ \chi
	ψ \psi ω \omega Γ \Gamma Δ \Delta Θ \Theta Λ \Lambda Ξ \Xi Π \Pi Σ \Sigma Υ \Upsilon Φ \Phi Ψ \Psi Ω \Omega
	ẋ \dot{x} ẏ \dot{y} ż \dot{z} ẍ \ddot{x}`)

// pairs reads words as a key, its value, the next key, and so on.
func pairs(text string) map[string]string {
	words, values := strings.Fields(text), map[string]string{}
	for i := 0; i < len(words); i += 2 {
		values[words[i]] = words[i+1]
	}
	return values
}
