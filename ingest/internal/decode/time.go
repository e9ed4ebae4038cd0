package decode

import (
	"bytes"
	"math"
	"strconv"
	"time"

	"github.com/streamopt/streamopt/ingest/internal/number"
)

// Time reads the row's time, if it has one. That is put off until here, since
// most consumers never ask.
func (l *Labels) Time() (time.Time, bool) { return l.time.time() }

// LabelsAt returns labels with nothing but a time, in nanoseconds since 1970; 0 is none.
func LabelsAt(nanos int64) Labels {
	if nanos == 0 {
		return Labels{}
	}
	return Labels{time: labelCell{form: parsed, nanos: nanos}}
}

func (c labelCell) time() (time.Time, bool) {
	switch c.form {
	case noLabel:
		return time.Time{}, false
	case parsed:
		return time.Unix(0, c.nanos).UTC(), true
	case packed:
		return epochTime(c.value)
	case verbatim, bare:
	}
	// Whole numbers are kept from float64, which would round nanoseconds.
	if len(bytes.Trim(c.text, "0123456789")) == 0 {
		if n, err := strconv.ParseInt(string(c.text), 10, 64); err == nil {
			if unit := epochUnit(float64(n)); n <= math.MaxInt64/unit {
				return time.Unix(0, n*unit).UTC(), true
			}
		}
	}
	if value, ok := (number.Style{Open: true}).Parse(c.text); ok {
		return epochTime(value)
	}
	return dateTime(c.text)
}

// epochUnit gives the nanoseconds in the unit of a count since 1970. Each of
// seconds to nanoseconds is taken for the years from 1973 to 2262; what is
// smaller is seconds, as from the start of a recording.
func epochUnit(count float64) int64 {
	unit := int64(time.Second)
	for limit := 1e11; unit > 1 && math.Abs(count) >= limit; limit *= 1000 {
		unit /= 1000
	}
	return unit
}

func epochTime(count float64) (time.Time, bool) {
	unit := epochUnit(count)
	if inRange := math.Abs(count)*float64(unit) < math.MaxInt64; !inRange { // NaN is not
		return time.Time{}, false
	}
	// A float64 holds today's seconds to a quarter of a microsecond, and 0.3 must not fall short of 300 ms.
	whole, fraction := math.Modf(count)
	part := time.Duration(fraction * float64(unit)).Round(time.Microsecond)
	return time.Unix(0, int64(whole)*unit+int64(part)).UTC(), true
}

// dateLayouts leave out 01/02/2006, whose day and month could be either way round.
var dateLayouts = [...]string{
	time.RFC3339, "2006-01-02 15:04:05", "2006-01-02T15:04:05", "2006-01-02 15:04:05Z07:00",
	"2006-01-02T15:04:05Z0700", "2006-01-02 15:04:05Z0700", "2006-01-02 15:04:05Z07", "2006-01-02 15:04:05 Z0700",
	"2006-01-02 15:04:05 UTC", "2006-01-02 15:04", "2006-01-02T15:04", "2006-01-02T15:04Z07:00", time.DateOnly,
	"2006/01/02 15:04:05", "2006/01/02 15:04", "2006/01/02", "02.01.2006 15:04:05", "02.01.2006 15:04",
	"02-Jan-2006 15:04:05", "02-Jan-06 15:04:05", "20060102T150405Z0700",
}

// dateTime reads a date, as UTC unless it names an offset.
func dateTime(text []byte) (time.Time, bool) {
	if len(text) < len(time.DateOnly) || len(text) > len(time.RFC3339Nano)+2 || text[0] < '0' || text[0] > '9' {
		return time.Time{}, false
	}
	for _, layout := range dateLayouts {
		// A failed parse allocates, so most layouts are ruled out by their punctuation.
		const afterYear, afterDate = len("2006"), len(time.DateOnly)
		if layout[afterYear] == '-' && (text[afterYear] != '-' || (len(layout) > afterDate && len(text) > afterDate && layout[afterDate] != text[afterDate])) {
			continue
		}
		if at, err := time.Parse(layout, string(text)); err == nil {
			return at.UTC(), at.Year() > 1678 && at.Year() < 2262 // nanoseconds must fit an int64
		}
	}
	return time.Time{}, false
}
