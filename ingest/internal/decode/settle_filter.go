package decode

import (
	"errors"
	"fmt"
	"slices"

	"github.com/streamopt/streamopt/ingest/internal/number"
)

func (o Options) filters() []Label {
	return slices.DeleteFunc(slices.Clone(o.Labels), func(l Label) bool { return l.Role != Filter })
}

// WhyUnwanted says why the filters leave out all of a record, which then has no
// say in the layout. It returns nil if they do not, or if only a layout can tell.
func (o Options) WhyUnwanted(record, key []byte) error {
	filters := o.filters()
	for _, filter := range filters {
		if filter.Name == RecordKey && !slices.Contains(filter.Values, string(key)) {
			return fmt.Errorf("its key is %s", quote(key))
		}
	}
	if len(filters) == 0 || classify(record, o) != JSON {
		return nil
	}
	record = trimRecord(record)
	root, _ := findRoot(record, o)
	c := newCollector(record, root, o)
	var why error
	for _, sample := range slices.Concat(c.samples, c.strays) {
		if why = sample.whyUnwanted(root, filters); why == nil || c.broken != nil {
			return nil
		}
	}
	return why
}

func (s jsonSample) whyUnwanted(root string, filters []Label) error {
	if len(filters) == 0 {
		return nil
	}
	names := func(cells []jsonCell, named bool) []column {
		columns := make([]column, len(cells))
		for i := 0; named && i < len(cells); i++ {
			columns[i].name = cells[i].name
		}
		return columns
	}
	own, beside := newSelection(names(s.cells, s.kind == objectKind), Options{}), names(s.beside, true)
	for _, filter := range filters {
		if filter.Name == RecordKey {
			continue
		}
		column, path, err := own.locate(filter.Name, root, beside)
		if err != nil {
			return err
		}
		var cell labelCell
		if column > 0 {
			cell = s.cells[column-1].label
		} else {
			cell = s.beside[slices.IndexFunc(s.beside, func(c jsonCell) bool { return c.name == path })].label
		}
		if !cell.among(filter.Values, number.Style{}) {
			return fmt.Errorf("its %s is %s", printable(filter.Name), quote(cell.text))
		}
	}
	return nil
}

var errFewWanted = errors.New("too few rows have passed the filter")

// wanted returns the rows that pass the filters.
func (t *table) wanted(rows []line) []line {
	s := newSelection(t.columns, t.o)
	for _, filter := range t.o.filters() {
		if i, found := s.find(filter.Name); found {
			rows = slices.DeleteFunc(slices.Clone(rows), func(l line) bool { return !tableLabel(l.cells[i]).among(filter.Values, t.layout.Style) })
		}
	}
	return rows
}
