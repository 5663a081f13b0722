package codegen

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/tubempc"
)

var cortexM4 = strings.Fields("-mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16 -Os")

// With -icount shift=0 an instruction takes 1 ns of QEMU's time, and the board's clock has 25 MHz.
const instructionsPerTick = 40

func TestOnACortexM4(t *testing.T) {
	need(t, "arm-none-eabi-gcc", "arm-none-eabi-size", "arm-none-eabi-nm", "qemu-system-arm")
	for _, c := range []struct {
		dataset    string
		change     func(*tubempc.Spec)
		method     tubempc.Method
		float      bool
		flash, ram int // the most that it may take; only those with a bound are tested without the sweep
	}{
		{"paper", nil, tubempc.Safe, true, 16 << 10, 4 << 10},
		{"quadrotor", growing, tubempc.Safe, true, 64 << 10, 32 << 10},
		{"paper", nil, tubempc.Safe, false, 0, 0},
		{"paper", nil, tubempc.Paper, true, 0, 0},
		{"paper", nil, tubempc.Explicit, true, 0, 0},
		{"dead-time", nil, tubempc.Safe, true, 0, 0},
		{"quadrotor", nil, tubempc.Safe, true, 0, 0},
	} {
		p := must(must(datasets.Load(c.dataset)).With(c.change))
		t.Run(fmt.Sprintf("%s/%v/%v/float=%v", c.dataset, p.Spec().Tube, c.method, c.float), func(t *testing.T) {
			if c.flash == 0 && !sweep {
				t.Skip("skipped without TUBEMPC_SWEEP=1")
			}
			t.Parallel()
			g := must(newGenerator(must(p.Controller(c.method)), Options{Float: c.float}))
			code := must(g.code())
			dir := written(t, code)
			gcc := func(args ...string) { run(t, dir, "arm-none-eabi-gcc", slices.Concat(cortexM4, args)...) }
			sizes := func(file string) (flash, ram int) {
				var text, data, bss int
				must(fmt.Sscan(strings.Split(run(t, dir, "arm-none-eabi-size", file), "\n")[1], &text, &data, &bss))
				return text + data, data + bss
			}
			gcc(append(slices.Clone(strict), "-fno-math-errno", "-fcallgraph-info", "-c", "mpc.c")...)
			own, mutable := sizes("mpc.o")
			if mutable > 0 {
				t.Errorf("it has %d bytes of global mutable state", mutable)
			}
			allowed := regexp.MustCompile(`^(U|mem(set|cpy|move)|sqrtf)$`)
			for _, symbol := range strings.Fields(run(t, dir, "arm-none-eabi-nm", "-u", "mpc.o")) {
				if !allowed.MatchString(symbol) && (c.float || symbol != "sqrt" && !strings.HasPrefix(symbol, "__aeabi_")) {
					t.Errorf("it needs %s", symbol)
				}
			}
			if cycle := recursion(run(t, dir, "cat", "mpc.ci")); cycle != nil {
				t.Errorf("there is recursion among %v", cycle)
			}
			gcc("-nostartfiles", "-Wl,-e,mpc_step", "mpc.o", "-lm", "-o", "alone.elf") // with what it takes from the libraries
			flash, ram := sizes("alone.elf")

			gcc("-nostartfiles", "-I.", "-T", must(filepath.Abs("testdata/board.ld")), must(filepath.Abs("testdata/board.c")), "mpc_selftest.c", "mpc.o", "-lm", "-o", "board.elf")
			var result, stack, ticks int
			out := run(t, dir, "qemu-system-arm", "-M", "mps2-an386", "-display", "none", "-monitor", "none", "-serial", "none", "-nic", "none",
				"-semihosting", "-icount", "shift=0", "-kernel", "board.elf")
			must(fmt.Sscan(out[strings.LastIndex(out, "\n")+1:], &result, &stack, &ticks)) // QEMU's warnings come first
			if result != 0 {
				t.Errorf("the self-test fails at step %d", result)
			}
			source, dataBytes := g.link(solverFiles...)
			stated := g.needs(g.header(), source, dataBytes)
			ram += stated.state + stack
			t.Logf("flash %d, RAM %d of which stack %d, %d instructions a step; without libraries %d, stated %+v", flash, ram, stack, ticks*instructionsPerTick/g.data.counts["STEPS"], own, stated)
			if c.flash > 0 && (flash > c.flash || ram > c.ram) {
				t.Errorf("it takes %d bytes of flash and %d of RAM, past %d and %d", flash, ram, c.flash, c.ram)
			}
			if share := float64(own) / float64(stated.data+stated.instructions); share < 0.7 || share > 1.15 || stack > stated.stack {
				t.Errorf("it takes %d bytes of flash and %d of stack, but states %+v", own, stack, stated)
			}
		})
	}
}

// recursion returns the calls of gcc's call graph that lie on a cycle or lead to one.
func recursion(graph string) [][]string {
	calls := regexp.MustCompile(`sourcename: "([^"]+)" targetname: "([^"]+)"`).FindAllStringSubmatch(graph, -1)
	if calls == nil {
		return [][]string{{"no call graph"}}
	}
	for {
		before := slices.Clone(calls)
		calls = slices.DeleteFunc(calls, func(call []string) bool {
			return !slices.ContainsFunc(before, func(next []string) bool { return next[1] == call[2] })
		})
		if len(calls) == 0 {
			return nil
		} else if len(calls) == len(before) {
			return calls
		}
	}
}
