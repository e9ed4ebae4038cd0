package decode

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/streamopt/streamopt/internal/option"
)

var (
	valueWords = setOf("value val v reading rating score measurement wert valor valeur")
	// typeWords may qualify a value, as in "double_value".
	typeWords = setOf("double float int numeric num raw avg sensor tag metric measured")
	tagWords  = setOf("tag tagname name metric sensor signal channel point variable parameter measure measurement field key node topic item address id")
	itemWords = setOf("item movie product book song track article isbn business game anime joke")
	userWords = setOf("user customer client member reviewer person")
	// asideWords name numbers that describe a reading and are none.
	asideWords = setOf("quality q status code qos flags unit id table alias type datatype")
)

// suggestedWindow is a common interval between two readings of a sensor.
const suggestedWindow = 10 * time.Second

// LongError says that the input has a long layout, and which options would read it.
type LongError struct {
	Tag, Value, SampleBy, TimeField string
	Window                          time.Duration
	// Ratings says that the rows are a user, an item and a rating.
	Ratings bool
}

func (e *LongError) Error() string {
	advice := fmt.Sprintf("%s %s,%s", option.Pivot, e.Tag, e.Value)
	if e.SampleBy != "" {
		advice += fmt.Sprintf(" %s %s", option.SampleBy, e.SampleBy)
	}
	if e.Window != 0 {
		advice += fmt.Sprintf(" %s %v", option.Window, e.Window)
	}
	if e.TimeField != "" {
		advice += fmt.Sprintf(" %s %s", option.TimeField, e.TimeField)
	}
	if e.Ratings {
		advice += " " + option.Completion.String()
	}
	return fmt.Sprintf("this looks like a long layout, with one reading of one feature at a time; "+
		"make samples of them with %s, or take the columns as they are with %s", advice, option.Columns)
}

// checkNotLong stops at one reading a row, whose tags would all be pooled as
// one feature, and names the options that make samples of them.
func (e evidence) checkNotLong(s *selection, features []int) error {
	value, tag, user := s.findRatings(features)
	if value < 0 {
		value, tag = s.findReadings(features, e.listed)
	}
	if value < 0 {
		return nil
	}
	long := &LongError{Tag: s.reference(tag), Value: s.reference(value), Ratings: user >= 0}
	clock := slices.IndexFunc(s.columns, func(c column) bool { return c.tellsTime() || c.verdict() == isClock })
	switch {
	case user >= 0:
		long.SampleBy = s.reference(user)
	case e.listed:
	case clock >= 0 && s.columns[clock].repeats():
		long.SampleBy = s.reference(clock)
	case clock >= 0:
		long.Window, long.TimeField = suggestedWindow, s.reference(clock)
	default:
		long.Window = suggestedWindow
	}
	return long
}

// reference is how an option can name column i: by its number, if its name would need quoting.
func (s *selection) reference(i int) string {
	if name := s.columns[i].name; s.selector(i) == name && !strings.ContainsAny(name, "$'`;&|<>*?!#") {
		return name
	}
	return strconv.Itoa(i + 1)
}

// findRatings returns the columns of a user, an item and a rating, or -1 for all.
func (s *selection) findRatings(features []int) (value, item, user int) {
	named := func(words wordSet) int {
		return slices.IndexFunc(s.columns, func(c column) bool {
			rest := setOf("id idx index no name").without(nameWords(c.name))
			return len(rest) == 1 && words.has(strings.TrimSuffix(rest[0], "id"))
		})
	}
	item, user = named(itemWords), named(userWords)
	rest := slices.DeleteFunc(slices.Clone(features), func(i int) bool { return i == item || i == user })
	if item < 0 || user < 0 || len(rest) != 1 || s.labels[item] || s.labels[user] || !s.columns[item].isLabelLike() || !s.columns[user].isLabelLike() {
		return -1, -1, -1
	}
	return rest[0], item, user
}

// findReadings returns the columns of a value and its tag, or -1 for both.
func (s *selection) findReadings(features []int, listed bool) (value, tag int) {
	rest := slices.DeleteFunc(slices.Clone(features), func(i int) bool {
		return asideWords.hasAny(nameWords(s.columns[i].name)) && s.columns[i].isLabelLike()
	})
	if len(rest) != 1 || !s.named {
		return -1, -1
	}
	value, tag = rest[0], -1
	path := s.columns[value].name
	leaf := typeWords.without(nameWords(path[strings.LastIndexByte(path, '.')+1:]))
	generic := len(leaf) == 1 && valueWords.has(leaf[0])
	sharedTimes := slices.ContainsFunc(s.columns, func(c column) bool { return c.tellsTime() && c.repeats() })
	best := 0
	for i := range s.columns {
		c, words := &s.columns[i], nameWords(s.columns[i].name)
		if i == value || s.labels[i] || !c.isLabelLike() || c.tellsTime() || stateWords.hasAny(words) {
			continue
		}
		score := 0
		switch named := tagWords.hasAny(words); {
		case named && generic && c.distinct() < 2:
			s.unsure[value] = true // another tag may follow
		case c.distinct() < 2:
		case named && generic && c.isText():
			score = 3
		case named && generic && (c.repeats() || listed):
			score = 2
		case c.isText() && (sharedTimes || (generic && c.repeats())) && !slices.Contains(words, "unit"):
			score = 1
		case c.isText() && generic:
			s.unsure[value] = true // a tag may come again
		}
		if score > best {
			tag, best = i, score
		}
	}
	if tag < 0 {
		return -1, -1
	}
	return value, tag
}

func (c *column) verdict() verdict {
	v, _ := c.judge()
	return v
}

func (c *column) isLabelLike() bool { return c.isText() || (len(c.values) > 0 && allCounts(c.values)) }

// distinct counts the different ones among the first values or texts.
func (c *column) distinct() int {
	if c.isText() {
		return len(slices.Compact(slices.Sorted(slices.Values(c.words))))
	}
	return len(slices.Compact(slices.Sorted(slices.Values(c.values))))
}

// repeats reports whether the first values or texts often come again.
func (c *column) repeats() bool { return 3*c.distinct() <= 2*max(len(c.words), len(c.values)) }

// areOfSeveralKinds reports whether the records fall into a few kinds, of which
// the first shares no feature with any other.
func areOfSeveralKinds(group []jsonRecord, l *Layout) bool {
	kinds := groupBy(group, func(r jsonRecord) string { return numericFields(r.samples[0]) })
	if len(kinds) < 2 || Quorum*len(kinds) > len(group) {
		return false
	}
	isFeature, inFirst := map[string]bool{}, map[string]bool{}
	for _, name := range l.Features() {
		isFeature[name] = true
	}
	for _, cell := range kinds[0][0].samples[0].cells {
		inFirst[cell.name] = isFeature[cell.name]
	}
	return !slices.ContainsFunc(kinds[1:], func(kind []jsonRecord) bool {
		return slices.ContainsFunc(kind[0].samples[0].cells, func(cell jsonCell) bool { return inFirst[cell.name] })
	})
}
