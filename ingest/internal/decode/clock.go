package decode

import (
	"math"
	"slices"
	"strings"
	"unicode"
)

// A column is a clock or a counter only if both its name and its values say so.
// The verdict rests on the shortest run of first values that allows one, so a
// file, which shows more of them, is judged as a stream is.
type verdict int

const (
	isMeasurement verdict = iota
	isClock
	isCounter
	isStatusCode
)

func (v verdict) String() string { return [...]string{"", "a clock", "a counter", "a status code"}[v] }

type wordSet []string

func setOf(words string) wordSet { return strings.Fields(words) }

func (s wordSet) has(word string) bool       { return slices.Contains(s, word) }
func (s wordSet) hasAny(words []string) bool { return slices.ContainsFunc(words, s.has) }

// without returns the words that are not in the set.
func (s wordSet) without(words []string) []string {
	return slices.DeleteFunc(slices.Clone(words), s.has)
}

var (
	// stampWords name a moment wherever they stand. timeWords may also name a
	// duration, as in "cycle_time", unless they stand alone.
	stampWords = setOf("timestamp ts tstamp stamp datetime date epoch unixtime utc zeitstempel horodatage fecha datum")
	timeWords  = setOf("time t tm clock elapsed uptime millis micros zeit tiempo temps tempo tijd")
	eventWords = setOf("at created updated modified received sent published recorded observed ingested seen recv when unix dt")
	unitWords  = setOf("s sec secs seconds ms msec milliseconds us usec ns nanos nano min minutes h hours in of")

	// sequenceWords name nothing but counters. countWords also name measurements.
	sequenceWords = setOf("seq sequence seqno seqnum seqnr sequencenumber lsn scn txid rownum fcnt")
	countWords    = setOf("id index idx row line no nr num number n i offset counter count cnt step tick ticks cycle epoch iteration serial unnamed")
	countedWords  = setOf("msg message packet pkt frame event record sample scan kafka tx f")

	// partWords are the fields into which some encodings split one value.
	partWords     = setOf("seconds sec secs nanos nanosec nsec nsecs $date $numberlong value long")
	fractionWords = setOf("nanos nanosec nsec nsecs")
)

// nameWords splits the last part of a path, such as "meta.sourceTime_ms", into
// words in lower case.
func nameWords(path string) []string {
	parts := strings.Split(path, ".")
	for len(parts) > 1 && partWords.has(strings.ToLower(parts[len(parts)-1])) {
		parts = parts[:len(parts)-1]
	}
	var spaced strings.Builder
	previous := ' '
	for _, r := range parts[len(parts)-1] {
		if unicode.IsUpper(r) && unicode.IsLower(previous) {
			spaced.WriteByte(' ')
		}
		previous = r
		spaced.WriteRune(unicode.ToLower(r))
	}
	return strings.FieldsFunc(spaced.String(), func(r rune) bool { return !unicode.IsLetter(r) })
}

// namesTime reports whether the words could name a moment.
func namesTime(words []string) bool {
	return stampWords.hasAny(words) || timeWords.hasAny(words) || eventWords.hasAny(words) ||
		slices.ContainsFunc(words, func(word string) bool { return strings.HasSuffix(word, "time") || strings.HasSuffix(word, "stamp") })
}

// judge says what the column is. If it is not sure, more values may change that.
func (c *column) judge() (v verdict, sure bool) {
	if len(c.values) == 0 || c.isText() || c.name == "" || strings.HasSuffix(c.name, "]") && element.MatchString(c.name) {
		return isMeasurement, true
	}
	words, values := nameWords(c.name), c.values[:min(len(c.values), Patience)]
	core := unitWords.without(words)
	plainTime := len(core) > 0 && (stampWords.hasAny(core) || len(timeWords.without(core)) == 0)
	switch uncounted := countedWords.without(words); {
	case len(words) == 0:
		return isMeasurement, true
	case c.holdsEpochs(), (plainTime || eventWords.hasAny(words)) && fractionWords.has(c.name[strings.LastIndexByte(c.name, '.')+1:]) && allCounts(values):
		return isClock, true
	case strings.Contains(c.name, "StatusCode") && !slices.ContainsFunc(values, func(code float64) bool { return code != 0 && code < leastBadCode }):
		return isStatusCode, slices.Max(values) == 0 // a bad sensor's Value is yet to be seen
	case namesSequence(words, uncounted):
		return only(isCounter, allCounts(values[:min(len(values), Quorum)])), true
	case slices.Equal(core, []string{"t"}): // as often a temperature
		even := !strings.ContainsAny(c.name, "T0123456789") && risesEvenly(values)
		return only(isClock, even && len(values) >= Quorum), !even || len(values) == Patience
	case plainTime && !strings.ContainsAny(c.name[len(c.name)-1:], "0123456789"):
		return judgeRise(isClock, values, risesEvenly, func(before, after float64) bool { return after >= before })
	case len(countWords.without(uncounted)) == 0 || words[len(words)-1] == "id":
		if !allCounts(values[:min(len(values), Quorum)]) {
			return isMeasurement, true
		}
		return judgeRise(isCounter, values, risesByOne, func(before, after float64) bool { return after > before })
	case words[len(words)-1] == "counter" && allCounts(values) && risesByOne(values):
		return only(isCounter, len(values) >= Quorum), len(values) == Patience
	}
	return isMeasurement, true
}

