package report

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/tubempc/tubempc/internal/store"
	"github.com/tubempc/tubempc/tubempc"
)

const (
	pageName     = "index.html"
	manifestName = ".tubempc-report"
	// The manifest has this line, and then one for each file as sha256sum writes it.
	manifestHeader = "# Files of a tubempc report, version 1\n"
	// maxFileBytes is far above any file of a report, so a larger one is the user's.
	maxFileBytes = 256 << 20
)

var (
	figureNames = strings.Fields(`tube-growth tightening terminal-set plan tubes loss timing comparison comparison-cost monte-carlo monte-carlo-starts
		monte-carlo-envelope monte-carlo-inputs
		regions memory partition partition-near feasible-set control-law value-function measure convergence rate-rho rate-horizon rate-start theorem assumption-4`)
	tableNames = strings.Fields(`tightening stage-maps plan tubes run-paper-2 run-paper-5 loss timing comparison run-safe run-paper run-exact monte-carlo monte-carlo-runs
		worst-noise regions partition law convergence convergence-history theorem theorem-trials assumption-4`)

	manifestLine = regexp.MustCompile(`(?m)^([0-9a-f]{64})  ([a-z0-9-]+\.(?:html|png|svg|csv))$`)
)

// possibleFiles lists every file that a report on p can have.
func possibleFiles(p tubempc.Problem) []string {
	figures, files := slices.Clone(figureNames), []string{pageName}
	for _, kind := range signalKinds(p) {
		for i := range min(len(kind.labels), maxSignals) {
			figures = append(figures, kind.file(i))
		}
	}
	for _, name := range figures {
		files = append(files, name+".png", name+".svg")
	}
	for _, name := range tableNames {
		files = append(files, name+".csv")
	}
	return files
}

func checksum(data []byte) string { return fmt.Sprintf("%x", sha256.Sum256(data)) }

// readRegular reads a file, and returns nil for a link, a folder or a file that is too large.
func readRegular(path string) ([]byte, error) {
	info, err := os.Lstat(path)
	if err != nil || !info.Mode().IsRegular() || info.Size() > maxFileBytes {
		return nil, err
	}
	return store.ReadFile(path, maxFileBytes)
}

// checkFolder checks that a report may write the named files. It returns the
// checksums of the files that an earlier report left and that are unchanged.
func checkFolder(dir string, names []string) (map[string]string, error) {
	occupied := func(name, why string) error {
		return fmt.Errorf("%w: %s %s. Move it, or choose another folder", ErrOccupied, filepath.Join(dir, name), why)
	}
	info, err := os.Stat(dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err != nil:
		return nil, err
	case !info.IsDir():
		return nil, occupied("", "is not a folder")
	}
	manifest, err := readRegular(filepath.Join(dir, manifestName))
	if err == nil && !strings.HasPrefix(string(manifest), manifestHeader) {
		err = occupied(manifestName, "is not a list of files that this release wrote")
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	unchanged, listed := map[string]string{}, map[string]bool{}
	for _, line := range manifestLine.FindAllStringSubmatch(string(manifest), -1) {
		sum, name := line[1], line[2]
		listed[name] = true
		if data, _ := readRegular(filepath.Join(dir, name)); data != nil && checksum(data) == sum {
			unchanged[name] = sum
		}
	}
	for _, name := range names {
		_, err := os.Lstat(filepath.Join(dir, name))
		switch {
		case unchanged[name] != "" || errors.Is(err, fs.ErrNotExist):
		case err != nil:
			return nil, err
		case listed[name]:
			return nil, occupied(name, "has been changed since the last report wrote it")
		default:
			return nil, occupied(name, "was not written by a report")
		}
	}
	return unchanged, nil
}

func writeManifest(dir string, lists ...map[string]string) error {
	text := []byte(manifestHeader)
	for _, sums := range lists {
		for _, name := range slices.Sorted(maps.Keys(sums)) {
			text = fmt.Appendf(text, "%s  %s\n", sums[name], name)
		}
	}
	return store.WriteFile(filepath.Join(dir, manifestName), text)
}

// publish replaces the last report's files. While it does, the manifest lists both the
// old and the new, so that after a crash the next report still knows each for its own.
func publish(dir string, files map[string][]byte) error {
	names := slices.Sorted(maps.Keys(files))
	old, err := checkFolder(dir, names) // again, as the work took a while
	if err != nil {
		return err
	}
	sums := map[string]string{}
	for name, data := range files {
		sums[name] = checksum(data)
	}
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	if err := writeManifest(dir, old, sums); err != nil {
		return err
	}
	// The page comes last, so that it never links to a file that is not there yet.
	for _, name := range append(slices.DeleteFunc(names, func(name string) bool { return name == pageName }), pageName) {
		if err := store.WriteFile(filepath.Join(dir, name), files[name]); err != nil {
			return err
		}
	}
	for name := range old {
		if sums[name] == "" {
			if err := os.Remove(filepath.Join(dir, name)); err != nil {
				return err
			}
		}
	}
	return writeManifest(dir, sums)
}
