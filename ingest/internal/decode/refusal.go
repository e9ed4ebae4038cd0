package decode

import (
	"fmt"
	"strconv"
	"sync"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// Reason is the kind of a refusal.
type Reason string

// The reasons.
const (
	Malformed   Reason = "malformed"
	WrongLength Reason = "wrong_length"
	NotANumber  Reason = "not_a_number"
	Infinite    Reason = "infinite"
	BadIndex    Reason = "bad_index"
	TooLarge    Reason = "too_large"
	BadKey      Reason = "bad_key"
)

// Refusal says why a record or a sample cannot be used.
type Refusal struct {
	Reason  Reason
	Message string
}

// Unwanted stands in the place of a sample that a filter left out.
var Unwanted = &Refusal{Message: "the record does not pass the filter"}

// Featureless stands in the place of a part of a sample that has none of the features.
var Featureless = &Refusal{Message: "the record has none of the features"}

func refusef(reason Reason, format string, args ...any) *Refusal {
	return &Refusal{reason, fmt.Sprintf(format, args...)}
}

// Oversized refuses a record for its size.
func Oversized() *Refusal {
	return refusef(TooLarge, "the record is larger than the limit of %d MiB", MaxRecordBytes>>20)
}

// RecordError is an error from Settle that one record illustrates.
type RecordError struct {
	// Record is an index into the records given.
	Record  int
	Message string
}

func (e *RecordError) Error() string { return e.Message }

// quote makes input fit for a message: short, and with no control characters.
func quote[T string | []byte](text T) string {
	const longest = 48
	if len(text) <= longest {
		return strconv.Quote(string(text))
	}
	end := longest
	for end > longest-utf8.UTFMax && !utf8.RuneStart(text[end]) {
		end--
	}
	return strconv.Quote(string(text[:end])) + "..."
}

// toUTF8 reads a name that is not UTF-8 in the commonest legacy code page.
func toUTF8(name []byte) string {
	if !utf8.Valid(name) {
		name, _ = charmap.Windows1252.NewDecoder().Bytes(name) // every byte decodes
	}
	return string(name)
}

// maxNotices bounds the memory and the log when every record has new keys.
const maxNotices = 100

// Notices reports each surprising column or field once, for all the decoders
// that share it.
type Notices struct {
	report func(message string)

	mu   sync.Mutex
	seen map[string]bool
}

// NewNotices sends its messages to report.
func NewNotices(report func(message string)) *Notices {
	return &Notices{report: report, seen: map[string]bool{}}
}

// once reports message, which has places for the quoted name and then the options.
func (n *Notices) once(name []byte, message string, options ...any) {
	n.mu.Lock()
	defer n.mu.Unlock()
	name = name[:min(len(name), 256)]
	if len(n.seen) == maxNotices || n.seen[string(name)] {
		return
	}
	n.seen[string(name)] = true
	n.report(fmt.Sprintf(message, append([]any{quote(name)}, options...)...))
	if len(n.seen) == maxNotices {
		n.report("further new fields are ignored without notice")
	}
}
