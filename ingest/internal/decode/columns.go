package decode

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/streamopt/streamopt/internal/option"
)

var errTooWide = fmt.Errorf("the samples have more than the limit of %d values", MaxDim)

// column is what the first records showed of a column, an element or a field.
type column struct {
	name                   string
	numbers, texts, blanks int
	// statuses counts words such as Bad, which stand in for a reading and are not among the texts.
	statuses int
	// nested counts the texts of a table that are vectors or objects.
	nested      int
	firstNested []byte
	// values holds the first numbers, words the first texts, and example the very first.
	values  []float64
	words   []string
	example string
	// ifEmpty is the slot it gets if it never has a value: unseen or padding,
	// or 0 to be a feature all the same.
	ifEmpty int32
	// omitted, if set, is why it is not a feature unless it is asked for.
	omitted string
}

func (c *column) add(value float64, class class, text []byte) {
	switch class {
	case numeric:
		c.numbers++
		if len(c.values) < 2*Patience && !math.IsNaN(value) {
			c.values = append(c.values, value)
		}
	case textual:
		if isStatus(text) {
			c.statuses++
		} else {
			c.texts++
		}
		// A table that is sorted by tag shows its second one late.
		if n := len(c.words); n < 2*Patience || (n == 2*Patience && string(text) != c.words[0]) {
			c.words = append(c.words, string(text[:min(len(text), MaxLabelBytes)]))
			c.example = c.words[0]
		}
	case blank:
		c.blanks++
	}
}

func (c *column) isText() bool {
	return c.texts > c.numbers || (c.statuses > 0 && c.numbers == 0 && !c.isDown())
}

func (c *column) isEmpty() bool { return c.texts+c.numbers+c.statuses == 0 }

// choose decides which columns are features, and completes the layout.
func choose(l *Layout, columns []column, o Options) (Detection, error) {
	return evidence{columns: columns}.choose(l, o)
}

// evidence is what the first records showed.
type evidence struct {
	columns []column
	// beside are the fields around the samples of a JSON record, by their whole paths.
	beside []column
	// listed says that the samples are items of a list in a record.
	listed bool
}

func (e evidence) choose(l *Layout, o Options) (Detection, error) {
	if len(e.columns) > MaxDim {
		return Detection{}, errTooWide
	}
	s := newSelection(e.columns, o)
	if err := s.bind(l, e.beside, o); err != nil {
		return Detection{}, err
	}
	features, err := e.features(s, l, o)
	if err != nil {
		return Detection{}, err
	}
	if len(features) == 0 {
		return Detection{}, errors.New("no numeric column is left to use")
	}
	l.Width, l.Dim, l.Slots = len(s.columns), len(features), make([]int32, len(s.columns))
	for i, c := range s.columns {
		l.Slots[i] = leftOut
		if c.isEmpty() && c.ifEmpty != 0 && s.reasons[i] == "empty" {
			l.Slots[i] = c.ifEmpty
		}
		if s.named {
			l.Names = append(l.Names, s.label(i))
		}
	}
	for slot, i := range features {
		l.Slots[i] = int32(slot)
	}
	if o.wantsClock() {
		s.findClock(l, e.beside)
	}
	v := s.report(l, features)
	if l.Dim == l.Width && slices.IsSorted(features) {
		l.Slots = nil
	}
	return v, nil
}

func (e evidence) features(s *selection, l *Layout, o Options) ([]int, error) {
	if o.Reading != "" {
		return s.reading(o.Reading, l.Root)
	}
	features, err := s.features(o, l.Objects)
	if err == nil && len(o.Columns)+len(o.Features) == 0 && o.Dim == 0 {
		err = e.checkNotLong(s, features)
	}
	return features, err
}

// report says what is used and what is not, and what more records might change.
func (s *selection) report(l *Layout, features []int) Detection {
	v := Detection{Layout: l}
	var omitted []string
	for i := range s.columns {
		c, name := &s.columns[i], s.title(i)
		if l.Slots[i] < 0 && l.Slots[i] != padding {
			omitted = append(omitted, name+" ("+cmp.Or(s.reasons[i], "not chosen")+")")
		}
		if warning := s.warning(i, l.Slots[i] >= 0); warning != "" && len(v.Warnings) < maxColumnWarnings {
			v.Warnings = append(v.Warnings, warning)
		}
		mixed := c.numbers > 0 && c.texts > 0 && max(c.numbers, c.texts) < Quorum
		vacant := c.isEmpty() && c.ifEmpty != 0 && (c.name != "" || !s.named)
		if s.unsure[i] && !s.sized {
			v.Doubt = fmt.Errorf("it is not yet clear whether %s is a measurement", name)
		}
		if (mixed || vacant || c.mayRecover()) && !s.asked[i] && !s.labels[i] && s.reasons[i] != "excluded" && !s.sized {
			v.Doubt = fmt.Errorf("it is not yet clear whether %s holds numbers", name)
		}
	}
	if s.named || l.Dim < l.Width {
		v.Facts = append(v.Facts, Fact{"using", s.list(features)})
	}
	if len(omitted) > 0 {
		v.Facts = append(v.Facts, Fact{"left_out", abridge(omitted)})
	}
	return v
}

