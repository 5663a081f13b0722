package problemfile

import (
	"encoding/json"
	"errors"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/tubempc/tubempc/internal/textfile"
)

type kind uint8

const (
	nullKind kind = iota
	numberKind
	textKind
	listKind
	objectKind
	booleanKind // with the number 1 for true, and 0 for false
)

func (k kind) String() string {
	return [...]string{"null", "a number", "text", "a list", "an object in { }", "true or false"}[k]
}

// value is a node of the file's tree.
type value struct {
	kind   kind
	line   int
	key    string // set on the members of an object
	number float64
	text   string
	items  []value // the entries of a list or the members of an object
}

// empty reports whether v is null, which Python writes for None, or the [] of MATLAB.
func (v value) empty() bool {
	return v.kind == nullKind || v.kind == listKind && len(v.items) == 0
}

// bare reports whether v is a number, or a text that is no MATLAB matrix.
func (v value) bare() bool {
	return v.kind == numberKind || v.kind == textKind && !strings.HasPrefix(strings.TrimSpace(v.text), "[")
}

// describe names v for a message: a text by itself, and anything else by its kind.
func (v value) describe() string {
	if v.kind == textKind {
		return textfile.Quote(v.text)
	}
	return v.kind.String()
}

// scanner reads JSON with comments, last commas, single quotes, bare keys and
// Infinity. Unlike encoding/json it keeps lines and duplicate keys.
type scanner struct {
	fault
	rest   string
	line   int
	values int
	within string // the key being read, as the end of a message
}

const decimalComma = "write decimals with a point, as in 0.5, not with a decimal comma"

// scan returns the one object that text holds.
func scan(text string) (value, error) {
	s := scanner{rest: text, line: 1}
	if s.peek() != '{' {
		s.unexpected(`the { that opens a problem, as in {"A": [[1, 1], [0, 1]], ...}`)
	}
	root := s.value(0)
	if s.peek() != 0 {
		s.unexpected("nothing after the } that closes the problem")
	}
	return root, s.err
}

func (s *scanner) advance(n int) {
	s.line += strings.Count(s.rest[:n], "\n")
	s.rest = s.rest[n:]
}

// peek skips space and comments, and returns the next byte: 0 at the end or after a fault.
func (s *scanner) peek() byte {
	for s.err == nil && s.rest != "" {
		r, size := utf8.DecodeRuneInString(s.rest)
		switch {
		case unicode.IsSpace(r) || r == '\u200b' || r == '\ufeff':
			s.advance(size)
		case r == '#' || r == '%' || strings.HasPrefix(s.rest, "//"):
			comment, _, _ := strings.Cut(s.rest, "\n")
			s.advance(len(comment))
		case strings.HasPrefix(s.rest, "/*"):
			comment, _, closed := strings.Cut(s.rest[2:], "*/")
			if !closed {
				s.fail(s.line, "the comment that starts here has no closing */")
				return 0
			}
			s.advance(len(comment) + len("/**/"))
		default:
			return s.rest[0]
		}
	}
	return 0
}

// take moves past c if it comes next.
func (s *scanner) take(c byte) bool {
	if s.peek() != c {
		return false
	}
	s.advance(1)
	return true
}

func (s *scanner) unexpected(want string) {
	found, _, _ := strings.Cut(s.rest, "\n")
	switch r, _ := utf8.DecodeRuneInString(found); {
	case s.rest == "":
		s.fail(s.line, "the file ends too early%s: expected %s", s.within, want)
	case strings.ContainsRune("“”„‘’", r):
		s.fail(s.line, `found the curly quote %c%s; use straight quotes (")`, r, s.within)
	default:
		s.fail(s.line, "found %s%s, but expected %s", textfile.Quote(found), s.within, want)
	}
}

