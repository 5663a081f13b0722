package codegen

import (
	"fmt"
	"math"
	"regexp"
	"strings"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/aladin"
	"github.com/tubempc/tubempc/internal/nearest"
)

// needs is what the code takes of a processor.
type needs struct {
	data, state  int // bytes, exactly but for padding between arrays
	instructions int // bytes on a Cortex-M4 with -Os, at most about
	stack        int // the same
	step, start  work
}

// Fitted to arm-none-eabi-gcc 12 with -Os for a Cortex-M4. The tests hold both against its output.
const (
	bytesPerStatement                   = 11 // in float, and a sixth more in double
	stackBase, stackReals, stackVectors = 400, 100, 10
)

func (g *generator) needs(header, source string, dataBytes int) needs {
	d := &g.data
	statements := strings.Count(comment.ReplaceAllString(source, ""), ";")
	n := needs{data: dataBytes, state: g.stateBytes(header), instructions: statements * bytesPerStatement * (d.realBytes() + 20) / 24,
		stack: stackBase + (stackReals+stackVectors*(d.counts["STAGE"]+d.counts["THETAS"]))*d.realBytes()}
	n.step, n.start = g.work()
	return n
}

var (
	structure = regexp.MustCompile(`(?s)typedef struct \{(.*?)\} (\w+);`)
	dimension = regexp.MustCompile(`\bMPC_(\w+)`)
)

// stateBytes returns sizeof(mpc_state) where each type is aligned to its size, as on ARM and x86-64.
func (g *generator) stateBytes(header string) int {
	type layout struct{ size, alignment int }
	aligned := func(size, alignment int) int { return (size + alignment - 1) / alignment * alignment }
	types := map[string]layout{"char": {1, 1}, "short": {2, 2}, "int": {4, 4}, "mpc_real": {g.data.realBytes(), g.data.realBytes()}}
	for _, match := range structure.FindAllStringSubmatch(comment.ReplaceAllString(header, ""), -1) {
		whole := layout{0, 1}
		for declaration := range strings.SplitSeq(strings.TrimRight(match[1], "; \n"), ";") {
			kind, fields, _ := strings.Cut(strings.TrimPrefix(strings.TrimSpace(declaration), "signed "), " ")
			for field := range strings.SplitSeq(fields, ",") {
				size := types[kind].size
				for _, factor := range dimension.FindAllStringSubmatch(field, -1) { // every length is a product of sizes
					size *= g.data.length(factor[1])
				}
				whole = layout{aligned(whole.size, types[kind].alignment) + size, max(whole.alignment, types[kind].alignment)}
			}
		}
		types[match[2]] = layout{aligned(whole.size, whole.alignment), whole.alignment}
	}
	return types["mpc_state"].size
}

// work bounds a step: its changes of the working set, and its multiplications.
type work struct{ changes, products float64 }

func (w work) plus(other work, times float64) work {
	return work{w.changes + times*other.changes, w.products + times*other.products}
}

// solveWork bounds a solve with so many changes and working rows. sweep is the work of forming a point, or the products of a row.
func (g *generator) solveWork(budget, changes, rows, sweep float64, searches bool) work {
	changes = min(budget, changes)
	n, width := float64(g.data.counts["STATES"]), float64(g.data.counts["WIDTH"])
	rounds := 3*(changes+1) + activeset.MaxRefinements
	factors := rows * rows * (width + 3)
	w := work{changes, rounds*(2*sweep+2*rows*rows+rows*(width*width+2*n)) + (changes+rows)*(sweep+factors)}
	var support float64
	if sets, _ := g.searchedSets(); searches {
		for _, z := range sets {
			support = max(support, float64(2*z.Work+40*len(z.Edges)))
		}
		w.products += rounds * (support + 4*n*n*n)
		if g.features["WOLFE"] {
			w.products += activeset.SupportsPerChange * (n + 1) * (changes + 1) * support
		}
	}
	if !g.features["CAREFUL"] {
		return w
	}
	// The careful method starts again, with what is left of the budget.
	w.changes = min(budget, 2*changes)
	rounds = (activeset.MaxCarefulRounds + 1) * (w.changes + 1)
	w.products += rounds*(2*sweep+2*rows*rows) + (changes+2*rows)*(activeset.MaxOrthogonalisations+1)*(sweep+factors)
	if g.features["WOLFE"] {
		support *= nearest.SeparationSupports * (n + 1) * (n + 1)
	}
	w.products += rounds * support
	return w
}

