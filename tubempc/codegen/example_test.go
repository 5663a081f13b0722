package codegen_test

import (
	"fmt"
	"log"
	"maps"
	"slices"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/codegen"
)

func ExampleGenerate() {
	ctrl, err := datasets.Paper().Controller(tubempc.Budget(10))
	if err != nil {
		log.Fatal(err)
	}
	code, err := codegen.Generate(ctrl, codegen.Options{Name: "cart", Float: true})
	if err != nil {
		log.Fatal(err)
	}
	// code.Write("firmware") would put these in a folder.
	fmt.Println(slices.Sorted(maps.Keys(code.Files())))
	// Output: [README.md cart.c cart.h cart.py cart_mex.c cart_selftest.c]
}
