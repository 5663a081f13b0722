package analysis

import (
	"strings"
	"testing"
)

func TestEachStepCountsWithItsLeastTime(t *testing.T) {
	for _, c := range []struct {
		rounds [][]float64
		spread float64
		warns  bool
	}{
		{[][]float64{{110, 300}, {100, 340}, {105, 310}}, 1.1, false},
		{[][]float64{{400, 1200}, {100, 900}, {500, 300}}, 4, true},
	} {
		row := (&stopwatch{rounds: c.rounds}).row()
		if row.MeanNs != 200 || row.WorstNs != 300 || row.Spread != c.spread {
			t.Errorf("the rounds %v give %+v", c.rounds, row)
		}
		text := TimingResult{Rows: []TimingRow{row}}.String()
		if strings.Contains(text, "disagree") != c.warns {
			t.Errorf("the rounds %v give\n%s", c.rounds, text)
		}
	}
}
