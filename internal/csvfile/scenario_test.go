package csvfile

import (
	"errors"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

var scenarioColumns = []Column{{"r1", "°C"}, {"d1", "°C"}, {"outdoor air", "°C"}, {"T", ""}, {"room.lower", "°C"}, {"price1", ""}}

func TestScenarioForms(t *testing.T) {
	want := map[string][]float64{"room.lower": {16.5, 16.5, 21.25}, "d1": {-2.5}}
	for name, text := range map[string]string{
		"clean":         "room.lower,d1\n16.5,-2.5\n16.5,\n21.25,\n",
		"short rows":    "room.lower;d1\n16,5;-2,5\n16,5\n21,25",
		"tabs":          "room.lower\td1\r\n16,5\t-2,5\r\n16,5\t\r\n21,25\t\r\n",
		"spaces":        "room.lower d1\n16.5 -2.5\n16.5\n21.25\n",
		"NumPy":         "# room.lower,d1\n16.5,-2.5\n16.5,nan\n21.25,nan\n",
		"title":         "d1 for Monday, forecast\n\nRoom_Lower (°C),D1\n,degC\n16.5,-2.5\n16.5,\n21.25,\n",
		"a clock":       "t,room.lower,d1\n23:00,16.5,-2.5\n23:30,16.5,\n00:00,21.25,\n",
		"steps from 1":  "step,room.lower,d1\n1,16.5,-2.5\n2,16.5,\n3,21.25,\n",
		"skipped steps": "step,room.lower,d1\n0,16.5,-2.5\n2,21.25,\n",
		"a run": "step,x1,room,route,r1,d1,room.lower\n0,1,1,scratch,NaN,-2.5,16.5\n1,1,1,warm,NaN,,16.5\n" +
			"2,1,1,warm,NaN,,21.25\n3,1,1,,,,\n",
	} {
		got, err := ParseScenario([]byte(text), scenarioColumns)
		if diff := cmp.Diff(want, got); err != nil || diff != "" {
			t.Errorf("%s: %v\n%s", name, err, diff)
		}
	}
}

func TestScenarioOfOneColumn(t *testing.T) {
	for _, text := range []string{"outdoor air\n0,25\n3\n", "outdoor air [°C]\n0.25\n3", "hour;outdoor air\n1;0,25\n2;3"} {
		got, err := ParseScenario([]byte(text), scenarioColumns)
		if diff := cmp.Diff(map[string][]float64{"outdoor air": {0.25, 3}}, got); err != nil || diff != "" {
			t.Errorf("%q: %v\n%s", text, err, diff)
		}
	}
}

func TestScenarioRefusalsNameTheCause(t *testing.T) {
	for want, text := range map[string]string{
		"no header names":               "1,2\n3,4\n",
		"no rows of numbers":            "r1,d1\n",
		"have no numbers":               "x1,d1\n1,\n",
		`"room.lowr"; rename it, perha`: "d1,room.lowr\n1,2\n",
		`perhaps to "outdoor air"`:      "r1,outdor air\n1,2\n",
		`no signal for the column "r2"`: "r1,r2\n1,2\n",
		"both named":                    "d1,d1\n1,2\n",
		`is in "K"`:                     "d1 (K)\n270\n",
		`line 3: the column "d1" has n`: "r1,d1\n1,2\n1,\n1,2\n",
		`"warm" in the column "d1"`:     "r1,d1\n1,2\n1,warm\n",
		"give a finite number":          "r1,d1\n1,inf\n",
		"3 cells but the header has 2":  "r1,d1\n1,2,5\n",
		"looks like a summary":          "t,d1\n0,1\nTotal,1\n",
		"whole steps that rise from 0":  "step,d1\n5,1\n9,2\n",
		"use one decimal mark":          "r1;d1\n1.5;2,5\n",
	} {
		_, err := ParseScenario([]byte(text), scenarioColumns)
		if !errors.Is(err, ErrSyntax) || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v, want one with %q", err, want)
		}
	}
	if _, err := ParseScenario([]byte("step,d1\n0,1\n1e12,2\n"), scenarioColumns); !errors.Is(err, ErrLimit) {
		t.Errorf("a far step: %v", err)
	}
}
