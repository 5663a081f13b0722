package show

import (
	"errors"
	"fmt"
	"html"
	"math"
	"slices"
	"strings"
)

// Control is a slider, a drop-down or a check box for [Interact].
type Control struct {
	label string
	err   error // why it cannot be used

	// The page knows each setting as a number from low to high: a slider's value,
	// the index of a drop-down's option, or 1 for a ticked box.
	low, high float64
	get       func() float64
	set       func(float64)

	check   func() error  // of the variable's value, if not every value will do
	text    func() string // the setting in words
	element func() string // its HTML
}

func withoutVariable(kind, label string) Control {
	return Control{err: fmt.Errorf("the %s %q has no variable; give it a pointer to one", kind, label)}
}

// Slider returns a control that moves *value from low to high in steps. It starts at *value,
// which must lie on one of them.
func Slider[T int | float64](label string, value *T, low, high, step T) Control {
	if value == nil {
		return withoutVariable("slider", label)
	}
	c := Control{label: label, low: float64(low), high: float64(high)}
	if !(low < high && step > 0 && float64(step) <= c.high-c.low) || math.IsInf(c.high-c.low, 0) {
		c.err = fmt.Errorf("the slider %q runs from %v to %v in steps of %v; "+
			"give a finite range from low to high, and a positive step that fits it", label, low, high, step)
	}
	c.get = func() float64 { return float64(*value) }
	c.set = func(v float64) { *value = T(v) }
	c.check = func() error {
		// A browser would move any other start to the nearest step, and so show another value than was drawn.
		const rounding = 1e-6 // of a step: decimal steps such as 0.1 are inexact
		offStep := math.Abs(math.Remainder(c.get()-c.low, float64(step)))
		if *value >= low && *value <= high && offStep <= rounding*float64(step) {
			return nil
		}
		return fmt.Errorf("the slider %q starts at %v; "+
			"start it at %v plus a whole number of steps of %v, and at most at %v", label, *value, low, step, high)
	}
	c.text = func() string { return fmt.Sprint(*value) }
	c.element = func() string {
		return fmt.Sprintf(`<input type="range" min="%v" max="%v" step="%v" value="%[4]v" style="width:9em">`+
			`<span style="min-width:2.5em">%[4]v</span>`, low, high, step, *value)
	}
	return c
}

// Dropdown returns a control that sets *value to one of the options, which it lists as
// [fmt.Sprint] prints them. It starts at *value, which must be one of them.
//
//	name := "wall"
//	show.Dropdown("plant", &name, "paper", "wall")
func Dropdown[T comparable](label string, value *T, options ...T) Control {
	if value == nil {
		return withoutVariable("drop-down", label)
	}
	options = slices.Clone(options)
	c := Control{label: label, high: float64(len(options) - 1)}
	c.get = func() float64 { return float64(slices.Index(options, *value)) }
	c.set = func(index float64) { *value = options[int(index)] }
	c.check = func() (err error) {
		defer func() {
			if recover() != nil { // == panics on an interface that holds a function, a map or a slice
				err = fmt.Errorf("the options of the drop-down %q cannot be compared; let it choose among names", label)
			}
		}()
		for _, option := range options {
			if !slices.Contains(options, option) {
				return fmt.Errorf("the drop-down %q has the option %v, which does not equal itself; leave it out",
					label, option)
			}
		}
		if !slices.Contains(options, *value) {
			return fmt.Errorf("the drop-down %q starts at %v; start it at one of its options, %v",
				label, *value, options)
		}
		return nil
	}
	c.text = func() string { return fmt.Sprint(*value) }
	c.element = func() string {
		var list strings.Builder
		chosen := slices.Index(options, *value)
		for i, option := range options {
			name := html.EscapeString(printable(fmt.Sprint(option)))
			fmt.Fprintf(&list, "<option%s>%s</option>", attribute("selected", i == chosen), name)
		}
		return `<select class="tex2jax_ignore mathjax_ignore">` + list.String() + "</select>"
	}
	return c
}

// Checkbox returns a control that switches *value on and off. It starts at *value.
func Checkbox(label string, value *bool) Control {
	if value == nil {
		return withoutVariable("check box", label)
	}
	c := Control{label: label, high: 1}
	c.get = func() float64 {
		if *value {
			return 1
		}
		return 0
	}
	c.set = func(v float64) { *value = v != 0 }
	c.text = func() string {
		if *value {
			return "on"
		}
		return "off"
	}
	c.element = func() string { return `<input type="checkbox"` + attribute("checked", *value) + ">" }
	return c
}

// attribute returns a boolean attribute of an HTML element.
func attribute(name string, present bool) string {
	if present {
		return " " + name
	}
	return ""
}

func (c Control) validate() error {
	switch {
	case c.err != nil:
		return c.err
	case c.get == nil:
		return errors.New("a control has no variable; make it with show.Slider, show.Dropdown or show.Checkbox")
	case c.check != nil:
		return c.check()
	}
	return nil
}
