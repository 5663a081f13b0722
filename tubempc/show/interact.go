package show

import (
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"
)

// Interact shows controls, and calls draw in a [Panel] at first and after each change, until the
// reader presses Done or leaves the page. An error from draw is displayed in the panel, and
// the controls go on.
//
//	n := 20
//	show.Interact(func() error {
//		shorter, err := problem.WithHorizon(n)
//		…
//	}, show.Slider("N", &n, 1, 40, 1))
//
// Without a browser, as in a terminal or under nbconvert, it draws once and returns.
func Interact(draw func() error, controls ...Control) {
	if err := checkControls(draw, controls); err != nil {
		Check(err)
		return
	}
	s := current()
	var panel Panel
	drawPanel := func() {
		panel.Redraw(func() {
			if err := draw(); err != nil {
				Text("Error: %v", err)
			}
		})
	}
	// The caption is an output of its own, so it is saved with the drawing that it describes.
	captionID := newID()
	setCaption := func(format string) {
		caption := paragraph(fmt.Sprintf(format, settings(controls)))
		caption.id = captionID
		s.show(caption)
	}
	if s.kernel == nil || !s.served {
		setCaption("%s. Run this in Jupyter to get the controls.")
		drawPanel()
		return
	}
	redraw := func() {
		setCaption("Drawing %s…")
		drawPanel()
		setCaption("%s.")
	}
	address := newID()
	s.show(controlsOutput(address, controls))
	redraw()
	heard := s.follow(address, controls, redraw)
	s.show(output{id: address, html: "<span></span>"})
	if heard {
		setCaption("%s. Run the cell again to get the controls.")
	} else {
		setCaption("%s. The controls cannot reach the kernel. " +
			"They need JupyterLab or Jupyter Notebook, at the root of an http:// address.")
	}
}

func checkControls(draw func() error, controls []Control) error {
	if draw == nil || len(controls) == 0 {
		return errors.New("show.Interact needs a function that draws, and at least one slider, drop-down or check box")
	}
	for _, c := range controls {
		if err := c.validate(); err != nil {
			return err
		}
	}
	return nil
}

// settings lists what the controls are set to.
func settings(controls []Control) string {
	var values []string
	for _, c := range controls {
		values = append(values, c.label+" = "+c.text())
	}
	return strings.Join(values, ", ")
}

// The page reports twice a second, and at each change.
var (
	// GoNB's script gives up if the kernel takes half a second to answer, so a busy machine may need a few tries.
	connectTries = 3
	connectWait  = 2 * time.Second
	// A browser slows the timers of a hidden tab to one a minute. A longer silence means that the page is gone.
	silenceWait = 150 * time.Second
)

// follow redraws after each change, and reports whether the page was ever heard from.
func (s *screen) follow(address string, controls []Control, redraw func()) (heard bool) {
	ctx, cancel := context.WithCancel(context.Background())
	var answering sync.WaitGroup
	answering.Go(func() { s.answer(ctx, address) })
	defer answering.Wait()
	defer cancel()

	var state pageState
	for try := 0; try < connectTries && !heard; try++ {
		Check(s.send(subscription(address)))
		state, heard = s.kernel.inbox.after(ctx, address, state, connectWait)
	}
	for ok := heard; ok; state, ok = s.kernel.inbox.after(ctx, address, state, silenceWait) {
		if apply(state, controls) {
			redraw()
		}
		if state.Done {
			break
		}
	}
	return heard
}

// answer echoes the page's reports, also during a long drawing. That is how the page knows that
// the cell still runs, however it may end. It never speaks first, since GoNB spends seconds
// on each message to a page that is gone.
func (s *screen) answer(ctx context.Context, address string) {
	var state pageState
	for ctx.Err() == nil && !state.Done {
		var ok bool
		state, ok = s.kernel.inbox.after(ctx, address, state, silenceWait)
		if !ok || state.Done {
			continue
		}
		values, _ := json.Marshal(state.Values) // they came from JSON, so they are finite
		if s.send(pageMessage(address, string(values))) != nil {
			return // the next output reports it
		}
	}
}

func (s *screen) send(message wire) error {
	s.Lock()
	defer s.Unlock()
	return s.kernel.send(message)
}

// apply sets the controls' variables as the page has them, and reports whether one has changed.
func apply(state pageState, controls []Control) (changed bool) {
	for i, c := range controls[:min(len(controls), len(state.Values))] {
		before := c.get()
		c.set(min(max(state.Values[i], c.low), c.high))
		changed = changed || c.get() != before
	}
	return changed
}

//go:embed interact.js
var controlsScript string

// controlsOutput starts with the controls hidden, and the script shows them once the cell answers.
// So a saved copy, which holds the first settings beside a later drawing, shows only the notice.
func controlsOutput(id string, controls []Control) output {
	const (
		notice = "The controls are not connected. If the cell has stopped, run it again."
		row    = "display:none;flex-wrap:wrap;align-items:center;gap:0.3em 1.5em;border:0;margin:0;padding:0.2em 0"
		label  = "display:flex;align-items:center;gap:0.5em;margin:0;font-weight:normal;white-space:nowrap"
	)
	var page strings.Builder
	fmt.Fprintf(&page, `<div id="%s"><fieldset disabled style="%s">`, id, row)
	for _, c := range controls {
		fmt.Fprintf(&page, `<label style="%s">%s%s</label>`, label, escape(c.label), c.element())
	}
	fmt.Fprintf(&page, `<button>Done</button></fieldset><em>%s</em></div>`, notice)
	fmt.Fprintf(&page, `<script>(%s)("%s", %s)</script>`, controlsScript, id, keepKeysScript)
	return output{id: id, text: notice, html: page.String()}
}

//go:embed keys.js
var keepKeysScript string
