// This program is a notebook's cell that sends each kind of message. The module internal/gonb
// runs it, and reads the messages with GoNB's own types.
package main

import (
	"gonum.org/v1/plot"

	"github.com/tubempc/tubempc/tubempc/show"
)

func main() {
	show.Text("a < b")
	show.Layout{Width: 200}.Plots(plot.New())
	n := 1
	show.Interact(func() error {
		show.Text("n is %d", n)
		return nil
	}, show.Slider("n", &n, 0, 5, 1))
}
