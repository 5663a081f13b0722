package figure_test

import (
	"fmt"
	"log"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/figure"
)

func ExampleTube() {
	problem := datasets.Paper()
	ctrl, err := problem.Controller()
	if err != nil {
		log.Fatal(err)
	}
	run, err := tubempc.Simulate(ctrl, problem.Start(), 40, tubempc.UniformNoise(1))
	if err != nil {
		log.Fatal(err)
	}
	p, err := figure.Tube(run)
	if err != nil {
		log.Fatal(err)
	}
	// p is a gonum plot: restyle it, and write it to a file with figure.Save.
	fmt.Println(p.Y.Label.Text, "against", p.X.Label.Text)
	// Output: velocity (m/s) against position (m)
}

func ExampleChart() {
	p, err := figure.Chart{LogY: true}.Lines(datasets.Published().Table(), "horizon", "regions", "kB")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(p.Y.Label.Text, "against", p.X.Label.Text)
	// Output: regions, kB against horizon
}
