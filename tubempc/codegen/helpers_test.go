package codegen

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/tube"
	"github.com/tubempc/tubempc/tubempc"
)

// sweep adds optimised builds, sanitizers in float, more variants and more random problems.
var sweep = os.Getenv("TUBEMPC_SWEEP") != ""

func must[Value any](value Value, err error) Value {
	if err != nil {
		panic(err)
	}
	return value
}

func need(t *testing.T, programs ...string) {
	t.Helper()
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			t.Skipf("skipped, as there is no %s", program)
		}
	}
}

func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %s: %v\n%.3000s", program, strings.Join(args, " "), err, out)
	}
	return string(out)
}

func written(t *testing.T, code Code) string {
	dir := t.TempDir()
	must(code.Write(dir))
	return dir
}

var (
	strict     = strings.Fields("-std=c99 -pedantic -Wall -Wextra -Wshadow -Wconversion -Wdouble-promotion -Wvla -Wundef -Wstrict-prototypes -Wmissing-prototypes -Werror")
	sanitizers = strings.Fields("-fsanitize=address,undefined -fno-sanitize-recover=all")
)

var sanitizersWork = sync.OnceValue(func() bool {
	dir := must(os.MkdirTemp("", "tubempc"))
	defer os.RemoveAll(dir)
	program := filepath.Join(dir, "empty")
	build := exec.Command("cc", append(slices.Clone(sanitizers), "-x", "c", "-", "-o", program)...)
	build.Stdin = strings.NewReader("int main(void) { return 0; }")
	return build.Run() == nil && exec.Command(program).Run() == nil
})

func TestTheSanitizersAreOn(t *testing.T) {
	if need(t, "cc"); !sanitizersWork() {
		t.Skip("cc cannot run the address and undefined-behaviour sanitizers here, so the other tests build without them")
	}
}

// program is a generated controller that runs under testdata/driver.c.
type program struct {
	*generator
	t       *testing.T
	in      io.Writer
	out     *bufio.Reader
	u       []float64 // after the last call
	changed bool      // whether that changed any byte of the state
}

// start builds the code, and checks its self-test and the size that it states.
func start(t *testing.T, g *generator) *program {
	t.Helper()
	need(t, "cc")
	code := must(g.code())
	dir := written(t, code)
	if sweep && !g.Float { // some warnings need the optimiser
		run(t, dir, "cc", append(slices.Clone(strict), "-O2", "-S", "mpc.c")...)
	}
	args := append(slices.Clone(strict), "-pipe", "-I.", "mpc.c", "mpc_selftest.c", must(filepath.Abs("testdata/driver.c")), "-lm", "-o", "driver")
	if g.Design.Observed() {
		args = append(args, "-DHAS_OBSERVER")
	}
	if (sweep || !g.Float) && sanitizersWork() {
		args = append(args, sanitizers...)
		if !sweep { // these take half of the compiler's time, and the address sanitizer sees most of what they would
			args = append(args, "-fno-sanitize=null,alignment,pointer-overflow,object-size")
		}
	}
	run(t, dir, "cc", args...)

	var complaints bytes.Buffer
	cmd := exec.Command(filepath.Join(dir, "driver"))
	cmd.Stderr, cmd.Env = &complaints, append(os.Environ(), "ASAN_OPTIONS=detect_leaks=0")
	in, out := must(cmd.StdinPipe()), must(cmd.StdoutPipe())
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if in.Close(); cmd.Wait() != nil {
			t.Errorf("the driver failed: %.3000s", &complaints)
		}
	})
	p := &program{generator: g, t: t, in: in, out: bufio.NewReader(out)}
	if step := p.call('t'); step != 0 {
		t.Errorf("the self-test fails at step %d", step)
	}
	if size := p.call('z'); !strings.Contains(code.files[readmeFile], fmt.Sprintf("| %d bytes |", size)) {
		t.Errorf("the state has %d bytes, which the README does not say", size)
	}
	p.call('i')
	return p
}

func generate(t *testing.T, ctrl tubempc.Controller, float bool) *program {
	t.Helper()
	g, err := newGenerator(ctrl, Options{Float: float})
	if err != nil {
		t.Fatal(err)
	}
	return start(t, g)
}

func (p *program) call(command rune, values ...float64) int {
	fmt.Fprintf(p.in, "%c %s\n", command, strings.Trim(fmt.Sprint(values), "[]"))
	line, err := p.out.ReadString('\n')
	if err != nil {
		p.t.Fatalf("the driver has ended: %v", err)
	}
	answer := each(strings.Fields(line), func(field string) float64 { return must(strconv.ParseFloat(field, 64)) })
	p.changed, p.u = answer[1] != 0, answer[2:]
	return int(answer[0])
}

// loop is a closed loop around the C. It ends with the first error.
type loop struct {
	results         []int
	inputs, signals [][]float64 // the signals are those of signalRow, as deviations
}

