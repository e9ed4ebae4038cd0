package decode

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/streamopt/streamopt/internal/option"
)

// findHeader looks above the first sample for the line that names the most
// columns, which passes over titles, group names and units.
func (t *table) findHeader() error {
	if t.o.Header == NoHeader {
		return nil
	}
	first := slices.IndexFunc(t.lines, t.isSample)
	if first < 0 {
		return nil
	}
	best := 0
	for i, l := range t.lines[:first] {
		names := t.asHeader(l)
		score := 2 * len(groupBy(slices.DeleteFunc(slices.Clone(names), isVacant), func(name []byte) string { return string(name) }))
		if isComment(l.text) {
			score = min(score, 1)
		}
		if score > best || (score == 1 && best == 1) {
			best, t.header, t.names = score, i, names
		}
	}
	if t.header < 0 {
		isHeader, err := t.isNumericHeader(first)
		if err != nil || !isHeader {
			return t.checkTitle(first, err)
		}
		t.header, t.names = first, t.lines[first].cells
	}
	t.layout.HeaderLine = bytes.Clone(t.lines[t.header].text)
	for t.body = t.header + 1; t.body < min(first, t.header+3) && t.isUnits(t.lines[t.body]); {
		t.body++
	}
	if !utf8.Valid(t.layout.HeaderLine) {
		t.warnings = append(t.warnings, fmt.Sprintf("the header is not UTF-8 and is read as windows-1252; %s names another encoding", option.Charset))
	}
	return nil
}

func isVacant(cell []byte) bool { return len(cell) == 0 }

func (t *table) isSample(l line) bool {
	if l.width() != t.layout.Width || isComment(l.text) {
		return false
	}
	numbers, texts := t.tally(l.cells)
	// A spreadsheet pads "Sample rate, 100" to the table's width.
	setting := l.width() > 3 && !t.columns[0].isText() && texts == 1 && numbers == 1
	return numbers > 0 && numbers >= texts && !setting
}

func (t *table) isUnits(l line) bool {
	numbers, texts := t.tally(l.cells)
	dashes := slices.ContainsFunc(l.cells, func(cell []byte) bool { return string(cell) == "-" })
	return l.width() == t.layout.Width && (texts > numbers || (numbers == 0 && dashes))
}

// asHeader returns the line's cells, one for each column, if it can be a header.
func (t *table) asHeader(l line) [][]byte {
	if isComment(l.text) && l.text[0] != '#' {
		return nil
	}
	names := l.cells
	if unmarked := bytes.TrimLeft(l.text, "# "); l.text[0] == '#' && len(unmarked) > 0 && unmarked[0] != t.layout.Delimiter {
		if names = split(unmarked, t.layout.Delimiter); bytes.HasSuffix(names[0], []byte(":")) {
			return nil
		}
	}
	width := t.layout.Width
	used := width
	for used > 0 && t.columns[used-1].isEmpty() {
		used--
	}
	for len(names) > width && isVacant(names[len(names)-1]) {
		names = names[:len(names)-1]
	}
	switch {
	case len(names) >= used && len(names) <= width:
		names = append(slices.Clone(names), make([][]byte, width-len(names))...)
	case len(names) == width-1 && len(names) > 1 && (t.columns[0].isText() || t.columns[0].counts()):
		names = slices.Concat([][]byte{nil}, names) // R leaves its row labels without a cell
	default:
		return nil
	}
	numbers, texts := t.tally(names)
	if texts <= numbers || 2*(texts+numbers) < t.numericColumns() {
		return nil
	}
	return names
}

func (t *table) numericColumns() (n int) {
	for _, c := range t.columns {
		if !c.isText() && !c.isEmpty() {
			n++
		}
	}
	return n
}

// isNumericHeader examines a first row of numbers, which might be years,
// wavelengths or the column numbers that pandas writes.
func (t *table) isNumericHeader(first int) (bool, error) {
	row := t.lines[first]
	if t.o.Header == HasHeader {
		return true, nil
	}
	rest := slices.DeleteFunc(slices.Clone(t.lines[first+1:]), func(l line) bool { return !t.isSample(l) })
	start, step := t.progression(row)
	if len(rest) == 0 || step <= 0 || slices.ContainsFunc(rest, func(l line) bool { _, step := t.progression(l); return step > 0 }) {
		return false, nil
	}
	t.names = row.cells
	if t.numbered() && (isVacant(row.cells[0]) || t.fractional()) {
		t.warnings = append(t.warnings, fmt.Sprintf("the first row counts 0, 1, 2 and is taken for a header; %s makes it a sample", option.NoHeader))
		return true, nil
	}
	t.names = nil
	if start >= 100 {
		return false, &RecordError{row.record, fmt.Sprintf("the first row, %s, rises in equal steps like years or wavelengths; "+
			"say whether it is a header with %s or %s", quote(row.text), option.HasHeader, option.NoHeader)}
	}
	return false, nil
}

// progression returns the start and step of a row's numbers, if there are at
// least three and they rise evenly.
func (t *table) progression(l line) (start, step float64) {
	var values []float64
	for _, cell := range l.cells {
		if value, ok := t.layout.Style.Parse(cell); ok {
			values = append(values, value)
		}
	}
	if len(values) < 3 {
		return 0, 0
	}
	step = values[1] - values[0]
	for i := 2; i < len(values); i++ {
		if !(math.Abs(values[i]-values[i-1]-step) <= step/20) {
			return 0, 0
		}
	}
	return values[0], step
}

func (t *table) fractional() bool {
	return slices.ContainsFunc(t.columns, func(c column) bool {
		return slices.ContainsFunc(c.values, func(value float64) bool { return value != math.Trunc(value) })
	})
}

// numbered reports whether the header is 0, 1, 2 and so on, which names nothing.
func (t *table) numbered() bool {
	names := t.names
	if len(names) > 0 && isVacant(names[0]) {
		names = names[1:]
	}
	for i, name := range names {
		if string(name) != strconv.Itoa(i) {
			return false
		}
	}
	return len(names) > 0
}

// checkTitle catches decimal commas in a comma-separated table, which show as
// whole numbers under too few names.
func (t *table) checkTitle(first int, err error) error {
	if err != nil || first == 0 || t.layout.Delimiter != ',' || t.fractional() {
		return err
	}
	above := t.lines[first-1]
	if n := above.width(); n < 2 || t.layout.Width != 2*n || above.hasNumber() || isComment(above.text) {
		return nil
	}
	return &RecordError{above.record, fmt.Sprintf("the header has %d names but the rows have %d cells, as if commas marked decimals too; "+
		"save the table with semicolons, or use %s if that line is not a header", above.width(), t.layout.Width, option.NoHeader)}
}

// uniqueNames decodes a header's cells, numbering repeats as pandas does.
func uniqueNames(cells [][]byte) []string {
	names, taken := make([]string, len(cells)), map[string]int{}
	for i, cell := range cells {
		base := strings.Join(strings.Fields(strings.ReplaceAll(toUTF8(cell), `""`, `"`)), " ")
		name := base
		for ; name != "" && taken[name] > 0; taken[base]++ {
			name = base + "." + strconv.Itoa(taken[base])
		}
		names[i], taken[name] = name, max(taken[name], 1)
	}
	return names
}
