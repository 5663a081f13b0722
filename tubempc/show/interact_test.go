package show

import (
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestPanelReplacesItsContent(t *testing.T) {
	s := notebook(t)
	var panel Panel
	Text("above")
	panel.Redraw(func() { Plots(line("a")); Text("first") })
	Text("below")
	panel.Redraw(func() { Plots(line("b")); Text("second") })
	if want := "above|Figure (b)|second|below"; s.page() != want {
		t.Errorf("got %q, want %q", s.page(), want)
	}
	panel.Redraw(func() { Text("less") })
	if want := "above|less||below"; s.page() != want {
		t.Errorf("got %q, want %q", s.page(), want)
	}
}

func TestPanelInTerminalReplacesItsFile(t *testing.T) {
	s := terminal(t)
	var panel Panel
	for _, width := range []int{100, 200} {
		panel.Redraw(func() { Layout{Width: width}.Plots(line("")) })
	}
	files := Must(os.ReadDir(s.folder))
	if len(files) != 1 || bounds(t, Must(os.ReadFile(s.folder+"/"+files[0].Name()))).X != 200 {
		t.Errorf("the files are %v", files)
	}
}

// play has two sliders, fails for n = 0, and returns the settings that it drew.
func play() (drawn []string) {
	x, n := 0.3, 2
	Interact(func() error {
		if drawn = append(drawn, fmt.Sprint(x, n)); n == 0 {
			return errors.New("no steps")
		}
		Text("x is %v", x)
		return nil
	}, Slider("x", &x, 0, 1, 0.1), Slider("n", &n, 0, 5, 1))
	return drawn
}

// reader is a browser that sends the next group of states after it is connected, and after each later drawing.
// A drawing ends with a caption that ends in a full stop.
func reader(groups ...[]string) func(displayData, func(commValue)) {
	var address string
	return func(d displayData, reply func(commValue)) {
		request, subscribed := d.Data["gonb/comm_subscribe"].(commSubscription)
		if subscribed {
			address = request.Address
		}
		text, _ := d.Data["text/plain"].(string)
		drawn := address != "" && strings.HasSuffix(text, ".")
		if (subscribed || drawn) && len(groups) > 0 {
			for _, state := range groups[0] {
				reply(commValue{Address: address, Value: state})
			}
			groups = groups[1:]
		}
	}
}

func TestSlidersRedrawTheNewestSetting(t *testing.T) {
	s := notebookIn(t, reader(
		[]string{`{"serial":1,"values":[0.3,0]}`},
		[]string{`{"serial":2,"values":[0.4,1]}`, `{"serial":4,"values":[0.6,9]}`,
			`{"serial":3,"values":[0.5,1]}`, "rubbish"},
		[]string{`{"serial":5,"values":[0.6,5],"done":true}`},
	))
	if got, want := play(), []string{"0.3 2", "0.3 0", "0.6 5"}; !slices.Equal(got, want) {
		t.Errorf("drew %q, want %q", got, want)
	}
	want := "|x = 0.6, n = 5. Run the cell again to get the controls.|x is 0.6"
	if s.page() != want || s.status != 0 {
		t.Errorf("got %q and status %d, want %q", s.page(), s.status, want)
	}
	isError := func(d displayData) bool { return d.Data["text/plain"] == "Error: no steps" }
	if !slices.ContainsFunc(s.published, isError) {
		t.Error("the error was not displayed")
	}
}

func TestDropdownAndCheckboxSetTheirVariables(t *testing.T) {
	s := notebookIn(t, reader(
		[]string{`{"serial":1,"values":[2,1]}`},
		[]string{`{"serial":2,"values":[-1,0]}`},
		[]string{`{"serial":3,"values":[7,0],"done":true}`},
	))
	name := "<b>"
	ticked := true
	var drawn []string
	Interact(func() error {
		drawn = append(drawn, fmt.Sprint(name, " ", ticked))
		return nil
	}, Dropdown("name", &name, "a", "<b>", "c"), Checkbox("box", &ticked))
	if want := []string{"<b> true", "c true", "a false", "c false"}; !slices.Equal(drawn, want) {
		t.Errorf("drew %q, want %q", drawn, want)
	}
	page := s.published[0].Data["text/html"].(string)
	for _, want := range []string{"<option>a</option><option selected>&lt;b&gt;</option>", `type="checkbox" checked`} {
		if !strings.Contains(page, want) {
			t.Errorf("the page lacks %s", want)
		}
	}
	if !strings.Contains(s.page(), "name = c, box = off.") {
		t.Errorf("left %q", s.page())
	}
}

// A cell may be killed at any moment, and the notebook saved as it is then.
func TestTheCaptionAlwaysDescribesTheDrawing(t *testing.T) {
	s := notebookIn(t, reader(
		[]string{`{"serial":1,"values":[0.5,2]}`},
		[]string{`{"serial":2,"values":[0.7,2],"done":true}`},
	))
	play()
	all := s.published
	if page := all[0].Data["text/html"].(string); !strings.Contains(page, `<fieldset disabled style="display:none`) {
		t.Errorf("the controls look alive before the cell has answered: %s", page)
	}
	for end := range all {
		s.published = all[:end+1]
		outputs := strings.Split(s.page(), "|")
		if len(outputs) < 3 || strings.HasPrefix(outputs[1], "Drawing") {
			continue
		}
		if x := strings.TrimPrefix(outputs[2], "x is "); !strings.HasPrefix(outputs[1], "x = "+x+",") {
			t.Errorf("the caption %q stands above %q", outputs[1], outputs[2])
		}
	}
}

// Without answers the page would take a slow drawing for a dead cell.
func TestThePageIsAnsweredDuringADrawing(t *testing.T) {
	answered := make(chan struct{})
	var address string
	notebookIn(t, func(d displayData, reply func(commValue)) {
		if request, ok := d.Data["gonb/comm_subscribe"].(commSubscription); ok {
			address = request.Address
			reply(commValue{Address: address, Value: `{"serial":1,"values":[1]}`})
		}
		if d.Data["text/plain"] == "Drawing n = 1…" {
			reply(commValue{Address: address, Value: `{"serial":2,"values":[2]}`})
		}
		if d.Data["gonb/comm_value"] == (commValue{Address: address, Value: "[2]"}) {
			close(answered)
			reply(commValue{Address: address, Value: `{"serial":3,"values":[2],"done":true}`})
		}
	})
	n := 0
	Interact(func() error {
		if n == 1 {
			select {
			case <-answered:
			case <-time.After(receiptWait):
				t.Fatal("the page got no answer")
			}
		}
		return nil
	}, Slider("n", &n, 0, 5, 1))
}

func TestUnusableControlsAreRefused(t *testing.T) {
	for want, control := range map[string]Control{
		"make it with":          {},
		`drop-down "a" has no`:  Dropdown("a", nil, 1, 2),
		`check box "b" has no`:  Checkbox("b", nil),
		"its options, [1 2]":    Dropdown("c", new(3), 1, 2),
		"its options, []":       Dropdown("d", new(3)),
		"cannot be compared":    Dropdown[any]("e", new(any(1)), 1, []int{2}),
		"does not equal itself": Dropdown("f", new(1.0), 1, math.NaN()),
	} {
		s := terminal(t)
		Interact(func() error { return nil }, control)
		if s.status != 1 || !strings.Contains(s.errOut.String(), want) || s.out.Len() > 0 {
			t.Errorf("%s: status %d, error %q, output %q", want, s.status, &s.errOut, &s.out)
		}
	}
}

func TestSlidersNeverWaitForNobody(t *testing.T) {
	defer func(a, b time.Duration) { connectWait, silenceWait = a, b }(connectWait, silenceWait)
	connectWait, silenceWait = time.Millisecond, time.Millisecond
	for want, browser := range map[string]func(displayData, func(commValue)){
		"Run this in Jupyter":     nil,
		"cannot reach the kernel": reader(),
		"Run the cell again":      reader([]string{`{"serial":1,"values":[0.3,2]}`}),
	} {
		s := notebookIn(t, browser)
		if drawn := play(); len(drawn) != 1 || !strings.Contains(s.page(), want) || !strings.HasSuffix(s.page(), "|x is 0.3") {
			t.Errorf("%s: drew %q, and left %q", want, drawn, s.page())
		}
	}
	if s := terminal(t); len(play()) != 1 || !strings.HasPrefix(s.out.String(), "x = 0.3, n = 2.") {
		t.Errorf("in a terminal: %q", &s.out)
	}
}
