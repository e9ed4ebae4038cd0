package decode

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/streamopt/streamopt/internal/option"
)

// isNested reports whether a cell holds a vector or an object, in brackets.
func isNested(cell []byte) bool {
	n := len(cell)
	if n < 3 {
		return false
	}
	kind := strings.IndexByte("[{(", cell[0])
	// A lone "(12)" or "[1]" is more often an amount or a footnote.
	return kind >= 0 && cell[n-1] == "]})"[kind] && bytes.ContainsAny(cell, "0123456789") && bytes.ContainsAny(cell, ", ;:") &&
		(bytes.IndexByte(cell, '"') > 0 || len(bytes.Trim(cell, "[]{}()0123456789.,;+-eE \t\r\nnaNulULo")) == 0)
}

func (c *column) addNested(cell []byte) {
	if !isNested(cell) {
		return
	}
	if c.nested == 0 {
		c.firstNested = cell
	}
	c.nested++
}

func (c *column) isNested() bool { return c.isText() && 2*c.nested > c.texts }

// appendCellJSON respells a cell as JSON. It may be that already, or a list as
// NumPy, Python or PostgreSQL print one, or Spark's (size,[indices],[values]).
func appendCellJSON(dst, cell []byte) []byte {
	if bytes.IndexByte(cell, '"') >= 0 {
		return append(dst, bytes.ReplaceAll(cell, []byte(`""`), []byte(`"`))...)
	}
	if size, lists, found := bytes.Cut(cell, []byte("[")); found && cell[0] == '(' {
		indices, values, _ := bytes.Cut(bytes.TrimSuffix(lists, []byte(")")), []byte("["))
		return fmt.Appendf(dst, `{"type":0,"size":%s"indices":[%s"values":[%s}`, size[1:], indices, values)
	}
	if len(cell) == 0 || strings.IndexByte("[{(", cell[0]) < 0 {
		return append(appendCellList(append(dst, '['), cell), ']')
	}
	return appendCellList(dst, cell)
}

// appendCellList writes square brackets, and a comma between any two values.
func appendCellList(dst, list []byte) []byte {
	const punctuation = "[{(]}),; \t\r\n"
	afterValue := false
	for len(list) > 0 {
		n := bytes.IndexAny(list, punctuation)
		if n < 0 {
			n = len(list)
		}
		kind := strings.IndexByte(punctuation, list[0])
		if afterValue && kind < len("[{(") {
			dst = append(dst, ',')
		}
		switch {
		case n > 0 && (list[0] > '9' || list[0] < '+'):
			dst, afterValue = append(append(append(dst, '"'), list[:n]...), '"'), true // nan, None and the like
		case n > 0:
			dst, afterValue = append(dst, list[:n]...), true
		case kind < len("[{("):
			dst, afterValue = append(dst, '['), false
		case kind < len("[{(]})"):
			dst, afterValue = append(dst, ']'), true
		case kind < len("[{(]}),;"):
			dst, afterValue = append(dst, ','), false
		}
		list = list[max(n, 1):]
	}
	return dst
}

// decodeCell reads the sample from the cell that the row has left in d.cell.
func (d *Decoder) decodeCell() {
	if d.refused() {
		return
	}
	start := d.out.mark()
	if len(d.cell) > 0 {
		d.cellJSON = appendCellJSON(d.cellJSON[:0], d.cell)
		d.inner.Decode(d.out, d.cellJSON)
	}
	if len(d.out.List) != start.rows+1 {
		d.out.cut(start)
		d.out.Refuse(refusef(Malformed, "%s holds %s, which is not one sample", d.describe(d.Cell-1), quote(d.cell)))
	}
}

// findCell returns the column, from 1, whose cells are whole samples, and the
// path inside them; or 0. Unless Field names it, that is the one column of
// vectors, if they are longer than the other numbers are many.
func (t *table) findCell(body []line) (cell int, path string, err error) {
	s := newSelection(t.columns, t.o)
	if t.o.Field != "" {
		if i, found := s.find(t.o.Field); found {
			return i + 1, "", nil
		}
		name, path, _ := strings.Cut(t.o.Field, ".")
		if i, found := s.find(name); found {
			return i + 1, path, nil
		}
		return 0, "", fmt.Errorf("%s: %w", option.Field, s.unknown(t.o.Field))
	}
	nested := slices.DeleteFunc(span(0, len(t.columns)-1), func(i int) bool { return !t.columns[i].isNested() })
	numbers := t.numericColumns()
	chosen := len(t.o.Columns)+len(t.o.Exclude) > 0 || slices.ContainsFunc(t.o.Features, func(name string) bool { _, found := s.byName[name]; return found })
	if len(nested) != 1 || len(body) == 0 || chosen || (t.o.Dim != 0 && t.o.Dim <= numbers) {
		return 0, "", nil
	}
	samples, _ := collect(appendCellJSON(nil, t.columns[nested[0]].firstNested), "", t.o)
	if len(samples) == 0 || samples[0].kind == objectKind || max(samples[0].width, len(samples[0].cells)) <= numbers {
		return 0, "", nil
	}
	return nested[0] + 1, "", nil
}

// settleCell lays out a table whose samples are the cells of one column.
func (t *table) settleCell(body []line, cell int, path string) (Detection, error) {
	l, s := t.layout, newSelection(t.columns, t.o)
	if err := s.bind(l, nil, t.o); err != nil {
		return Detection{}, err
	}
	var records [][]byte
	for _, row := range body {
		records = append(records, appendCellJSON(nil, row.cells[cell-1]))
	}
	if c := &t.columns[cell-1]; len(records) == 0 || c.numbers > c.texts || s.labels[cell-1] {
		return Detection{}, fmt.Errorf("%s: %s holds no vectors; %s chooses among plain columns", option.Field, s.title(cell-1), option.Columns)
	}
	o := t.o
	o.Format, o.Field, o.Labels = JSON, path, nil
	v, err := Settle(records, o, true)
	if err != nil || v.Layout == nil {
		return Detection{}, fmt.Errorf("%s: %s", s.title(cell-1), cmp.Or(err, v.Doubt).Error())
	}
	// Spark prints a dense vector as a plain list, so one column may hold both kinds.
	inner := v.Layout
	if inner.Sparse && inner.Sized && bytes.HasPrefix(body[0].cells[cell-1], []byte("(")) {
		inner.Sparse, inner.Width = false, inner.Dim
	}
	inner.Spark = !inner.Sparse && !inner.Objects
	l.Cell, l.Inner, l.Dim, l.Sparse = cell, inner, inner.Dim, inner.Sparse
	l.Inner.Labels, l.Slots = nil, slices.Repeat([]int32{leftOut}, l.Width)
	var others []string
	for i := range t.columns {
		if s.named {
			l.Names = append(l.Names, s.label(i))
		}
		if i != cell-1 {
			others = append(others, s.title(i))
		}
	}
	if t.o.wantsClock() {
		s.findClock(l, nil)
	}
	v.Layout, v.Facts = l, append([]Fact{{"column", s.title(cell - 1)}}, v.Facts...)
	if len(others) > 0 {
		v.Facts = append(v.Facts, Fact{"other_columns_left_out", abridge(others)})
	}
	return v, nil
}