func (s *selection) title(i int) string {
	if s.columns[i].name == "" {
		return "column " + strconv.Itoa(i+1)
	}
	return printable(s.columns[i].name)
}

// selector is how the options Columns and Exclude would name column i.
func (s *selection) selector(i int) string {
	if name := s.columns[i].name; name != "" && !strings.ContainsAny(name, ", ()[]") {
		return printable(name)
	}
	return strconv.Itoa(i + 1)
}

// printable is quote without the quotation marks.
func printable(name string) string {
	quoted := quote(name)
	end := strings.LastIndexByte(quoted, '"')
	return quoted[1:end] + quoted[end+1:]
}

// list names the features, or gives runs of their numbers.
func (s *selection) list(features []int) string {
	var parts []string
	for i := 0; i < len(features); i++ {
		if s.named {
			parts = append(parts, s.title(features[i]))
			continue
		}
		first := i
		for i+1 < len(features) && features[i+1] == features[i]+1 {
			i++
		}
		part := strconv.Itoa(features[first] + 1)
		if i > first {
			part += "-" + strconv.Itoa(features[i]+1)
		}
		parts = append(parts, part)
	}
	return abridge(parts)
}

func abridge(parts []string) string {
	const shown = 40
	if len(parts) > shown {
		return fmt.Sprintf("%s and %d more", strings.Join(parts[:shown], ", "), len(parts)-shown)
	}
	return strings.Join(parts, ", ")
}

var (
	indexName     = regexp.MustCompile(`(?i)(^|[._ ])(id|index|idx|row|no|seq|sequence|step|ts|time|timestamp|date|datetime|epoch)([._ ]|$)`)
	timeName      = regexp.MustCompile(`(?i)^(.*\.)?(ts|time|timestamp|date|datetime)$`)
	dressedNumber = regexp.MustCompile(`^[^\pL\d]{0,2}\d+([.,]\d+)? ?[^\d\s]{0,6}$`)
)

// maxColumnWarnings keeps the log short for a wide table.
const maxColumnWarnings = 5

// warning says why the default treatment of column i may be wrong, or is empty.
func (s *selection) warning(i int, used bool) string {
	const usedAnyway = "%s looks like %s, yet it is used as a feature; %s %s leaves it out"
	c, usedByDefault := &s.columns[i], used && !s.asked[i]
	switch {
	case usedByDefault && (timeName.MatchString(c.name) || c.looksLikeTime()):
		return fmt.Sprintf(usedAnyway, s.title(i), "a timestamp", option.Exclude, s.selector(i))
	case usedByDefault && c.counts() && (len(c.values) >= 8 || indexName.MatchString(c.name)):
		return fmt.Sprintf(usedAnyway, s.title(i), "a row number or a time", option.Exclude, s.selector(i))
	case s.reasons[i] == "text" && c.isNested():
		return fmt.Sprintf("%s is left out, though it holds vectors or objects; %s %s takes the samples from it", s.title(i), option.Field, s.selector(i))
	case s.reasons[i] == "text" && (c.numbers > 0 || dressedNumber.MatchString(c.example)):
		return fmt.Sprintf("%s is left out because it holds text such as %s; to use it, write plain numbers or name the text with %s, "+
			"and to silence this, %s %s", s.title(i), quote(c.example), option.Missing, option.Exclude, s.selector(i))
	}
	return ""
}

// looksLikeTime knows seconds to nanoseconds since 1970, for the years 2000 to 2100.
func (c *column) looksLikeTime() bool {
	if len(c.values) == 0 {
		return false
	}
	low, high := slices.Min(c.values), slices.Max(c.values)
	for _, unit := range []float64{1, 1e3, 1e6, 1e9} {
		if low >= 9.4e8*unit && high <= 4.1e9*unit && high-low < 1e8*unit {
			return slices.IsSorted(c.values) || indexName.MatchString(c.name)
		}
	}
	return false
}

// counts reports whether the values rise in equal steps, or rise at all under
// a name such as "time".
func (c *column) counts() bool {
	if len(c.values) < 2 || c.values[0] >= c.values[len(c.values)-1] || !slices.IsSorted(c.values) {
		return false
	}
	step := c.values[1] - c.values[0]
	for i := 2; i < len(c.values); i++ {
		if math.Abs(c.values[i]-c.values[i-1]-step) > 1e-6*step {
			return indexName.MatchString(c.name)
		}
	}
	return true
}
