package decode

import (
	"bytes"
	"encoding/json"
	"math"
	"strconv"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/streamopt/streamopt/ingest/internal/number"
)

// scanner reads JSON in place. It also takes NaN and Infinity, as Python
// writes them. After a syntax error it stands at the end, so every loop stops.
type scanner struct {
	text    []byte
	at      int
	depth   int
	broken  *Refusal
	gaps    *gaps
	literal []byte // the latest string that needed unescaping
	// exact keeps half a surrogate pair as the three bytes that would encode it.
	exact bool
}

func (s *scanner) abandon(why *Refusal) {
	if s.broken == nil {
		s.broken = why
	}
	s.at = len(s.text)
}

func (s *scanner) expected(what string) {
	switch {
	case s.broken != nil:
	case s.at >= len(s.text):
		s.abandon(refusef(Malformed, "the JSON ends where %s should be", what))
	default:
		s.abandon(refusef(Malformed, "the JSON has %s at byte %d, where %s should be", quote(s.text[s.at:]), s.at+1, what))
	}
}

// peek returns the next byte that is not white space, or 0 at the end.
func (s *scanner) peek() byte {
	for ; s.at < len(s.text); s.at++ {
		if c := s.text[s.at]; c > ' ' || (c != ' ' && c != '\n' && c != '\r' && c != '\t') {
			return c
		}
	}
	return 0
}

// peekInside looks past n opening brackets, of which peek has seen the first.
func (s *scanner) peekInside(n int) (c byte) {
	at := s.at
	for range n {
		s.at++
		c = s.peek()
	}
	s.at = at
	return c
}

// enter opens the array or object that peek has seen, and reports whether it
// has a first member. Together with another it makes a for loop.
func (s *scanner) enter(closing byte) bool {
	s.at++
	if s.depth == MaxDepth {
		s.abandon(refusef(TooLarge, "the JSON is nested deeper than the limit of %d levels", MaxDepth))
		return false
	}
	if s.peek() == closing {
		s.at++
		return false
	}
	s.depth++
	return true
}

func (s *scanner) another(closing byte) bool {
	switch s.peek() {
	case ',':
		s.at++
		return true
	case closing:
		s.at++
		s.depth--
	default:
		s.expected("',' or '" + string(closing) + "'")
	}
	return false
}

// key reads a member's name, which is valid until the next string is read.
func (s *scanner) key() []byte {
	if s.peek() != '"' {
		s.expected("a name in double quotes")
		return nil
	}
	name := s.quoted()
	if s.peek() != ':' {
		s.expected("':'")
		return nil
	}
	s.at++
	return name
}

func (s *scanner) quoted() []byte {
	start, escaped := s.at+1, false
	for i := start; i < len(s.text); i++ {
		switch s.text[i] {
		case '\\':
			escaped = true
			i++
		case '"':
			s.at = i + 1
			if escaped {
				return s.unescape(s.text[start:i])
			}
			return s.text[start:i]
		}
	}
	s.at = len(s.text)
	s.expected("a closing quote")
	return nil
}

// unescape is lenient, since a flaw in a label does not spoil the numbers.
func (s *scanner) unescape(raw []byte) []byte {
	out := s.literal[:0]
	for i := 0; i < len(raw); i++ {
		if raw[i] != '\\' {
			out = append(out, raw[i])
			continue
		}
		r, ok := escapedRune(raw[i:])
		if !ok {
			i++
			if k := bytes.IndexByte([]byte("bfnrt"), raw[i]); k >= 0 {
				out = append(out, "\b\f\n\r\t"[k])
			} else {
				out = append(out, raw[i])
			}
			continue
		}
		i += len(`\u0000`) - 1
		if low, ok := escapedRune(raw[i+1:]); ok && utf16.DecodeRune(r, low) != utf8.RuneError {
			r, i = utf16.DecodeRune(r, low), i+len(`\u0000`)
		}
		if s.exact && utf16.IsSurrogate(r) {
			out = append(out, 0xe0|byte(r>>12), 0x80|byte(r>>6)&0x3f, 0x80|byte(r)&0x3f)
		} else {
			out = utf8.AppendRune(out, r)
		}
	}
	s.literal = out
	return out
}

func escapedRune(text []byte) (rune, bool) {
	if len(text) < len(`\u0000`) || text[0] != '\\' || text[1] != 'u' {
		return 0, false
	}
	code, err := strconv.ParseUint(string(text[2:6]), 16, 16)
	return rune(code), err == nil
}

var literals = []struct {
	word  string
	value float64
	class class
}{
	{"null", math.NaN(), blank},
	{"true", math.NaN(), textual},
	{"false", math.NaN(), textual},
	{"NaN", math.NaN(), numeric},
	{"Infinity", math.Inf(1), numeric},
	{"-Infinity", math.Inf(-1), numeric},
}

// value reads any value as a number. An array or an object counts as text.
func (s *scanner) value() (float64, class) {
	first := s.peek()
	if value, end := number.Scan(s.text, s.at, '.'); end > s.at {
		s.at = end
		return value, numeric
	}
	switch first {
	case '"':
		return s.gaps.read(bytes.TrimSpace(s.quoted()), number.Style{})
	case '[':
		for more := s.enter(']'); more; more = s.another(']') {
			s.skip()
		}
	case '{':
		for more := s.enter('}'); more; more = s.another('}') {
			s.key()
			s.skip()
		}
	default:
		for _, literal := range literals {
			if bytes.HasPrefix(s.text[s.at:], []byte(literal.word)) {
				s.at += len(literal.word)
				return literal.value, literal.class
			}
		}
		s.expected("a value")
	}
	return math.NaN(), textual
}

// skip passes over any value, without the cost of reading a string as a number.
func (s *scanner) skip() {
	if s.peek() == '"' {
		s.quoted()
	} else {
		s.value()
	}
}

// since quotes what has been read from start on.
func (s *scanner) since(start int) string {
	text := bytes.TrimSpace(s.text[start:s.at])
	var unquoted string
	if json.Unmarshal(text, &unquoted) == nil && text[0] == '"' {
		return quote(unquoted)
	}
	return quote(text)
}
