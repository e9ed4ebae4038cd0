package decode

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/streamopt/streamopt/internal/option"
)

// MaxTags is the most tags that can be features.
const MaxTags = 1 << 18

// TagSurvey finds the features of a long layout in its first readings.
type TagSurvey struct {
	index   map[string]int
	columns []column
}

// Add notes a reading of a tag, and reports whether the tag is new.
func (s *TagSurvey) Add(tag string, row *Row) (isNew bool, err error) {
	i, known := s.index[tag]
	if !known {
		if len(s.columns) == MaxTags {
			return false, fmt.Errorf("there are more than the limit of %d tags; choose some with %s", MaxTags, option.Columns)
		}
		if s.index == nil {
			s.index = map[string]int{}
		}
		i, s.index[tag], s.columns = len(s.columns), len(s.columns), append(s.columns, column{name: tag})
	}
	switch c := &s.columns[i]; {
	case row.Refusal != nil:
		c.texts++
	case math.IsNaN(row.Values[0]):
		c.blanks++
	default:
		c.numbers++
	}
	return !known, nil
}

// Len is the number of tags so far.
func (s *TagSurvey) Len() int { return len(s.columns) }

// Tags returns those that hold numbers and are not excluded, by name or as part
// of a group, in order of appearance. The facts name the others.
func (s *TagSurvey) Tags(exclude []string) (tags []string, facts []Fact, err error) {
	var omitted []string
	for i := range s.columns {
		switch c := &s.columns[i]; {
		case slices.ContainsFunc(exclude, func(term string) bool { return within(c.name, term) }):
			omitted = append(omitted, printable(c.name)+" (excluded)")
		case c.isText():
			omitted = append(omitted, printable(c.name)+" (text)")
		default:
			tags = append(tags, c.name)
		}
	}
	if len(tags) == 0 {
		return nil, nil, errors.New("no tag with numbers is left to use")
	}
	if len(omitted) > 0 {
		facts = []Fact{{"tags_left_out", abridge(omitted)}}
	}
	return tags, facts, nil
}

// LookAlikes warns of the first tags that differ only in case, blanks, a final
// point or the spelling of a character, and so may be meant as one.
func LookAlikes(tags []string) (warnings []string) {
	first := map[string]string{}
	for _, tag := range tags {
		folded := strings.TrimSuffix(strings.Join(strings.Fields(strings.ToLower(norm.NFKC.String(tag))), " "), ".")
		if other, found := first[folded]; !found {
			first[folded] = tag
		} else if len(warnings) < maxColumnWarnings {
			warnings = append(warnings, fmt.Sprintf("the tags %+q and %+q look alike, yet they are two features", other, tag))
		}
	}
	return warnings
}

// List names things in a message, or the first of them.
func List(names []string) string {
	parts := make([]string, len(names))
	for i, name := range names {
		parts[i] = printable(name)
	}
	return abridge(parts)
}

// reading returns the one column of a long layout that holds the values.
func (s *selection) reading(name, root string) ([]int, error) {
	column, _, err := s.locate(name, root, nil)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", option.Pivot, err)
	}
	if s.labels[column-1] {
		return nil, fmt.Errorf("%s holds the readings, so %s cannot name it", s.title(column-1), s.reasons[column-1])
	}
	if c := &s.columns[column-1]; c.numbers == 0 && c.isText() {
		return nil, fmt.Errorf("%s: %s holds text such as %s, not readings; the tag's field comes first", option.Pivot, s.title(column-1), quote(c.example))
	}
	s.asked[column-1] = true
	return []int{column - 1}, nil
}
