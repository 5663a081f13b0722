package gotaframe

import (
	"math"
	"strings"
	"testing"

	"github.com/go-gota/gota/dataframe"
	"github.com/go-gota/gota/series"

	"github.com/tubempc/tubempc/tubempc/internal/frames"
	"github.com/tubempc/tubempc/tubempc/table"
)

// Package show knows a frame only by its methods, and must get the table that gota's own types give.
func TestShowReadsARealFrame(t *testing.T) {
	frame := dataframe.New(
		series.New([]float64{1e-300, math.NaN(), math.Inf(-1)}, series.Float, "float"),
		series.New([]int{math.MaxInt, -1, 0}, series.Int, "int"),
		series.New([]bool{true, false, true}, series.Bool, "bool"),
		series.New([]string{"a", "NaN", "<b>"}, series.String, "text"),
		series.New([]string{"1", "NaN", "3"}, series.Int, "int with a gap"),
		series.New([]string{"true", "NaN", "false"}, series.Bool, "bool with a gap"),
	)
	describe := func(converted table.Table, err error) string {
		if err != nil {
			t.Fatal(err)
		}
		var text strings.Builder
		for _, c := range converted.Columns() {
			text.WriteString(c.Kind().String() + "\n")
		}
		if err := converted.WriteCSV(&text); err != nil {
			t.Fatal(err)
		}
		return text.String()
	}
	if got, want := describe(frames.Table(frame)), describe(ToTable(frame)); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	empty, err := frames.Table(frame.Filter(dataframe.F{Colname: "int", Comparator: series.Eq, Comparando: 7}))
	if err != nil || empty.Len() != 0 || len(empty.Columns()) != frame.Ncol() {
		t.Errorf("a frame without rows gives %v: %v", empty, err)
	}
	if _, err := frames.Table(frame.Select("absent")); err == nil {
		t.Error("the frame's error is lost")
	}
}
