package tubempc

import (
	"flag"
	"os"
	"strconv"
	"testing"

	"pgregory.net/rapid"
)

// sweeping reports whether the long form of the random tests is asked for.
func sweeping() bool { return os.Getenv("TUBEMPC_SWEEP") != "" }

// shortShare is what rapid divides its number of problems by under -short.
const shortShare = 5

// expected scales a count that a full run must reach to the run under way.
func expected(count int) int {
	if testing.Short() {
		return count / (2 * shortShare) // a small sample varies more
	}
	return count
}

// checkSlow is rapid.Check for a property whose problems are slow to design. Unless sweeping, it draws a quarter of them.
func checkSlow(t *testing.T, property func(*rapid.T)) {
	t.Helper()
	if !sweeping() {
		checks := flag.Lookup("rapid.checks").Value
		all := checks.String()
		defer setFlag("rapid.checks", all)
		setFlag("rapid.checks", strconv.Itoa(max(must(strconv.Atoi(all))/4, shortShare)))
	}
	rapid.Check(t, property)
}

func setFlag(name, value string) {
	if err := flag.Set(name, value); err != nil {
		panic(err)
	}
}
