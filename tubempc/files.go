package tubempc

import (
	"fmt"
	"path/filepath"
	"strings"

	"github.com/tubempc/tubempc/internal/store"
)

// maxSavedBytes is the largest saved value that is read:
// ten times the largest explicit controller of the paper's table.
const maxSavedBytes = 256 << 20

// Save writes the problem to a file in one step, so that a failure leaves the old file whole.
// A name that ends in .json gets a problem file, and any other the binary form. Load reads both.
func (p Problem) Save(path string) error {
	if strings.EqualFold(filepath.Ext(path), ".json") {
		return save(path, p.MarshalJSON)
	}
	return save(path, p.MarshalBinary)
}

// Save writes the sets and their problem to a file in one step, for LoadTubeSets.
func (s TubeSets) Save(path string) error { return save(path, s.MarshalBinary) }

// Save writes the maps and their sets to a file in one step, for LoadStageMap.
func (m ExplicitStageMap) Save(path string) error { return save(path, m.MarshalBinary) }

// Save writes the controller, with all that it needs and remembers, to a file in one step, for LoadController.
func (c Controller) Save(path string) error { return save(path, c.MarshalBinary) }

// LoadTubeSets reads what TubeSets.Save wrote.
func LoadTubeSets(path string) (TubeSets, error) { return load(path, maxSavedBytes, decodeSets) }

// LoadStageMap reads what ExplicitStageMap.Save wrote.
func LoadStageMap(path string) (ExplicitStageMap, error) {
	return load(path, maxSavedBytes, decodeStageMap)
}

// LoadController reads what Controller.Save wrote. The result goes on exactly as the saved one would.
func LoadController(path string) (Controller, error) {
	return load(path, maxSavedBytes, decodeController)
}

func save(path string, marshal func() ([]byte, error)) error {
	data, err := marshal()
	if err != nil {
		return err
	}
	if len(data) > maxSavedBytes {
		return fail(ErrLimit, "%s would take %s, more than the %d MiB that can be loaded again; shorten the horizon",
			path, bytesText(len(data)), maxSavedBytes>>20)
	}
	return store.WriteFile(path, data)
}

func load[Value any](path string, limit int64, decode func([]byte) (Value, error)) (value Value, err error) {
	data, err := store.ReadFile(path, limit)
	if err != nil {
		return value, classify(err)
	}
	if value, err = decode(data); err != nil {
		return value, fmt.Errorf("%s: %w", path, err)
	}
	return value, nil
}

// assign changes *dst only if data is whole.
func assign[Value any](dst *Value, data []byte, decode func([]byte) (Value, error)) error {
	value, err := decode(data)
	if err == nil {
		*dst = value
	}
	return err
}
