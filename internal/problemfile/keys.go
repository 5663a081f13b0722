package problemfile

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/tubempc/tubempc/internal/textfile"
)

// schema is the keys that an object may have.
type schema struct {
	keys []string
	// synonyms has, for a key, what other tools call it: folded, with spaces between. They only feed the suggestion.
	synonyms map[string]string
}

var (
	version1Keys = []string{
		"version",
		"name",
		"description",
		"source",
		"A",
		"B",
		"E",
		"Ts",
		"Q",
		"R",
		"K",
		"P",
		"X",
		"U",
		"W",
		"N",
		"x0",
		"epsilon",
		"stateNames",
		"stateUnits",
		"inputNames",
		"inputUnits",
	}
	version2Keys = []string{
		"C",
		"D",
		"S",
		"Y",
		"XU",
		"dU",
		"dR",
		"u0",
		"delay",
		"terminal",
		"tube",
		"setpoint",
		"setpointWeight",
		"V",
		"Cm",
		"L",
		"outputNames",
		"outputUnits",
	}
	version3Keys = []string{"operatingPoint", "drift", "Bw", "transfer", "timeUnit", "outputWeight", "controlHorizon",
		"Bd", "Dd", "measuredDisturbance", "disturbanceNames", "disturbanceUnits", "preview", "scenario",
		"dynamics", "parameters", "guess", "uncertain", "models"}

	// weightKeys may be given by their diagonals.
	weightKeys = []string{"Q", "R", "P", "dR", "outputWeight", "setpointWeight"}

	fileSchema = schema{
		keys: slices.Concat(version1Keys, version2Keys, version3Keys),
		synonyms: map[string]string{
			"name":           "title",
			"description":    "comment comments notes remarks",
			"dynamics":       "ode odes rhs equations formulas",
			"parameters":     "params constants",
			"Ts":             "dt sampletime samplingtime samplingperiod timestep",
			"delay":          "deadtime inputdelay lag",
			"Q":              "qx stateweight statecost",
			"R":              "qu ru inputweight inputcost",
			"S":              "qxu nxu crossweight crossterm",
			"dR":             "rd rdu rr qdu deltar rateweight",
			"K":              "gain tubegain",
			"P":              "qf qn pf terminalcost terminalweight",
			"X":              "state",
			"U":              "input",
			"Y":              "output",
			"XU":             "ux mixed",
			"dU":             "deltau rate inputrate slew slewrate",
			"W":              "disturbance disturbances processnoise",
			"V":              "measurementnoise sensornoise",
			"Cm":             "measurement measurements measured",
			"L":              "observer observergain kalman kalmangain",
			"N":              "horizon np predictionhorizon",
			"terminal":       "xf xn xt",
			"setpoint":       "r ref reference references target yref xref ysp sp",
			"setpointWeight": "offsetweight offsetcost",
			"uncertain":      "uncertainty uncertainties terms",
			"models":         "vertices corners polytope",
			"x0":             "start xinit xo initialstate",
			"u0":             "uinit uo uprev ulast initialinput",

			"operatingPoint": "op nominal equilibrium trim steadystate linearizationpoint xop uop yop dop xss " +
				"uss xeq ueq",
			"drift":               "affine affineterm bias gravity",
			"transfer":            "tf transferfunction transferfunctions num den",
			"timeUnit":            "tunit tsunit",
			"outputWeight":        "qy wy mwt outputcost",
			"controlHorizon":      "nc hc nu moves",
			"measuredDisturbance": "md feedforward",
			"preview":             "lookahead",
			"scenario":            "trajectory schedule profile forecast price prices",
		},
	}
	setSchema = schema{
		keys: []string{"lower", "upper", "normals", "offsets", "vertices", "bound", "soft"},
		synonyms: map[string]string{"lower": "lb min", "upper": "ub max", "normals": "a", "offsets": "b",
			"vertices": "v points", "bound": "abs radius limit", "soft": "slack penalty weight softweight"},
	}
	diagonalSchema = schema{
		keys:     []string{"diagonal"},
		synonyms: map[string]string{"diagonal": "diag"},
	}
	operatingPointSchema = schema{
		keys: []string{"x", "u", "y", "d"},
		synonyms: map[string]string{
			"x": "x0 xop state states",
			"u": "u0 uop input inputs",
			"y": "y0 yop output outputs",
			"d": "d0 dop disturbance disturbances",
		},
	}
	functionSchema = schema{
		keys: []string{"num", "den", "delay"},
		synonyms: map[string]string{"num": "numerator gain k", "den": "denominator",
			"delay": "deadtime iodelay inputdelay theta"},
	}
	disturbanceSchema = schema{
		keys: []string{"lower", "upper", "bound", "change", "error"},
		synonyms: map[string]string{"lower": "lb min", "upper": "ub max", "change": "rate delta step",
			"error": "noise accuracy forecasterror"},
	}
	setpointSchema = schema{
		keys:     []string{"step", "value"},
		synonyms: map[string]string{"step": "k t time at from", "value": "r y ref reference setpoint target"},
	}
)

