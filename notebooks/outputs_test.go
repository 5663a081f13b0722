package notebooks

import (
	"math"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// mostBytes keeps a notebook small enough for a code host to display.
const mostBytes = 1_500_000

const numberPattern = `-?\d+(?:\.\d+)?(?:e[-+]?\d+)?`

var (
	machinePath = regexp.MustCompile(`(?:^|[\s"'(=:>])(?:/(?:home|Users|root|tmp|var|usr|opt|work|private|mnt)/|[A-Z]:\\)`)
	number      = regexp.MustCompile(numberPattern + `%?`)
	boldNumber  = regexp.MustCompile(`\*\*(` + numberPattern + `)(%?)\*\*`)
	localLink   = regexp.MustCompile(`\]\(([^):#]+)\)`)
)

func TestStoredOutputs(t *testing.T) {
	eachNotebook(t, func(t *testing.T, n notebook) {
		checkOutputs(t, n)
		checkMeaning(t, n)
		for _, c := range n.Cells {
			for _, link := range localLink.FindAllStringSubmatch(string(c.Source), -1) {
				if _, err := os.Stat(link[1]); err != nil && !c.isCode() {
					t.Errorf("broken link: %v", err)
				}
			}
		}
	})
}

// checkOutputs requires a clean run from top to bottom that is fit to publish.
func checkOutputs(t *testing.T, n notebook) {
	t.Helper()
	if len(n.file) >= mostBytes {
		t.Errorf("the file has %d bytes; keep it under %d", len(n.file), mostBytes)
	}
	var count, figures int
	for i, c := range n.Cells {
		if !c.isCode() {
			continue
		}
		if count++; c.Count != count {
			t.Errorf("cell %d was not run in its turn; run `tubempc notebook --run`", i+1)
		}
		if c.Metadata["execution"] != nil {
			t.Errorf("cell %d records when it ran", i+1)
		}
		figures += c.figures()
		all := string(c.Source) + "\n" + c.printed()
		for _, o := range c.Outputs {
			if o.Type == "error" || o.Stream == "stderr" {
				t.Errorf("cell %d has an error: %s", i+1, c.printed())
			}
			all += "\n" + string(o.Data["text/html"])
		}
		if path := machinePath.FindString(all); path != "" {
			t.Errorf("cell %d has a machine's path: %s…", i+1, path)
		}
	}
	if figures == 0 {
		t.Error("there is no PNG figure")
	}
}

// checkMeaning holds the prose and the assignment's verdicts against what the cells printed.
func checkMeaning(t *testing.T, n notebook) {
	t.Helper()
	var above, all, code string
	for i, c := range n.Cells {
		if c.isCode() {
			above = c.printed()
			all, code = all+above, code+string(c.Source)
			continue
		}
		for _, claim := range unfounded(string(c.Source), above) {
			t.Errorf("cell %d says %s, but the code above it printed:\n%s", i+1, claim, above)
		}
	}
	checks := strings.Count(code, "show.Value(exercise.")
	accepted, rejected := strings.Count(all, "✓ Right."), strings.Count(all, "✗ Not yet.")
	if strings.Contains(n.name, "assignment") && (checks == 0 || rejected != checks || accepted != 0) ||
		strings.Contains(n.name, "solutions") && (checks == 0 || accepted != checks || rejected != 0) {
		t.Errorf("of %d checks, %d accept and %d reject:\n%s", checks, accepted, rejected, all)
	}
}

// unfounded returns the bold numbers of the prose to which no printed number rounds.
// A percentage matches a printed percentage or the fraction.
func unfounded(prose, printed string) (claims []string) {
	for _, match := range boldNumber.FindAllStringSubmatch(prose, -1) {
		claim, _ := strconv.ParseFloat(match[1], 64)
		digits, exponent, _ := strings.Cut(match[1], "e")
		_, decimals, _ := strings.Cut(digits, ".")
		power, _ := strconv.Atoi(exponent)
		rounding := math.Pow10(power-len(decimals)) / 2
		if match[2] == "%" {
			claim, rounding = claim/100, rounding/100
		} else if digits == match[1] && decimals == "" {
			rounding = 0 // a count
		}
		if !slices.ContainsFunc(number.FindAllString(printed, -1), func(s string) bool {
			s, percent := strings.CutSuffix(s, "%")
			x, _ := strconv.ParseFloat(s, 64)
			if percent && match[2] == "%" {
				x /= 100
			}
			return math.Abs(x-claim) <= rounding
		}) {
			claims = append(claims, match[0])
		}
	}
	return claims
}

func TestUnfoundedFindsWrongNumbers(t *testing.T) {
	got := unfounded("**22%** **23%** **460.55** **460.4** **1.3e-05** **1.4e-05** **8** **461** **-2** 99",
		"0.220068 460.55004 1.30337e-05 8 terms [-7 -2]")
	if want := []string{"**23%**", "**460.4**", "**1.4e-05**", "**461**"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestSolutionsAnswerTheSameQuestions(t *testing.T) {
	questions := func(path string) (found []string) {
		for _, c := range read(t, path).Cells {
			if _, question, ok := strings.Cut(string(c.Source), "## Exercise"); ok {
				found = append(found, question)
			}
		}
		return found
	}
	asked, answered := questions("08-assignment.ipynb"), questions("09-solutions.ipynb")
	if len(asked) == 0 || !slices.Equal(asked, answered) {
		t.Errorf("the assignment asks\n%q\nand the solutions answer\n%q", asked, answered)
	}
}
