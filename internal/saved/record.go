// Package saved has the layouts of saved problems, sets, maps and controllers.
//
// From version 3 on, a saved value is a record: a list of keys, each with a value. A feature adds keys, and a release
// that meets a key that it does not know asks for an update. Versions 1 and 2 were lists in a fixed order, which
// legacy.go reads into the same keys. Each value has its own envelope, and holds those of its parts.
package saved

import (
	"encoding"
	"errors"
	"fmt"
	"maps"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/store"
)

// Kind is a type of saved value.
type Kind struct {
	name string
	// legacy has the layout of each version before the records.
	legacy []layout
}

// Record binds the fields of a value to keys. One function that lists them serves both to save and to load:
// while saving each method stores what its pointer points to, and while loading it sets that.
// A field with the zero value is left out, and a key that is missing leaves its field alone.
type Record struct {
	// Version is that of the layout.
	Version int
	loading bool
	entries map[string][]byte
	err     error
}

// Encode saves a value, with a version and a checksum.
func Encode(kind Kind, fields func(*Record)) ([]byte, error) {
	r := &Record{Version: len(kind.legacy) + 1, entries: map[string][]byte{}}
	fields(r)
	if r.err != nil {
		return nil, r.err
	}
	var w store.Writer
	store.WriteList(&w, slices.Sorted(maps.Keys(r.entries)), func(key string) {
		w.Text(key)
		w.Bytes(r.entries[key])
	})
	return store.Seal(kind.name, r.Version, w.Payload()), nil
}

// Decode loads the fields of a value of any version. If all is well, finish checks and completes the value.
func Decode[Value any](kind Kind, data []byte, fields func(*Record), finish func() (Value, error)) (Value, error) {
	var none Value
	r, err := open(kind, data)
	if err != nil {
		return none, err
	}
	fields(r)
	if r.err == nil && len(r.entries) > 0 {
		return none, fmt.Errorf("%w: this %s has %q, which this release does not know; update tubempc",
			store.ErrNewer, kind.name, slices.Sorted(maps.Keys(r.entries))[0])
	}
	var value Value
	if err = r.err; err == nil {
		value, err = finish()
	}
	switch {
	case err == nil:
		return value, nil
	case errors.Is(err, store.ErrDamaged) || errors.Is(err, store.ErrNewer):
		return none, err
	}
	return none, fmt.Errorf("%w: it is not a valid %s: %w", store.ErrDamaged, kind.name, err)
}

func open(kind Kind, data []byte) (*Record, error) {
	reader, version, err := store.Open(data, kind.name, len(kind.legacy)+1)
	if err != nil {
		return nil, err
	}
	r := &Record{Version: version, loading: true, entries: map[string][]byte{}}
	if version <= len(kind.legacy) {
		kind.legacy[version-1].read(reader, r.entries)
	} else {
		for count := reader.Int(); count > 0 && reader.Err() == nil; count-- {
			key := reader.Text()
			r.entries[key] = reader.Bytes()
		}
	}
	return r, reader.Close()
}

// Loading reports whether the fields are being set.
func (r *Record) Loading() bool { return r.loading }

// bind writes a key if it is present, or reads it if it is there.
func (r *Record) bind(key string, present bool, write func(*store.Writer), read func(*store.Reader)) {
	if r.err != nil {
		return
	}
	if !r.loading {
		if present {
			var w store.Writer
			write(&w)
			r.entries[key] = w.Payload()
		}
		return
	}
	data, found := r.entries[key]
	if !found {
		return
	}
	delete(r.entries, key)
	reader := store.NewReader(data)
	read(reader)
	r.fail(reader.Close())
}

func (r *Record) fail(err error) {
	if r.err == nil {
		r.err = err
	}
}

// Text binds a string.
func (r *Record) Text(key string, v *string) {
	r.bind(key, *v != "", func(w *store.Writer) { w.Text(*v) }, func(s *store.Reader) { *v = s.Text() })
}

// Texts binds a list of strings.
func (r *Record) Texts(key string, v *[]string) {
	r.bind(key, len(*v) > 0,
		func(w *store.Writer) { store.WriteList(w, *v, w.Text) },
		func(s *store.Reader) { *v = store.ReadList(s, s.Text) })
}

// Int binds a whole number.
func (r *Record) Int(key string, v *int) {
	r.bind(key, *v != 0, func(w *store.Writer) { w.Int(*v) }, func(s *store.Reader) { *v = s.Int() })
}

// Bool binds a flag.
func (r *Record) Bool(key string, v *bool) {
	r.bind(key, *v, func(w *store.Writer) { w.Bool(*v) }, func(s *store.Reader) { *v = s.Bool() })
}

// Float binds a number.
func (r *Record) Float(key string, v *float64) {
	r.bind(key, *v != 0, func(w *store.Writer) { w.Float(*v) }, func(s *store.Reader) { *v = s.Float() })
}

// Floats binds a vector.
func (r *Record) Floats(key string, v *[]float64) {
	r.bind(key, len(*v) > 0, func(w *store.Writer) { w.Floats(*v) }, func(s *store.Reader) { *v = s.Floats() })
}

// Bytes binds data that has a layout of its own.
func (r *Record) Bytes(key string, v *[]byte) {
	r.bind(
		key,
		len(*v) > 0,
		func(w *store.Writer) { w.Bytes(*v) },
		func(s *store.Reader) { *v = slices.Clone(s.Bytes()) },
	)
}

// Dense binds a matrix, which may be nil.
func (r *Record) Dense(key string, v **mat.Dense) {
	r.bind(key, *v != nil, func(w *store.Writer) { w.Rows(linalg.Rows(*v)) }, func(s *store.Reader) {
		rows := s.Rows()
		ragged := slices.ContainsFunc(
			rows,
			func(row []float64) bool { return len(row) != len(rows[0]) || !linalg.AllFinite(row) },
		)
		if s.Require(!ragged, "a matrix is ragged") {
			*v = linalg.FromRows(rows)
		}
	})
}

// Matrix is Dense for a field of the interface type.
func (r *Record) Matrix(key string, v *mat.Matrix) {
	dense := linalg.Copy(*v)
	r.Dense(key, &dense)
	if r.loading && dense != nil {
		*v = dense
	}
}

// Part is a value with an envelope of its own.
type Part interface {
	encoding.BinaryMarshaler
	encoding.BinaryUnmarshaler
}

// Part binds such a value. It is saved only if present.
func (r *Record) Part(key string, v Part, present bool) {
	r.bind(key, present, func(w *store.Writer) {
		data, err := v.MarshalBinary()
		r.fail(err)
		w.Bytes(data)
	}, func(s *store.Reader) {
		if data := s.Bytes(); len(data) > 0 {
			r.fail(v.UnmarshalBinary(data))
		}
	})
}

// Set binds a polyhedron, which may be the zero value.
func (r *Record) Set(key string, v *geom.Polyhedron) { r.Part(key, v, v.Dim() != 0) }

// List binds a list of structures. fields binds those of one item, with keys that begin with prefix.
func List[Item any](r *Record, key string, list *[]Item, fields func(prefix string, item *Item)) {
	count := len(*list)
	r.Int(key, &count)
	if r.loading && count != 0 {
		if count < 0 || count > len(r.entries)+1 { // every item but one has something other than zeros
			r.fail(errors.New("a list is longer than its items"))
			return
		}
		*list = make([]Item, count)
	}
	for i := range *list {
		fields(itemPrefix(key, i), &(*list)[i])
	}
}

func itemPrefix(key string, index int) string { return fmt.Sprintf("%s.%d.", key, index) }