var separators = strings.NewReplacer("_", "", "-", "", " ", "")

// fold maps the spellings of a key to one. No two keys of a schema fold alike.
func fold(key string) string { return strings.ToLower(separators.Replace(strings.TrimSpace(key))) }

// members has an object's values by the schema's spelling of their keys.
type members map[string]value

// has reports whether any of the keys has a value.
func (m members) has(keys ...string) bool {
	return slices.ContainsFunc(keys, func(key string) bool { return !m[key].empty() })
}

func (r *reader) members(where string, object value, s schema) members {
	found := members{}
	for _, v := range object.items {
		key := s.key(fold(v.key))
		if key == "" {
			cure := ". "
			if meant := s.suggest(fold(v.key)); meant != "" {
				cure = fmt.Sprintf("; did you mean %q? ", meant)
			}
			r.fail(
				v.line,
				"unknown key %s%s%sThe keys are %s",
				textfile.Quote(v.key),
				where,
				cure,
				strings.Join(s.keys, ", "),
			)
			break
		}
		if first, twice := found[key]; twice {
			cure := "keep one"
			if other := s.synonym(fold(key)); other != "" && v.key != first.key {
				cure = fmt.Sprintf("letter case does not count, so keep one, or rename one to %q", other)
			}
			r.fail(v.line, "duplicate key %s%s: line %d already has %s; %s",
				textfile.Quote(v.key), where, first.line, textfile.Quote(first.key), cure)
			break
		}
		found[key] = v
	}
	return found
}

// object is members for a value that may be of another kind, or empty. The form is an example for the message.
func (r *reader) object(name string, v value, s schema, form string) members {
	if v.kind != objectKind && !v.empty() {
		r.fail(v.line, "%s is %v but must be an object, as in %s", name, v.kind, form)
		return nil
	}
	return r.members(" in "+name, v, s)
}

// key returns the key that folds to word, or "".
func (s schema) key(word string) string {
	for _, key := range s.keys {
		if strings.ToLower(key) == word {
			return key
		}
	}
	return ""
}

// synonym returns the key that word is another name of, or "".
func (s schema) synonym(word string) string {
	for key, others := range s.synonyms {
		if slices.Contains(strings.Fields(others), word) {
			return key
		}
	}
	return ""
}

// suffix is what people add to a key, as in Wset, umax and rate_limits.
var suffix = regexp.MustCompile(`(set|mat|matrix|min|max|lb|ub|lim|limits?|bounds?|constraints?)$`)

// modelMatrix is A, B, C or D marked as continuous or discrete.
var modelMatrix = regexp.MustCompile(`^[abcd][cd]$`)

// suggest returns the key that an unknown, folded word most likely means, or "" if none is likely.
func (s schema) suggest(word string) string {
	stem := suffix.ReplaceAllString(word, "")
	if modelMatrix.MatchString(word) {
		stem = word[:1]
	}
	similar := slices.DeleteFunc(slices.Clone(s.keys), func(key string) bool { return !textfile.Resembles(word, key) })
	return cmp.Or(s.synonym(word), s.key(stem), s.synonym(stem), textfile.Nearest(word, similar))
}
