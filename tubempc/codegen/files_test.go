package codegen

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/tubempc"
)

func paperCode(change func(*tubempc.Spec), o Options, chosen ...tubempc.Option) Code {
	return must(Generate(must(must(datasets.Paper().With(change)).Controller(chosen...)), o))
}

func TestTheUsersWordsStayComments(t *testing.T) {
	t.Parallel()
	const words = "mpc_x */ intruder(); /* \\\n#error ??/\r\nintruder()\u2028\u202e\"\"\" @about /* @interface */ | <b> {{.}} *\\\n/"
	plain, hostile := paperCode(nil, Options{Name: "motor"}), paperCode(func(s *tubempc.Spec) {
		s.Name, s.Description, s.Source = words, words, words
		s.StateNames, s.InputNames, s.InputUnits = []string{words, "speed*"}, []string{words + "u"}, []string{"*/"}
	}, Options{Name: "motor"})
	comments := map[string]*regexp.Regexp{".c": comment, ".h": comment, ".py": regexp.MustCompile("(?m)^#[^\r\n]*")}
	for file, text := range hostile.Files() {
		if pattern := comments[filepath.Ext(file)]; pattern != nil && pattern.ReplaceAllString(text, "") != pattern.ReplaceAllString(plain.files[file], "") {
			t.Errorf("the words have changed the code of %s", file)
		}
		if strings.Contains(text, "<b>") || strings.Contains(text, "??") || strings.Contains(text, "\\\n") || strings.Contains(text, "\u202e") {
			t.Errorf("%s has markup, a trigraph, a continued line or a change of direction", file)
		}
	}
	if header := hostile.files["motor.h"]; !strings.Contains(header, "mpc_x ·/ intruder();") {
		t.Errorf("the header does not show the words:\n%.600s", header)
	}
}

func TestTheNameReplacesMPCEverywhere(t *testing.T) {
	t.Parallel()
	first, second := paperCode(everything, Options{Name: "Pump_2"}), paperCode(nil, Options{Name: "safe", Float: true})
	if files := slices.Sorted(maps.Keys(first.Files())); !slices.Equal(files, []string{"Pump_2.c", "Pump_2.h", "Pump_2.py", "Pump_2_mex.c", "Pump_2_selftest.c", "README.md"}) {
		t.Errorf("the files are %v", files)
	}
	for file, text := range first.Files() {
		if left := regexp.MustCompile(`(?i).*\bmpc.*`).FindString(text); left != "" {
			t.Errorf("%s still has %q", file, left)
		}
	}
	// Two controllers share a folder and a program, which may be in C++.
	need(t, "cc", "c++")
	dir := written(t, first)
	must(second.Write(dir))
	program := "#include \"Pump_2.h\"\n#include \"safe.h\"\nstatic Pump_2_state a;\nstatic safe_state b;\nint main() { return Pump_2_selftest(&a) || safe_selftest(&b) || PUMP_2_SETPOINTS != SAFE_INPUTS; }\n"
	if err := os.WriteFile(filepath.Join(dir, "main.cpp"), []byte(program), 0o666); err != nil {
		t.Fatal(err)
	}
	run(t, dir, "c++", "-Wall", "-Wextra", "-Werror", "-c", "main.cpp")
	run(t, dir, "sh", "-c", "cc main.o *.c -lm -o both") // as an IDE builds a folder, MEX gateways and all
	run(t, dir, filepath.Join(dir, "both"))
}

func TestWhatCannotBeGenerated(t *testing.T) {
	p := datasets.Paper()
	ctrl := must(p.Controller())
	for _, name := range []string{"2fast", "a-b", "../up", "a b", "_x", "é", "math", "os", "mex", "MEX", "stage",
		strings.Repeat("a", 41)} {
		if _, err := Generate(ctrl, Options{Name: name}); !errors.Is(err, tubempc.ErrInvalid) {
			t.Errorf("the name %q gives %v", name, err)
		}
	}
	if _, err := Generate(ctrl, Options{Name: "stage_mpc"}); err != nil {
		t.Errorf("the cure fails: %v", err)
	}
	law := tubempc.LawFunc(func([]float64, tubempc.Steady) (tubempc.Move, error) { return tubempc.Move{Input: []float64{0}}, nil })
	for want, c := range map[string]tubempc.Controller{
		"zero value":          {},
		"written in Go":       must(tubempc.NewController(p, "mine", law)),
		"the problem's start": must(must(p.WithStart([]float64{0, 50})).Controller()),
		"Shorten the horizon": must(p.Controller(tubempc.Horizon(5000))),
	} {
		if _, err := Generate(c, Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("the error is %v, and should say %q", err, want)
		}
	}
	if _, err := (Code{}).Write(t.TempDir()); !errors.Is(err, tubempc.ErrInvalid) {
		t.Errorf("the zero Code gives %v", err)
	}
}

func TestTheCodeStartsBeforeTheFirstStep(t *testing.T) {
	p := datasets.Paper()
	ctrl := must(p.Controller())
	_, stepped, err := ctrl.Step(p.Start())
	if err != nil || !maps.Equal(must(Generate(stepped, Options{})).Files(), must(Generate(ctrl, Options{})).Files()) {
		t.Errorf("a step changes the code (%v)", err)
	}
}

