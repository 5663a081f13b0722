package tubempc

import (
	"bytes"
	"crypto/sha256"
	"encoding"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"gonum.org/v1/gonum/floats"
	"pgregory.net/rapid"

	"github.com/tubempc/tubempc/internal/store"
)

func TestALoadedControllerGoesOnBitForBit(t *testing.T) {
	checkSlow(t, func(t *rapid.T) {
		d := newDice(t)
		sets := d.sets(t, 1+d.IntN(4), 1+d.IntN(2))
		var maps ExplicitStageMap
		if err := maps.UnmarshalBinary(must(must(sets.StageMap(MaxRegions(300))).MarshalBinary())); err != nil {
			t.Fatal(err)
		}
		options := [][]Option{{Safe}, {Budget(1), Iterations(2), Rho(3)}, {Paper, ExactGuess(), Iterations(20)}, {Exact}}[d.IntN(4)]
		ctrl, loaded := must(must(sets.StageMap(MaxRegions(300))).Controller(options...)), must(maps.Controller(options...))
		run, _ := Simulate(ctrl, d.start(must(sets.Controller(Exact))), 5, VertexNoise(1))
		for _, x := range run.States()[:run.Len()] {
			if err := loaded.UnmarshalBinary(must(loaded.MarshalBinary())); err != nil {
				t.Fatal(err)
			}
			var want, got Move
			want, ctrl, _ = ctrl.Step(x)
			got, loaded, _ = loaded.Step(x)
			if diff := cmp.Diff(want, got); diff != "" || want.Input == nil {
				t.Fatalf("%v: %s", ctrl, diff)
			}
		}
	})
}

func TestAProblemFileGivesTheProblemBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		d := newDice(t)
		p := must(NewProblem(d.spec(1+d.IntN(4), 1+d.IntN(3))))
		var again Problem
		if err := json.Unmarshal(must(json.Marshal(p)), &again); err != nil || !bytes.Equal(must(again.MarshalJSON()), must(p.MarshalJSON())) || again.String() != p.String() {
			t.Fatalf("%v\ncame back as\n%v\n%v", p, again, err)
		}
	})
}

// savedFiles holds one file of each format of version 1. They are never written again: a later release must still open them.
const savedFiles = "testdata/v1"

// Each file is of the paper's problem. The controllers were saved after one step from its start.
func TestVersion1FilesOpen(t *testing.T) {
	at := func(name string) string { return filepath.Join(savedFiles, name) }
	fresh := paperProblem()
	run := must(Simulate(must(fresh.Controller(Exact)), fresh.Start(), 2, NoNoise()))
	start, second := run.States()[0], run.States()[1]
	check := func(name string, ctrl Controller, x []float64, want Move) {
		if got, _, err := ctrl.Step(x); err != nil || got.Route != want.Route || !floats.EqualApprox(append(got.Input, got.Cost), append(want.Input, want.Cost), 1e-9) {
			t.Errorf("%s gives %+v (%v), want %+v", name, got, err, want)
		}
	}
	first, _, _ := must(fresh.Controller()).Step(start)
	check("problem.json", must(must(Load(at("problem.json"))).Controller()), start, first)
	check("problem.bin", must(must(Load(at("problem.bin"))).Controller()), start, first)
	check("sets.bin", must(must(LoadTubeSets(at("sets.bin"))).Controller()), start, first)
	first, _, _ = must(fresh.Controller(Paper)).Step(start)
	check("stagemap.bin", must(must(LoadStageMap(at("stagemap.bin"))).Controller(Paper)), start, first)
	for _, method := range methods {
		_, next, _ := must(fresh.Controller(method, Horizon(9))).Step(start)
		want, _, _ := next.Step(second)
		check(method.String(), must(LoadController(at(method.String()+".bin"))), second, want)
	}
}

// The files of version 2 are of stageProblem, and are never written again either. Each controller was saved
// after three steps, and has Recover and OffsetFree.
func TestVersion2FilesOpen(t *testing.T) {
	at := func(name string) string { return filepath.Join("testdata/v2", name) }
	next := func(ctrl Controller, steps int) []float64 {
		runner := ctrl.Runner()
		for range steps - 1 {
			must(runner.Step([]float64{-3}))
		}
		return must(runner.Step([]float64{-3}))
	}
	fresh := stageProblem()
	growing := must(fresh.With(func(s *Spec) { s.Tube = Growing }))
	for name, pair := range map[string][2][]float64{
		"problem.json": {next(must(must(Load(at("problem.json"))).Controller()), 2), next(must(fresh.Controller()), 2)},
		"problem.bin":  {next(must(must(Load(at("problem.bin"))).Controller()), 2), next(must(fresh.Controller()), 2)},
		"sets.bin":     {next(must(must(LoadTubeSets(at("sets.bin"))).Controller()), 2), next(must(fresh.Controller()), 2)},
		"rigid.bin":    {next(must(LoadController(at("rigid.bin"))), 2), next(must(fresh.Controller(Recover(), OffsetFree())), 5)},
		"growing.bin":  {next(must(LoadController(at("growing.bin"))), 2), next(must(growing.Controller(Recover(), OffsetFree())), 5)},
	} {
		if !floats.EqualApprox(pair[0], pair[1], 1e-3) { // the default tube is only that accurate
			t.Errorf("%s gives %v, want %v", name, pair[0], pair[1])
		}
	}
	if spec := must(Load(at("problem.bin"))).Spec(); spec.Delay != 2 || !cmp.Equal(spec.Setpoints, fresh.spec.Setpoints) {
		t.Errorf("the problem has the delay %d and the setpoints %v", spec.Delay, spec.Setpoints)
	}
}