// follow closes the loop on the model, in double, with the start, disturbances and setpoints of a simulation.
func (p *program) follow(like tubempc.Trajectory) (l loop) {
	w, origin := p.Design, p.Design.Origin
	noise, setpoints := like.MeasurementNoise(), like.Setpoints()
	x := linalg.Minus(like.States()[0], origin.State)
	given := slices.Repeat([][]float64{padded(w.U0, p.Diagram.Input.Len)}, w.Delay+1)
	p.call('i')
	if w.Observed() {
		p.call('e', like.States()[0]...)
	}
	for t, disturbance := range like.Disturbances() {
		measured := x
		if w.Observed() {
			measured = linalg.Plus(linalg.Apply(w.Cm, x), noise[t])
		}
		if w.Tracking && p.call('r', setpoints[t]...) < 0 {
			p.t.Fatalf("the setpoint %v is refused", setpoints[t])
		}
		l.results = append(l.results, p.call('s', linalg.Plus(measured, origin.Measured)...))
		if l.results[t] < 0 {
			break
		}
		given = append(given, linalg.Minus(p.u, origin.Input))
		acting := given[t+1]
		l.inputs = append(l.inputs, p.u)
		l.signals = append(l.signals, slices.Concat(x, acting, given[len(given)-2], given[len(given)-1]))
		x = linalg.Plus(p.predicted(x, acting), disturbance)
	}
	return l
}

// inputError returns the most by which the first inputs differ from those of a simulation, as a share of the largest.
func (l loop) inputError(want tubempc.Trajectory, steps int) (largest float64) {
	inputs := want.Inputs()
	size := max(slices.Max(peaks(inputs, len(inputs[0]))), 1e-9)
	for t, u := range l.inputs[:steps] {
		largest = max(largest, floats.Distance(u, inputs[t], math.Inf(1))/size)
	}
	return largest
}

// agreement counts the first steps that have the inputs and routes of a simulation.
func (l loop) agreement(want tubempc.Trajectory, tolerance float64) int {
	routes := want.Routes()
	for t := range min(len(l.inputs), len(routes)) {
		if l.results[t] != int(routes[t]) || !(l.inputError(want, t+1) <= tolerance) {
			return t
		}
	}
	return min(len(l.inputs), len(routes))
}

// matches checks that the C gives the inputs and routes of a simulation, at every step.
//
// Rounding can decide a tie, and so the way that an unfinished solve takes. Only the sweep forgives that, and only
// where Go parts from itself too. The steps that this leaves out are then compared under the exact controller.
func (p *program) matches(x []float64, steps int, noise tubempc.Noise) {
	p.t.Helper()
	want := simulate(p.ctrl, x, steps, noise)
	mayEnd := sweep && (p.Design.NoTerminal || p.ctrl.Method() == tubempc.Paper)
	if want.Len() < steps && !mayEnd {
		p.t.Errorf("Go ends after %d of %d steps, so the rest cannot be compared", want.Len(), steps)
	}
	got := p.follow(want)
	same := got.agreement(want, 1e-6)
	if same == want.Len() {
		return
	}
	finished := len(got.inputs) == want.Len() || mayEnd
	tie := p.ctrl.Method() == tubempc.Safe && finished && p.partsFromItself(want, x, steps, noise) <= same
	if !tie || !sweep {
		p.t.Errorf("step %d of %d differs (a tie: %v). The inputs are off by %.2g of the largest, and the routes are"+
			"\n%v, want\n%d", same, steps, tie, got.inputError(want, len(got.inputs)), got.results, want.Routes())
		return
	}
	exact := options{tubempc.Exact}
	if p.ctrl.Recovers() {
		exact = append(exact, tubempc.Recover())
	}
	if p.ctrl.IsOffsetFree() {
		exact = append(exact, tubempc.OffsetFree())
	}
	p.t.Logf("rounding decides step %d, so the exact controller is compared instead", same)
	generate(p.t, must(p.ctrl.Sets().Controller(exact...)), false).matches(x, steps, noise)
}

// partsFromItself returns the first step at which a change in the last digits of Q gives Go another loop.
func (p *program) partsFromItself(want tubempc.Trajectory, x []float64, steps int, noise tubempc.Noise) int {
	first := want.Len()
	for try := range 20 {
		form := p.Design.Spec
		form.Q = linalg.Scaled(1+float64(try+1)*1e-14, form.Q)
		other := simulate(must(p.Restart(&form)).(tubempc.Controller), x, steps, noise)
		results := each(other.Routes(), func(r tubempc.Route) int { return int(r) })
		again := loop{results: results, inputs: other.Inputs()}
		first = min(first, again.agreement(want, 1e-7))
	}
	return first
}

// keepsLimits checks that the C has an input at every step, and keeps the user's own limits, in float with no tolerance.
func (p *program) keepsLimits(like tubempc.Trajectory) loop {
	p.t.Helper()
	got := p.follow(like)
	if len(got.inputs) < like.Len() {
		p.t.Errorf("a step fails: %v", got.results)
	}
	p.check(got, p.fixedLimits(p.precision.limits))
	return got
}

func (p *program) check(got loop, limits []formulate.Limit) {
	p.t.Helper()
	allowed := float64(boolInt(!p.Float)) * tube.ShiftTolerance // float has given up more than its rounding
	for t, signals := range got.signals {
		for _, l := range limits {
			if excess := linalg.Apply(linalg.FromRows([][]float64{signalRow(l)}), signals)[0] - l.Room; excess > allowed*math.Abs(l.Room) || math.IsNaN(excess) {
				p.t.Fatalf("step %d passes %s by %g; the routes are %v", t, l.Text, excess, got.results)
			}
		}
	}
}

// simulate keeps the steps before one that fails.
func simulate(ctrl tubempc.Controller, x []float64, steps int, noise tubempc.Noise) tubempc.Trajectory {
	run, _ := tubempc.Simulate(ctrl, x, steps, noise)
	return run
}