func (s *scanner) value(depth int) value {
	c := s.peek()
	v := value{line: s.line}
	switch s.values++; {
	case s.err != nil:
	case s.values > maxValues:
		s.record(ErrLimit, s.line, "it has more than %d values; check that it is the file you meant", maxValues)
	case depth > maxDepth:
		s.record(ErrLimit, s.line, "brackets are nested more than %d deep; a matrix needs two", maxDepth)
	case s.take('{'):
		v.kind, v.items = objectKind, s.sequence('}', func() value { return s.member(depth + 1) })
	case s.take('['):
		v.kind, v.items = listKind, s.sequence(']', func() value { return s.value(depth + 1) })
	case c == '"' || c == '\'':
		v.kind, v.text = textKind, s.quoted()
	default:
		v.kind, v.number = s.bare()
	}
	return v
}

// sequence reads items with commas between them, up to the closing bracket.
func (s *scanner) sequence(closing byte, item func() value) []value {
	var items []value
	for s.err == nil && !s.take(closing) {
		items = append(items, item())
		if s.peek() != closing && !s.take(',') {
			want := "a comma or " + string(closing)
			if closing == ']' {
				want += ` (a MATLAB matrix goes in quotes, as in "[1 1; 0 1]")`
			}
			s.unexpected(want)
		}
	}
	return items
}

func (s *scanner) member(depth int) value {
	var key string
	switch c := s.peek(); {
	case c == '"' || c == '\'':
		key = s.quoted()
	case '0' <= c && c <= '9':
		s.unexpected("a key; " + decimalComma)
	default:
		if key = s.word(); key == "" {
			s.unexpected("a key in quotes, or }")
		}
	}
	line, outer := s.line, s.within
	s.within = " in " + textfile.Quote(key)
	if !s.take(':') {
		s.unexpected("a colon after the key")
	}
	v := s.value(depth)
	v.key, v.line = key, line
	s.within = outer
	return v
}

// word reads a number or a name that has no quotes.
func (s *scanner) word() string {
	rest := strings.TrimLeftFunc(s.rest, func(r rune) bool {
		return unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune("+-−._", r)
	})
	word := s.rest[:len(s.rest)-len(rest)]
	s.rest = rest
	return word
}

func (s *scanner) bare() (kind, float64) {
	word := s.word()
	number, err := textfile.Number(word)
	switch {
	case word == "":
		s.unexpected("a value")
	case word == "null" || word == "None":
		return nullKind, 0
	case word == "true" || word == "True":
		return booleanKind, 1
	case word == "false" || word == "False":
		return booleanKind, 0
	case errors.Is(err, textfile.ErrNotNumber):
		s.fail(s.line, "%s%s %v; text goes in quotes, and expressions are not evaluated",
			textfile.Quote(word), s.within, err)
	case err != nil:
		s.fail(s.line, "%s%s %v", textfile.Quote(word), s.within, err)
	case len(word) > 1 && word[0] == '0' && '0' <= word[1] && word[1] <= '9':
		// Most likely the second half of 0,05.
		s.fail(s.line, "%s%s has a leading zero; %s", textfile.Quote(word), s.within, decimalComma)
	case strings.HasPrefix(s.rest, "%"):
		s.fail(s.line, "%s%s is a percentage; write it as a plain number", textfile.Quote(word+"%"), s.within)
	}
	return numberKind, number
}

// quoted reads a string in double or single quotes, with the escapes of JSON.
func (s *scanner) quoted() string {
	strict := []byte{'"'}
	for i := 1; i < len(s.rest) && s.rest[i] != '\n'; i++ {
		switch c := s.rest[i]; {
		case c == s.rest[0]:
			var text string
			if json.Unmarshal(append(strict, '"'), &text) != nil {
				s.fail(
					s.line,
					`the text%s has a control character or a stray backslash; write a backslash as \\, and save the file as UTF-8`,
					s.within,
				)
			}
			s.advance(i + 1)
			return text
		case strings.HasPrefix(s.rest[i:], `\'`):
			strict = append(strict, '\'')
			i++
		case c == '\\' && i+1 < len(s.rest):
			strict = append(strict, c, s.rest[i+1])
			i++
		case c == '"':
			strict = append(strict, `\"`...)
		case c == '\t':
			strict = append(strict, `\t`...)
		default:
			strict = append(strict, c)
		}
	}
	s.fail(s.line, "the text%s has no closing quote on this line", s.within)
	return ""
}