// work returns the bounds for a step that has a plan to fall back on, and for any step.
func (g *generator) work() (step, start work) {
	if g.features["SCALED"] {
		return g.scaledWork()
	}
	count := func(name string) float64 { return float64(g.data.counts[name]) }
	n, stage, stages := count("STATES"), count("STAGE")+count("THETAS"), count("HORIZON")
	sweep := stages*stage*(4*stage+count("STAGE_ROWS")) + (count("TERMINAL_ROWS")+count("TAIL_ROWS")+count("STEADY_ROWS"))*stage
	step.products = 4*stage*(stage+count("DELAY_STEPS")*count("INPUTS")) + count("GIVEN_ROWS")*2*count("INPUTS")*(count("INPUTS")+1)
	if g.features["PREVIEW"] { // to load two forecasts, and that of recovery
		perStage := (stage + count("STAGE_ROWS")) * (count("OUTPUTS") + count("INPUTS") + 2*count("DISTURBANCES") + 2)
		step.products += 3 * ((stages+count("DELAY_STEPS")+1)*perStage + 2*sweep)
	}
	if g.features["EXPLICIT"] {
		step.products += float64(2*g.tree.depth+g.Diagram.Input.Len) * count("PARAMETERS")
	}
	if g.features["ALADIN"] {
		iteration := work{products: 2 * sweep}
		for kind, times := range []float64{aladin.First: 1, aladin.Middle: stages - 1, aladin.Terminal: 1} {
			layout := g.Maps.Layout(aladin.Stage(kind))
			walk := 0.0
			for _, r := range layout.Regions {
				walk = max(walk, float64(16+len(layout.Regions)/4)*2*stage*(float64(len(r.Rows))+2*stage))
			}
			online := g.solveWork(math.Inf(1), count("STAGE_CHANGES"), stage, stage*(2*stage+float64(len(layout.Rows))), layout.Tube != nil)
			iteration = iteration.plus(online.plus(work{products: walk}, 1), times)
		}
		step = step.plus(iteration, count("ITERATIONS"))
	}
	solve := func(budget, changes float64, capacity string) work {
		return g.solveWork(budget, changes, count(capacity), sweep, g.features["RIGID"])
	}
	if g.features["ONLINE"] && !g.features["PAPER"] && !g.features["EXPLICIT"] {
		step.products += 4*sweep + 2*n*count("DISTURBANCE_ROWS") // to shift a plan and search along a line
		step = step.plus(solve(count("BUDGET"), count("CHANGES"), "CAPACITY"), float64(boolInt(!g.features["ONLY_SHIFTS"])))
	}
	if start = step; g.features["ONLINE"] {
		start = start.plus(solve(math.Inf(1), count("CHANGES"), "CAPACITY"), float64(1+boolInt(g.Float))) // float may try again, cold
	}
	if g.features["PREVIEW"] { // a forecast outside its bounds is tried to the end
		start = start.plus(solve(math.Inf(1), count("CHANGES"), "CAPACITY"), 1)
	}
	if g.features["RECOVER"] {
		start = start.plus(solve(count("BUDGET"), count("SOFT_CHANGES"), "SOFT_CAPACITY"), 1)
	}
	return step, work{}.plus(start, float64(1+boolInt(!g.Float && !g.features["PREVIEW"]))) // in double, a step that fails is tried again without the rounding of a float
}

func bytesText(bytes int) string {
	if bytes < 1e3 {
		return fmt.Sprint(bytes, " bytes")
	} else if bytes >= 1e6 {
		return fmt.Sprintf("%.1f MB", float64(bytes)/1e6)
	}
	return fmt.Sprintf("%.1f kB", float64(bytes)/1e3)
}
