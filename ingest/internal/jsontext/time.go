package jsontext

import "time"

// The spellings of times, all from RFC 3339. Being text, none becomes a feature.
const (
	Instant   = time.RFC3339Nano
	Date      = time.DateOnly
	TimeOfDay = "15:04:05.999999999"
)

// AppendTime adds t in UTC, in one of the spellings above.
func AppendTime(dst []byte, t time.Time, spelling string) []byte {
	return append(t.UTC().AppendFormat(append(dst, '"'), spelling), '"')
}

// Clock says what time an integer stands for: it counts Units since 1970, or since midnight.
type Clock struct {
	Spelling string
	Unit     time.Duration
}

// Days is the clock of dates.
var Days = Clock{Date, 24 * time.Hour}

// Append adds the time that n stands for.
func (c Clock) Append(dst []byte, n int64) []byte {
	if c.Unit >= time.Second {
		return AppendTime(dst, time.Unix(n*int64(c.Unit/time.Second), 0), c.Spelling)
	}
	perSecond := int64(time.Second / c.Unit)
	return AppendTime(dst, time.Unix(n/perSecond, n%perSecond*int64(c.Unit)), c.Spelling)
}
