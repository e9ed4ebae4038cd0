package decode

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/streamopt/streamopt/internal/option"
	"github.com/streamopt/streamopt/internal/suggest"
)

// selection applies the options Columns and Exclude.
type selection struct {
	columns []column
	named   bool
	byName  map[string]int
	// reasons says why a column is not a feature; asked marks those the user named.
	reasons map[int]string
	asked   map[int]bool
	// labels marks the columns that are labels.
	labels map[int]bool
	// unsure marks those that more records may show to be no measurements.
	unsure map[int]bool
	// sized means that a known dimension vouches for the result.
	sized bool
}

func newSelection(columns []column, o Options) *selection {
	s := &selection{
		columns: columns, byName: map[string]int{}, reasons: map[int]string{}, asked: map[int]bool{},
		labels: map[int]bool{}, unsure: map[int]bool{}, sized: o.Dim != 0 || o.Reading != "",
	}
	s.named = slices.ContainsFunc(columns, func(c column) bool { return c.name != "" })
	for i := 0; s.named && i < len(columns); i++ {
		s.byName[s.label(i)] = i
	}
	return s
}

// label is the name under which a column is published.
func (s *selection) label(i int) string {
	if s.columns[i].name == "" {
		return s.title(i)
	}
	return s.columns[i].name
}

// features returns the chosen columns in order. If open is set, records may
// have fields that the first ones did not show.
func (s *selection) features(o Options, open bool) ([]int, error) {
	if s.named && o.Features != nil {
		return s.exactly(o.Features, open)
	}
	for _, term := range o.Exclude {
		matches, err := s.match(term)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", option.Exclude, err)
		}
		for _, i := range matches {
			s.reasons[i] = "excluded"
		}
	}
	chosen, err := s.requested(o.Columns)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", option.Columns, err)
	}
	eligible, clocks := s.eligible(chosen)
	keepEmpty := s.gappy() || (o.Dim != 0 && (eligible == o.Dim || eligible-clocks == o.Dim))
	chosen = slices.DeleteFunc(chosen, func(i int) bool {
		switch c := &s.columns[i]; {
		case s.reasons[i] != "":
		case c.isText():
			s.reasons[i] = "text"
		case s.asked[i]:
		case c.omitted != "":
			s.reasons[i] = c.omitted
		case c.isEmpty() && c.ifEmpty != 0 && (!keepEmpty || s.named && c.name == ""):
			s.reasons[i] = "empty"
		}
		return s.reasons[i] != ""
	})
	return s.omitClocks(chosen, o.Dim), nil
}

// eligible counts the columns that would be features if empty ones were kept,
// and the clocks and counters among them.
func (s *selection) eligible(among []int) (n, clocks int) {
	for _, i := range among {
		if c := &s.columns[i]; s.reasons[i] == "" && !c.isText() && c.omitted == "" {
			n++
			if c.verdict() != isMeasurement {
				clocks++
			}
		}
	}
	return n, clocks
}

// gappy reports whether gaps are so common, as in a table of ratings, that an
// empty column is no sign of anything.
func (s *selection) gappy() bool {
	numbers, blanks := 0, 0
	for _, c := range s.columns {
		if !c.isText() && !c.isEmpty() {
			numbers, blanks = numbers+c.numbers, blanks+c.blanks
		}
	}
	return 4*blanks > numbers
}

func (s *selection) requested(terms []string) (chosen []int, err error) {
	if len(terms) == 0 {
		return span(0, len(s.columns)-1), nil
	}
	for _, term := range terms {
		matches, err := s.match(term)
		if err != nil {
			return nil, err
		}
		if c := s.columns[matches[0]]; len(matches) == 1 && c.isText() && !s.labels[matches[0]] {
			return nil, fmt.Errorf("%s holds text such as %s, not numbers", s.title(matches[0]), quote(c.example))
		}
		for _, i := range matches {
			if !s.asked[i] {
				chosen, s.asked[i] = append(chosen, i), true
			}
		}
	}
	return chosen, nil
}

func (s *selection) exactly(names []string, open bool) (chosen []int, err error) {
	var absent []string
	for _, name := range names {
		i, found := s.byName[name]
		if !found {
			i, absent = len(s.columns), append(absent, name)
			s.columns = append(s.columns, column{name: name})
		}
		if s.labels[i] {
			return nil, fmt.Errorf("%s is a feature of the model, so %s cannot name it", quote(name), s.reasons[i])
		}
		if s.asked[i] {
			return nil, fmt.Errorf("the model has two features named %s", quote(name))
		}
		chosen, s.asked[i] = append(chosen, i), true
	}
	if len(absent) > 0 && (!open || len(absent) == len(names)) {
		s.columns = s.columns[:len(s.columns)-len(absent)]
		return nil, fmt.Errorf("the input lacks a feature of the model: %w", s.unknown(absent[0]))
	}
	return chosen, nil
}

// match resolves a name, a group of fields, a number or a range.
func (s *selection) match(term string) ([]int, error) {
	if i, found := s.find(term); found {
		return []int{i}, nil
	}
	var group []int
	for i, c := range s.columns {
		if c.name != term && within(c.name, term) {
			group = append(group, i)
		}
	}
	if group != nil {
		return group, nil
	}
	for cut := range len(term) {
		if term[cut] != '-' && term[cut] != ':' {
			continue
		}
		first, knownFirst := s.findOr(term[:cut], 0)
		last, knownLast := s.findOr(term[cut+1:], len(s.columns)-1)
		// "-1" is more likely meant as the last column than as a range.
		if knownFirst && knownLast && first <= last && (cut > 0 || term[0] == ':') {
			return span(first, last), nil
		}
	}
	return nil, s.unknown(term)
}

func (s *selection) findOr(term string, fallback int) (int, bool) {
	if term = strings.TrimSpace(term); term == "" {
		return fallback, true
	}
	return s.find(term)
}

func (s *selection) find(term string) (int, bool) {
	if i, found := s.byName[term]; found {
		return i, true
	}
	if n, err := strconv.Atoi(term); err == nil {
		return n - 1, n >= 1 && n <= len(s.columns)
	}
	match, matches, wanted := 0, 0, norm.NFC.String(term)
	for i, c := range s.columns {
		if strings.EqualFold(norm.NFC.String(c.name), wanted) {
			match, matches = i, matches+1
		}
	}
	return match, matches == 1
}

func (s *selection) unknown(term string) error {
	if len(s.columns) == 0 {
		return fmt.Errorf("there is no field %s beside the samples", quote(term))
	}
	if !s.named || strings.Trim(term, "0123456789-:") == "" {
		unnamed := ""
		if !s.named {
			unnamed = "have no names and "
		}
		return fmt.Errorf("there is no column %s: the columns %sare numbered from 1 to %d", quote(term), unnamed, len(s.columns))
	}
	names := make([]string, len(s.columns))
	for i := range names {
		names[i] = s.label(i)
	}
	if nearest, ok := suggest.Nearest(term, names); ok {
		return fmt.Errorf("there is no column %s; did you mean %s?", quote(term), quote(nearest))
	}
	return fmt.Errorf("there is no column %s; the columns are %s", quote(term), s.list(span(0, len(names)-1)))
}

func span(first, last int) (all []int) {
	for i := first; i <= last; i++ {
		all = append(all, i)
	}
	return all
}