func TestDamagedFilesAreRefused(t *testing.T) {
	ctrl := must(paperProblem().Controller())
	path := filepath.Join(t.TempDir(), "controller")
	if err := ctrl.Save(path); err != nil {
		t.Fatal(err)
	}
	whole := must(os.ReadFile(path))
	for i := 0; i < len(whole); i += 37 {
		altered := bytes.Clone(whole)
		altered[i] ^= 4
		for _, data := range [][]byte{whole[:i], altered} {
			if kept := ctrl; !errors.Is(kept.UnmarshalBinary(data), ErrDamaged) || kept.core != ctrl.core {
				t.Fatalf("damage at byte %d was not refused, or spoilt the receiver", i)
			}
		}
	}
	if _, err := LoadTubeSets(path); !errors.Is(err, ErrDamaged) {
		t.Errorf("a controller loaded as sets gives %v", err)
	}
	if err := new(Controller).UnmarshalBinary(store.Seal("controller", 99, nil)); !errors.Is(err, ErrNewer) {
		t.Errorf("a newer file gives %v", err)
	}
	if err := (Controller{}).Save(path); err == nil || !bytes.Equal(must(os.ReadFile(path)), whole) {
		t.Errorf("a failed save must leave the file: %v", err)
	}
}

// use does with a loaded value what a user would. It may fail, but must neither panic nor hang.
func use(value encoding.BinaryUnmarshaler) {
	var ctrl Controller
	switch v := value.(type) {
	case *Problem:
		_, _ = v.String(), must(v.MarshalJSON())
	case *TubeSets:
		_, _ = v.String(), v.Table()
		ctrl, _ = v.Controller(Horizon(9))
	case *ExplicitStageMap:
		ctrl, _ = v.Controller(Paper, Horizon(9))
	case *Controller:
		ctrl = *v
	}
	if ctrl.Iterations()*ctrl.Horizon() < 1e5 {
		run, _ := Simulate(ctrl, []float64{-8.5, -1}, 4, NoNoise())
		_ = run.String()
	}
}

// FuzzLoaders overwrites bytes anywhere in a saved value and mends all its checksums, so that the decoders see the damage.
func FuzzLoaders(f *testing.F) {
	names := []string{"problem", "sets", "stagemap", "safe", "paper", "explicit"}
	var files [][]byte
	for i, name := range names {
		files = append(files, must(os.ReadFile(filepath.Join(savedFiles, name+".bin"))))
		f.Add(uint8(i), uint32(len(files[i])-90), []byte{1}, uint32(200), []byte{0x7f})
	}
	f.Fuzz(func(t *testing.T, kind uint8, here uint32, patch []byte, there uint32, other []byte) {
		i := int(kind) % len(files)
		data := bytes.Clone(files[i])
		envelopes := findEnvelopes(data)
		copy(data[here%uint32(len(data)):], patch)
		copy(data[there%uint32(len(data)):], other)
		mendChecksums(data, envelopes)
		value := []encoding.BinaryUnmarshaler{new(Problem), new(TubeSets), new(ExplicitStageMap), new(Controller)}[min(i, 3)]
		if err := value.UnmarshalBinary(data); err == nil {
			use(value)
		} else if !errors.Is(err, ErrDamaged) && !errors.Is(err, ErrNewer) {
			t.Errorf("an error of no kind: %v", err)
		}
	})
}

// findEnvelopes returns where each envelope starts and where its checksum does, outer ones first.
func findEnvelopes(data []byte) (spans [][2]int) {
	for start := range data {
		if store.IsSealed(data[start:]) {
			r := store.NewReader(data[start+bytes.IndexByte(data[start:], '\n')+1:])
			spans = append(spans, [2]int{start, start + len(store.Seal(r.Text(), r.Int(), r.Bytes())) - sha256.Size})
		}
	}
	return spans
}

func mendChecksums(data []byte, spans [][2]int) {
	for _, span := range slices.Backward(spans) {
		sum := sha256.Sum256(data[span[0]:span[1]])
		copy(data[span[1]:], sum[:])
	}
}
