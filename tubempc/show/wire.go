package show

import (
	"maps"
	"math/bits"
	"slices"
)

// GoNB reads all that a cell sends with one gob decoder, which stops for good when a type's
// number is defined twice. Two gob.Encoders would do that, and they cannot share a type's name
// either. So this file writes the few messages that we need by the format in the documentation
// of encoding/gob, under type numbers that gonbui's encoder never reaches.

// The numbers of gob's built-in types, and of ours. An encoder counts its own up from 64.
const (
	intType       = 2
	bytesType     = 5
	stringType    = 6
	interfaceType = 8

	bundleType = 1<<20 + iota
	sizesType
	displayType
	commValueType
	subscriptionType
)

const protocolPackage = "github.com/janpfeifer/gonb/gonbui/protocol."

// wire is a piece of a gob stream. A struct is written as its fields, each after the step from
// the previous field's index, and then a zero.
type wire []byte

func (w wire) uint(n uint64) wire {
	if n < 0x80 {
		return append(w, byte(n))
	}
	size := (bits.Len64(n) + 7) / 8
	w = append(w, byte(-size))
	for i := size - 1; i >= 0; i-- {
		w = append(w, byte(n>>(8*i)))
	}
	return w
}

func (w wire) int(n int) wire {
	if n < 0 {
		return w.uint(uint64(^n)<<1 | 1)
	}
	return w.uint(uint64(n) << 1)
}

func (w wire) bytes(b []byte) wire  { return append(w.uint(uint64(len(b))), b...) }
func (w wire) string(s string) wire { return w.bytes([]byte(s)) }
func (w wire) field() wire          { return w.uint(1) }
func (w wire) end() wire            { return w.uint(0) }

// entries appends a map whose values are already encoded.
func (w wire) entries(m map[string]wire) wire {
	w = w.uint(uint64(len(m)))
	for _, key := range slices.Sorted(maps.Keys(m)) {
		w = append(w.string(key), m[key]...)
	}
	return w
}

// boxed encodes a value as an interface holds it. One that is no struct starts with a zero.
func boxed(name string, id int, value wire) wire { return wire{}.string(name).int(id).bytes(value) }

func boxedString(s string) wire { return boxed("string", stringType, wire{0}.string(s)) }
func boxedBytes(b []byte) wire  { return boxed("[]uint8", bytesType, wire{0}.bytes(b)) }

func boxedWidth(pixels int) wire {
	return boxed("map[string]int", sizesType, wire{0}.entries(map[string]wire{"width": wire{}.int(pixels)}))
}

// definitions describes our types, and must be sent once before any message.
func definitions() (w wire) {
	const structKind, mapKind = 3, 4 // the fields of gob's wireType, counted from 1
	define := func(id int, kind uint64, rest wire) {
		head := wire{}.int(-id).uint(kind).field().field().string("").field().int(id).end()
		w = w.bytes(append(head, rest...).end().end())
	}
	defineMap := func(id, element int) { define(id, mapKind, wire{}.field().int(stringType).field().int(element)) }
	defineStruct := func(id int, names []string, types ...int) {
		fields := wire{}.field().uint(uint64(len(names)))
		for i, name := range names {
			fields = fields.field().string(name).field().int(types[i]).end()
		}
		define(id, structKind, fields)
	}
	defineMap(bundleType, interfaceType)
	defineMap(sizesType, intType)
	defineStruct(displayType, []string{"Data", "Metadata", "DisplayID"}, bundleType, bundleType, stringType)
	defineStruct(commValueType, []string{"Address", "Value"}, stringType, interfaceType)
	defineStruct(subscriptionType, []string{"Address"}, stringType)
	return w
}

// message encodes GoNB's DisplayData. The maps hold boxed values by MIME type.
func message(data, metadata map[string]wire, id string) wire {
	return wire{}.bytes(wire{}.int(displayType).field().entries(data).field().entries(metadata).field().string(id).end())
}

func displayMessage(o output) wire {
	data, metadata := map[string]wire{"text/plain": boxedString(o.text)}, map[string]wire{}
	if o.html != "" {
		data["text/html"] = boxedString(o.html)
	}
	if o.png != nil {
		data["image/png"], metadata["image/png"] = boxedBytes(o.png), boxedWidth(o.width)
	}
	return message(data, metadata, o.id)
}

// receiptRequest has the kernel send number back, once it has dealt with all earlier messages.
func receiptRequest(number int) wire {
	return commMessage("#gonbui/sync", boxed("int", intType, wire{0}.int(number)))
}

// pageMessage has the kernel pass text on to the page's scripts that listen at address.
func pageMessage(address, text string) wire { return commMessage(address, boxedString(text)) }

// commMessage encodes GoNB's CommValue with a boxed value.
func commMessage(address string, value wire) wire {
	fields := append(wire{}.field().string(address).field(), value...).end()
	request := boxed(protocolPackage+"CommValue", commValueType, fields)
	return message(map[string]wire{"gonb/comm_value": request}, nil, "")
}

// subscription has the kernel connect to the browser, and pass on what the page sends to address.
func subscription(address string) wire {
	request := wire{}.field().string(address).end()
	return message(map[string]wire{"gonb/comm_subscribe": boxed(protocolPackage+"CommSubscription", subscriptionType, request)}, nil, "")
}