func TestNoFileOfTheUsersIsOverwritten(t *testing.T) {
	old, next := paperCode(nil, Options{}), paperCode(nil, Options{Float: true})
	contents := func(dir string) map[string]string {
		files := map[string]string{}
		for _, entry := range must(os.ReadDir(dir)) {
			files[entry.Name()] = string(must(os.ReadFile(filepath.Join(dir, entry.Name()))))
		}
		return files
	}
	for file, text := range old.Files() {
		dir := written(t, old)
		if err := os.WriteFile(filepath.Join(dir, file), []byte(text+"\n"), 0o666); err != nil {
			t.Fatal(err)
		}
		want := contents(dir)
		_, err := next.Write(dir)
		if file == readmeFile {
			want = next.Files()
			want["mpc_README.md"], want[file] = want[file], text+"\n"
		}
		if errors.Is(err, fs.ErrExist) == (file == readmeFile) || !maps.Equal(contents(dir), want) {
			t.Errorf("with a changed %s, the error is %v and the folder has %v", file, err, slices.Sorted(maps.Keys(contents(dir))))
		}
	}
	dir := written(t, old)
	if _, err := next.Write(dir); err != nil || !maps.Equal(contents(dir), next.Files()) {
		t.Errorf("unchanged files are not replaced (%v)", err)
	}
}

func TestTheUsersOwnGatewayStays(t *testing.T) {
	dir := t.TempDir()
	gateway := filepath.Join(dir, "mpc_mex.c")
	if err := os.WriteFile(gateway, []byte("mine"), 0o666); err != nil {
		t.Fatal(err)
	}
	paths, err := paperCode(nil, Options{}).Write(dir)
	if err != nil || len(paths) != 5 || string(must(os.ReadFile(gateway))) != "mine" {
		t.Errorf("it wrote %v (%v)", paths, err)
	}
}

func TestOnlyWhatIsUsedIsWritten(t *testing.T) {
	near := func(s *tubempc.Spec) { s.N, s.X0 = 3, []float64{-3, 0} }
	for _, c := range []struct {
		code       Code
		has, lacks string
	}{
		{paperCode(nil, Options{}), "walk( solve( step_safely(", "wolfe( project( search_tree( recover( mpc_set_setpoint #elif"},
		{paperCode(growing, Options{Float: true}), "follow(", "walk( nearest( double"},
		{paperCode(near, Options{}, tubempc.Paper), "evaluate_map( solve_coupled(", "step_safely( roll_out("},
		{paperCode(near, Options{}, tubempc.Explicit), "search_tree(", "solve( dynamics"},
	} {
		code := comment.ReplaceAllString(c.code.files["mpc.c"]+c.code.files["mpc.h"], "")
		for _, word := range strings.Fields(c.has + " " + c.lacks) {
			if strings.Contains(code, " "+word) != slices.Contains(strings.Fields(c.has), word) {
				t.Errorf("%v: %s is there, or missing, when it should not be", c.code, word)
			}
		}
	}
}

func TestResolve(t *testing.T) {
	const text = "#ifndef H\n#if A && !B\na\n#if B\nb\n#else\nc\n#endif\n#elif A\nd\n#else\ne\n#endif\n#if defined(X)\nx\n#else\ny\n#endif\n#endif\n"
	for want, f := range map[string]features{"a\nc\n": {"A": true, "B": false}, "d\n": {"A": true, "B": true}, "e\n": {"A": false, "B": true}} {
		if got := f.resolve(text); got != "#ifndef H\n"+want+"#if defined(X)\nx\n#else\ny\n#endif\n#endif\n" {
			t.Errorf("%v gives\n%s", f, got)
		}
	}
}

func TestTheSelfTestCanFail(t *testing.T) {
	t.Parallel()
	need(t, "cc")
	code := paperCode(nil, Options{})
	code.files["mpc.c"] = strings.Replace(code.files["mpc.c"], "copy(u, input, INPUTS);", "copy(u, input, INPUTS); if (route == MPC_OPTIMAL) u[0] *= 0.9999;", 1)
	dir := written(t, code)
	run(t, dir, "cc", "-DMPC_SELFTEST_MAIN", "mpc.c", "mpc_selftest.c", "-lm", "-o", "selftest")
	if out := run(t, dir, "sh", "-c", "! ./selftest"); !strings.Contains(out, "failed at step 2") {
		t.Errorf("with inputs that are 0.01%% off, it says %q", out)
	}
}

// A first step that recovers may give the recorded input, as both are saturated, and yet there is no guarantee.
func TestTheSelfTestFailsIfOnlyTheCRecovers(t *testing.T) {
	t.Parallel()
	need(t, "cc")
	code := paperCode(nil, Options{}, tubempc.Recover())
	const end = "copy(u, input, INPUTS);"
	code.files["mpc.c"] = strings.Replace(code.files["mpc.c"], end, end+" route = MPC_RECOVERED;", 1)
	dir := written(t, code)
	run(t, dir, "cc", "-DMPC_SELFTEST_MAIN", "mpc.c", "mpc_selftest.c", "-lm", "-o", "selftest")
	if out := run(t, dir, "sh", "-c", "! ./selftest"); !strings.Contains(out, "failed at step 1\n") {
		t.Errorf("it says %q", out)
	}
}
