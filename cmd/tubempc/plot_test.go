package main

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/tubempc/tubempc/tubempc"
)

func TestSimulateDrawsEachSignalOnce(t *testing.T) {
	t.Chdir(t.TempDir())
	const line = "simulate afti-16 --steps=5 --csv"
	if succeed(t, line+" --plot=run.svg --plot-width=8.8") != succeed(t, line) {
		t.Error("the figure changes the rows")
	}
	svg := read(t, "run.svg")
	for _, label := range []string{`width="249.45pt"`, ">angle of attack", ">pitch rate", ">pitch angle", ">flaperon"} {
		if count := strings.Count(svg, label); count != 1 {
			t.Errorf("the figure has %s %d times", label, count)
		}
	}
}

func TestSimulateDrawsARunThatFails(t *testing.T) {
	t.Chdir(t.TempDir())
	_, _, err := execute("simulate wall --controller=paper --noise=none --plot=run.svg")
	if err == nil || !strings.Contains(read(t, "run.svg"), "stuck at step 5") {
		t.Errorf("the error is %v, or the figure does not show it", err)
	}
}

func TestBadPlotFlagsAreRefusedBeforeTheRun(t *testing.T) {
	t.Chdir(t.TempDir())
	for flags, want := range map[string]string{
		"--plot=run.eps":                  ".pdf, .svg or .png",
		"--plot=":                         ".pdf, .svg or .png",
		"--plot=none/run.pdf":             "no folder none",
		"--plot=run.pdf --plot-width=NaN": "6 to 100",
		"--plot-width=8.8":                "add --plot",
	} {
		stdout, _, err := execute("simulate paper " + flags)
		if err == nil || !strings.Contains(err.Error(), want) || stdout != "" {
			t.Errorf("%s: the error is %v, after %q", flags, err, stdout)
		}
	}
	if files, _ := os.ReadDir("."); len(files) > 0 {
		t.Errorf("it wrote %v", files)
	}
}

func TestARunOfTheDefaultLengthReachesItsLastSetpoint(t *testing.T) {
	t.Chdir(t.TempDir())
	create(t, "late.csv", "step,r1\n0,1\n100,2\n")
	create(t, "far.csv", "step,r1\n0,1\n100000,2\n")
	create(t, "rows.csv", strings.Repeat("1\n", 45)+strings.Repeat("2\n", 5))
	for arguments, want := range map[string]int{
		"afti-16":                   80,
		"afti-16 --steps=40":        40,
		"limon":                     40,
		"limon --setpoint=late.csv": 140,
		"limon --setpoint=far.csv":  40,
		"limon --setpoint=rows.csv": 50,
	} {
		if got := len(series(t, "simulate "+arguments, "step")); got != want {
			t.Errorf("%s: %d steps, want %d", arguments, got, want)
		}
	}
}

func TestTuneTakesTheTube(t *testing.T) {
	t.Chdir(t.TempDir())
	succeed(t, "tune paper --tube=growing --out=tuned.json")
	p, err := tubempc.Load("tuned.json")
	if err != nil || p.Spec().Tube != tubempc.Growing || p.Spec().K == nil {
		t.Errorf("it wrote %v (%v)", p, err)
	}
}

func TestSetsPrintsTheWholeTerminalSet(t *testing.T) {
	type whole struct {
		Variables       []string
		Normals, Steady [][]float64
	}
	got := decode[struct{ WholeTerminal whole }](t, "sets afti-16 --json").WholeTerminal
	const want = "[x1 x2 x3 x4 u_last1 u_last2 theta1 theta2]"
	if fmt.Sprint(got.Variables) != want || len(got.Normals[0]) != 8 || len(got.Steady) != 6 {
		t.Errorf("got %+v", got)
	}
}
