package decode

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/streamopt/streamopt/ingest/internal/textfile"
)

// table is the start of a table, supposing a delimiter and a width.
type table struct {
	o       Options
	gaps    gaps
	layout  *Layout
	lines   []line
	columns []column

	// header indexes lines, or is -1; body is the first line after it and its units.
	header, body int
	names        [][]byte
	warnings     []string
}

func tableCandidates(records []numbered, o Options) (candidates []candidate) {
	var lines []line
	for _, record := range records {
		for rest := record.bytes; len(rest) > 0 && len(lines) < 2*Window; {
			var text []byte
			if text, rest = textfile.CutRow(rest); len(bytes.TrimSpace(text)) > 0 {
				lines = append(lines, line{record: record.index, text: text})
			}
		}
	}
	if len(lines) == 0 {
		return nil
	}
	delimiter := o.Delimiter
	if delimiter == 0 {
		delimiter = findDelimiter(lines)
	}
	lines = slices.DeleteFunc(lines, func(l line) bool { return isEmptyRow(l.text, delimiter) })
	for i := range lines {
		lines[i].cells = split(lines[i].text, delimiter)
	}
	data := slices.DeleteFunc(slices.Clone(lines), func(l line) bool { return isComment(l.text) || !l.hasNumber() })
	for _, group := range groupBy(data, line.width) {
		var voters []numbered
		for _, l := range group {
			voters = append(voters, numbered{index: l.record})
		}
		voters = slices.CompactFunc(voters, func(a, b numbered) bool { return a.index == b.index })
		candidates = append(candidates, candidate{voters, func() (Detection, error) {
			layout := &Layout{Format: CSV, Delimiter: delimiter, Width: group[0].width()}
			return (&table{o: o, gaps: newGaps(o.Missing), layout: layout, lines: lines, header: -1}).settle(group)
		}})
	}
	return candidates
}

func (t *table) settle(data []line) (Detection, error) {
	var err error
	t.layout.Style, t.warnings, err = findStyle(data, t.layout.Delimiter, t.o.Decimal)
	if err != nil {
		return Detection{}, err
	}
	t.survey(data[min(1, len(data)-1):]) // the first may be a header with numbers in it
	if err := t.findHeader(); err != nil {
		return Detection{}, err
	}
	body := slices.DeleteFunc(slices.Clone(t.lines[t.body:]), func(l line) bool {
		return l.width() != t.layout.Width || isComment(l.text) || !l.hasNumber() || bytes.Equal(l.text, t.layout.HeaderLine)
	})
	t.survey(body)
	t.describeColumns(body)
	wanted := t.wanted(body)
	if len(wanted) > 0 && len(wanted) < len(body) {
		t.survey(wanted)
		t.describeColumns(wanted)
	}
	v, err := t.choose(body)
	if err != nil {
		return Detection{}, err
	}
	t.annotate(&v)
	if len(wanted) < min(len(body), Quorum) {
		v.Doubt, v.slow = errFewWanted, true
	}
	if v.Doubt == nil && (len(body) == 0 || (t.layout.Dim == 1 && t.o.Dim == 0 && t.o.Reading == "")) {
		v.Doubt = errors.New("these lines could be a title and not the table")
	}
	return v, nil
}

func (t *table) choose(body []line) (Detection, error) {
	if t.o.Reading == "" {
		cell, path, err := t.findCell(body)
		if err != nil {
			return Detection{}, err
		}
		if cell > 0 {
			return t.settleCell(body, cell, path)
		}
	}
	return choose(t.layout, t.columns, t.o)
}

func (t *table) survey(rows []line) {
	t.columns = make([]column, t.layout.Width)
	for _, row := range rows {
		for i, cell := range row.cells {
			value, class := t.gaps.read(cell, t.layout.Style)
			t.columns[i].add(value, class, cell)
			t.columns[i].addNested(cell)
		}
	}
}

func (t *table) describeColumns(body []line) {
	totals := 0
	for _, row := range body {
		if isTotal(row.cells[0]) {
			totals++
		}
	}
	t.layout.Totals = totals > 1

	trailing := true
	for i := len(t.columns) - 1; i >= 0; i-- {
		c := &t.columns[i]
		vacant := c.isEmpty() && !slices.ContainsFunc(body, func(l line) bool { return len(l.cells[i]) > 0 })
		if trailing = trailing && vacant; trailing || (t.names != nil && c.isEmpty()) {
			c.ifEmpty = padding
		}
	}
	for i, name := range uniqueNames(t.names) {
		if name != "" && i < len(t.columns) {
			t.columns[i].name, t.columns[i].ifEmpty = name, unseen
		}
	}
	// Pandas and R write their row labels under an empty name.
	if first := &t.columns[0]; t.header >= 0 && len(t.names[0]) == 0 && !first.isText() && (first.counts() || len(body) == 1) {
		first.omitted = "row labels"
	}
	if t.numbered() {
		for i := range t.columns {
			t.columns[i].name = ""
		}
	}
}

func (t *table) annotate(v *Detection) {
	v.Warnings = append(t.warnings, v.Warnings...)
	facts := []Fact{{"delimiter", delimiterName(t.layout.Delimiter)}}
	if t.layout.Style.Comma {
		facts = append(facts, Fact{"decimal", "comma"})
	}
	if t.layout.Style.Grouped {
		facts = append(facts, Fact{"thousands", map[bool]string{true: "point", false: "comma"}[t.layout.Style.Comma]})
	}
	if skipped := t.body - 1; skipped > 0 {
		other := t.lines[0]
		if t.header == 0 {
			other = t.lines[1]
		}
		facts = append(facts, Fact{"skipped", fmt.Sprintf("%d besides the header, from %s", skipped, printable(string(other.text)))})
	}
	v.Facts = append(facts, v.Facts...)
	if t.body == len(t.lines) {
		v.Preamble = t.lines[t.body-1].record + 1
	} else if t.body > 0 {
		v.Preamble = min(t.lines[t.body-1].record+1, t.lines[t.body].record)
	}
}

// tally counts the numbers and the text that a row has in numeric columns.
func (t *table) tally(cells [][]byte) (numbers, texts int) {
	for i, cell := range cells[:min(len(cells), len(t.columns))] {
		if t.columns[i].isText() && !t.columns[i].isNested() {
			continue
		}
		switch _, class := t.gaps.read(cell, t.layout.Style); {
		case class == numeric || (class == textual && holdsNumbers(cell)):
			numbers++
		case class == textual && !isStatus(cell):
			texts++
		}
	}
	return numbers, texts
}
