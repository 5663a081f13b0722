package tubempc

import (
	"os"
	"regexp"
	"testing"
)

// Each problem file in a guide runs as it stands, and keeps its hard limits under corner noise.
func TestTheProblemsOfTheGuidesRun(t *testing.T) {
	block := regexp.MustCompile("(?s)```json\n(.*?)```")
	for _, page := range []string{"units", "soft-limits", "preview"} {
		files := block.FindAllSubmatch(must(os.ReadFile("../docs/"+page+".md")), -1)
		if len(files) == 0 {
			t.Errorf("%s has no problem file", page)
		}
		for i, file := range files {
			p := must(Parse(file[1]))
			run, err := Simulate(must(p.Controller()), p.Start(), 40, VertexNoise(1))
			if err != nil || len(run.Broken()) > 0 {
				t.Errorf("problem %d of %s: %v", i+1, page, run)
			}
		}
	}
}
