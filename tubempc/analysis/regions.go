package analysis

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/parallel"
	"github.com/tubempc/tubempc/tubempc/table"
)

// RegionsResult is the size of the full explicit solution against N, and of the stage maps.
type RegionsResult struct {
	Rows    []RegionsRow
	LeftOut []Omission
	// Stages is the size of the stage maps, at any horizon. OnlineStages counts the stages that have no map.
	Stages       Size
	OnlineStages int
	// PublishedStages is zero unless the problem is the paper's.
	PublishedStages Size
	// NoStages says why Algorithm 1 cannot serve the problem, if it cannot. Stages is then zero.
	NoStages error
	Problem  tubempc.Problem
}

// Size is that of a piecewise affine map, with what locates a point.
type Size struct{ Regions, Bytes int }

// RegionsRow is the explicit solution at one horizon.
type RegionsRow struct {
	Horizon int
	Size
	// Published is zero unless the problem is the paper's and its table has this horizon.
	Published Size
}

// Regions computes the full explicit solution at several horizons. The paper's figures stand beside the
// result if the problem has the numbers of the paper's, whatever its name. A horizon that is past a limit, and
// any longer one, is left out with the reason.
//
// It reads Horizons (the paper's 10, 20, 30, 50 and 70 for its problem, and otherwise up to five from
// 1 to the problem's N), With and Progress.
func Regions(ctx context.Context, p tubempc.Problem, options ...Option) (RegionsResult, error) {
	s, err := newStudy(ctx, p, options)
	if err != nil {
		return RegionsResult{}, err
	}
	result := RegionsResult{Problem: p, NoStages: s.checkAlgorithm()}
	if result.NoStages == nil {
		maps, err := parallel.Await(ctx, s.maps)
		if err != nil {
			return RegionsResult{}, err
		}
		result.Stages.Bytes = maps.Bytes()
		for _, stage := range []tubempc.Stage{tubempc.FirstStage, tubempc.MiddleStage, tubempc.TerminalStage} {
			if result.Stages.Regions += maps.Regions(stage); maps.Regions(stage) == 0 {
				result.OnlineStages++
			}
		}
	}
	n := p.Horizon()
	horizons := ascending([]int{1, (n + 3) / 4, (n + 1) / 2, (3*n + 3) / 4, n})
	var published datasets.Figures
	if isPaper(s.sets) {
		published = datasets.Published()
		result.PublishedStages = Size{published.StageRegions, published.StageKilobytes * kilobyte}
		horizons = collect(published.Explicit, func(e datasets.ExplicitSize) int { return e.Horizon })
	}
	horizons = s.horizonsOr(horizons...)

	var tooLarge error
	s.report(0, len(horizons))
	for i, horizon := range horizons {
		var solution tubempc.ExplicitSolution
		if tooLarge == nil {
			solution, err = s.sets.ExplicitSolution(ctx, append(slices.Clip(s.with), tubempc.Horizon(horizon))...)
		}
		switch {
		case errors.Is(err, tubempc.ErrLimit):
			tooLarge = err
			result.LeftOut = append(result.LeftOut, Omission{tubempc.Explicit, horizon, err})
		case err != nil:
			return RegionsResult{}, err
		default:
			row := RegionsRow{Horizon: horizon, Size: Size{solution.Regions(), solution.Bytes()}}
			if j := slices.IndexFunc(published.Explicit, func(e datasets.ExplicitSize) bool { return e.Horizon == horizon }); j >= 0 {
				row.Published = Size{published.Explicit[j].Regions, published.Explicit[j].Kilobytes * kilobyte}
			}
			result.Rows = append(result.Rows, row)
		}
		s.report(i+1, len(horizons))
	}
	return result, nil
}

const kilobyte = 1000

// Table has the columns horizon, regions and kB, with stage maps stage_regions and stage_kB, and for the paper's
// problem paper_regions and paper_kB. Its note lists what was left out.
func (r RegionsResult) Table() table.Table {
	columns := []table.Column{
		table.Ints("horizon", collect(r.Rows, func(row RegionsRow) int { return row.Horizon })),
		table.Ints("regions", collect(r.Rows, func(row RegionsRow) int { return row.Regions })),
		table.Floats("kB", collect(r.Rows, func(row RegionsRow) float64 { return float64(row.Bytes) / kilobyte })).WithHeading("memory (kB)"),
	}
	var notes []string
	if r.PublishedStages != (Size{}) {
		columns = append(columns,
			table.Floats("paper_regions", collect(r.Rows, func(row RegionsRow) float64 { return missingIfZero(row.Published.Regions) })).WithHeading("paper's regions"),
			table.Floats("paper_kB", collect(r.Rows, func(row RegionsRow) float64 { return missingIfZero(row.Published.Bytes) / kilobyte })).WithHeading("paper's memory (kB)"))
		notes = append(notes, fmt.Sprintf("The paper's stage maps have %d regions in %d kB. Counts depend on Z, which the paper does not print.",
			r.PublishedStages.Regions, r.PublishedStages.Bytes/kilobyte))
	}
	if r.OnlineStages > 0 {
		notes = append(notes, fmt.Sprintf("Stages that are solved online, and have no regions: %d of 3.", r.OnlineStages))
	}
	if len(r.LeftOut) > 0 {
		notes = append(notes, fmt.Sprintf("Horizons from %d on are left out: %v.", r.LeftOut[0].Horizon, r.LeftOut[0].Err))
	}
	if r.NoStages != nil {
		notes = append(notes, fmt.Sprintf("There are no stage maps: %v.", r.NoStages))
	} else {
		columns = append(columns, table.Ints("stage_regions", slices.Repeat([]int{r.Stages.Regions}, len(r.Rows))).WithHeading("stage regions"),
			table.Floats("stage_kB", slices.Repeat([]float64{float64(r.Stages.Bytes) / kilobyte}, len(r.Rows))).WithHeading("stage memory (kB)"))
	}
	return tabulate("Size of the explicit solution", columns).WithNote(withCaveat(strings.Join(notes, "\n"), "\n", r.Problem))
}

// String prints the table.
func (r RegionsResult) String() string { return r.Table().String() }