// leastBadCode is the first of OPC UA's codes for an uncertain or a bad reading.
const leastBadCode = 1 << 30

// namesSequence knows names that leave no doubt, such as "seqNo", "counter" and
// "frame_id". Such a counter need not rise, since each device may have its own.
func namesSequence(words, uncounted []string) bool {
	numbered := len(uncounted) == 1 && len(words) > 1 && setOf("id no nr num number index idx").has(uncounted[0])
	return numbered || slices.Equal(uncounted, []string{"counter"}) || sequenceWords.has(words[len(words)-1]) ||
		(sequenceWords.hasAny(words) && len(countWords.without(uncounted)) == 1)
}

func only(v verdict, condition bool) verdict {
	if condition {
		return v
	}
	return isMeasurement
}

// maxSetbacks is how often a clock or a counter may step back among its first
// values: it may wrap round, or come from several partitions.
const maxSetbacks = 3

// judgeRise gives the verdict v if the first three values are regular, or else
// if nearly every step advances.
func judgeRise(v verdict, values []float64, regular func([]float64) bool, advances func(before, after float64) bool) (_ verdict, sure bool) {
	if len(values) >= Quorum && regular(values[:Quorum]) {
		return v, true
	}
	setbacks := 0
	for i := 1; i < len(values); i++ {
		if !advances(values[i-1], values[i]) {
			setbacks++
		}
	}
	tolerated := maxSetbacks * len(values) / Patience
	return only(v, setbacks <= tolerated && len(values) >= Quorum), setbacks > maxSetbacks || len(values) == Patience
}

func allCounts(values []float64) bool {
	return !slices.ContainsFunc(values, func(value float64) bool { return value < 0 || value != math.Trunc(value) })
}

func risesEvenly(values []float64) bool {
	for i := 1; i < len(values); i++ {
		if step := values[1] - values[0]; step <= 0 || math.Abs(values[i]-values[i-1]-step) > 1e-6*step {
			return false
		}
	}
	return true
}

func risesByOne(values []float64) bool {
	return risesEvenly(values) && (len(values) < 2 || values[1] == values[0]+1)
}

// isEpoch knows seconds to nanoseconds since 1970, for the years 1990 to 2100.
func isEpoch(value float64) bool {
	seconds := value * float64(epochUnit(value)) / 1e9
	return seconds >= 6.3e8 && seconds <= 4.1e9
}

// holdsEpochs reports whether the name is a time's, and most of the first values are dates.
func (c *column) holdsEpochs() bool {
	first := c.values[:min(len(c.values), Quorum)]
	dates := slices.DeleteFunc(slices.Clone(first), func(value float64) bool { return !isEpoch(value) })
	words := nameWords(c.name)
	inTimeUnits := len(words) > 0 && setOf("ms us ns nanos").has(words[len(words)-1])
	if 2*len(dates) <= len(first) || (!namesTime(words) && !inTimeUnits) {
		return false
	}
	// A duration in nanoseconds can be as large as a date, but varies far more.
	const closeTogether = 1e-3
	mayBeDuration := !stampWords.hasAny(words) && !eventWords.hasAny(words) && len(timeWords.without(unitWords.without(words))) > 0
	return !mayBeDuration || slices.Max(dates)-slices.Min(dates) < closeTogether*dates[0]
}

// tellsTime reports whether the column's values are moments, as numbers or as text.
func (c *column) tellsTime() bool {
	if c.isText() {
		_, isDate := dateTime([]byte(c.example))
		return isDate
	}
	return len(c.values) > 0 && c.holdsEpochs()
}

// omitClocks keeps clocks and counters out of the chosen columns, unless they
// were asked for, or the dimension counts them, or nothing else is there.
func (s *selection) omitClocks(chosen []int, dim int) []int {
	verdicts := map[int]verdict{}
	for _, i := range chosen {
		if s.asked[i] {
			continue
		}
		v, sure := s.columns[i].judge()
		if v != isMeasurement {
			verdicts[i] = v
		}
		s.unsure[i] = !sure
	}
	if len(chosen) == dim || len(chosen) == len(verdicts) {
		return chosen
	}
	for i, v := range verdicts {
		s.reasons[i] = v.String()
	}
	return slices.DeleteFunc(chosen, func(i int) bool { return verdicts[i] != isMeasurement })
}

// findClock labels the field that best tells when a sample was taken, if any does.
func (s *selection) findClock(l *Layout, beside []column) {
	best, bestScore := Label{}, 0
	consider := func(c *column, label Label) {
		if !c.tellsTime() {
			return
		}
		// "timestamp" beats "created_at", which beats "birthday".
		score, words := 1, unitWords.without(nameWords(c.name))
		if namesTime(words) {
			score++
		}
		if len(words) == 1 && namesTime(words) && words[0] != "date" {
			score++
		}
		if score > bestScore {
			label.Role, label.Name = Clock, c.name
			best, bestScore = label, score
		}
	}
	for i := range s.columns {
		if l.slot(i) == leftOut {
			consider(&s.columns[i], Label{Column: i + 1})
		}
	}
	for i := range beside {
		consider(&beside[i], Label{Path: beside[i].name})
	}
	if bestScore > 0 {
		l.Labels = append(l.Labels, best)
	}
}
