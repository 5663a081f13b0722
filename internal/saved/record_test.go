package saved

import (
	"errors"
	"math"
	"testing"

	"github.com/google/go-cmp/cmp"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/store"
)

var sampleKind = Kind{name: "sample"}

type sample struct {
	Text   string
	Texts  []string
	Int    int
	Bool   bool
	Float  float64
	Floats []float64
	Bytes  []byte
	Dense  *mat.Dense
	Set    geom.Polyhedron
	Items  []int
}

func (s *sample) fields(r *Record) {
	r.Text("text", &s.Text)
	r.Texts("texts", &s.Texts)
	r.Int("int", &s.Int)
	r.Bool("bool", &s.Bool)
	r.Float("float", &s.Float)
	r.Floats("floats", &s.Floats)
	r.Bytes("bytes", &s.Bytes)
	r.Dense("dense", &s.Dense)
	r.Set("set", &s.Set)
	List(r, "items", &s.Items, func(prefix string, item *int) { r.Int(prefix+"value", item) })
}

func fullSample(t *testing.T) sample {
	set, err := geom.FromBounds([]float64{-1, -0.25}, []float64{3, math.Inf(1)})
	if err != nil {
		t.Fatal(err)
	}
	return sample{
		Text: "é", Texts: []string{"", "b"}, Int: -3, Bool: true, Float: 0.1, Floats: []float64{0, 5e-324, math.Inf(-1)},
		Bytes: []byte{0, 255}, Dense: mat.NewDense(2, 3, []float64{1, 2, 3, 4, 5, 6}), Set: set, Items: []int{0, 7, 8},
	}
}

func encode(t *testing.T, fields func(*Record)) []byte {
	data, err := Encode(sampleKind, fields)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func decode(kind Kind, data []byte) (sample, error) {
	var s sample
	return Decode(kind, data, s.fields, func() (sample, error) { return s, nil })
}

func TestEveryKindOfFieldComesBack(t *testing.T) {
	options := []cmp.Option{
		cmp.Comparer(func(a, b *mat.Dense) bool { return a == b || a != nil && b != nil && mat.Equal(a, b) }),
		cmp.Transformer("text", geom.Polyhedron.String),
	}
	for _, want := range []sample{{}, fullSample(t)} {
		got, err := decode(sampleKind, encode(t, want.fields))
		if diff := cmp.Diff(want, got, options...); err != nil || diff != "" {
			t.Errorf("%v\n%s", err, diff)
		}
	}
}

// That is what lets a release add keys, and an older one still open the files that do not use them.
func TestAnUnknownKeyAsksForAnUpdateOnlyIfItIsUsed(t *testing.T) {
	for value, want := range map[int]error{0: nil, 1: store.ErrNewer} {
		if _, err := decode(sampleKind, encode(t, func(r *Record) { r.Int("later", &value) })); !errors.Is(err, want) {
			t.Errorf("the value %d gives %v, want %v", value, err, want)
		}
	}
}

func TestDamageIsRefused(t *testing.T) {
	s := fullSample(t)
	data := encode(t, s.fields)
	for i := range data {
		flipped := append([]byte(nil), data...)
		flipped[i] ^= 4
		for _, damaged := range [][]byte{flipped, data[:i]} {
			if _, err := decode(sampleKind, damaged); err == nil {
				t.Fatalf("damage at byte %d is not seen", i)
			}
		}
	}
	if _, err := decode(Kind{name: "other"}, data); err == nil {
		t.Error("another kind of value is taken")
	}
	count, text, notFinite := 1<<40, "abc", mat.NewDense(1, 1, []float64{math.NaN()})
	for name, fields := range map[string]func(*Record){
		"a list without its items": func(r *Record) { r.Int("items", &count) },
		"text for a number":        func(r *Record) { r.Text("float", &text) },
		"text for a set":           func(r *Record) { r.Text("set", &text) },
		"a matrix with NaN":        func(r *Record) { r.Dense("dense", &notFinite) },
	} {
		if _, err := decode(sampleKind, encode(t, fields)); !errors.Is(err, store.ErrDamaged) {
			t.Errorf("%s gives %v", name, err)
		}
	}
}
