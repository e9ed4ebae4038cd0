package decode

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/streamopt/streamopt/ingest/internal/number"
	"github.com/streamopt/streamopt/ingest/internal/textfile"
	"github.com/streamopt/streamopt/internal/option"
)

// ValidDelimiter reports whether c can separate cells.
func ValidDelimiter(c byte) bool { return strings.IndexByte(",;\t |:~^/!\x01\x1f", c) >= 0 }

// cells walks along one row of a table.
type cells struct {
	line      []byte
	delimiter byte
	at        int // past the end of line when no cell is left
}

func newCells(line []byte, delimiter byte) cells {
	if delimiter == ' ' {
		line = bytes.Trim(line, " \t")
	}
	return cells{line: line, delimiter: delimiter}
}

func (c *cells) more() bool { return c.at <= len(c.line) }

func (c *cells) isBlank(i int) bool {
	return i < len(c.line) && (c.line[i] == ' ' || c.line[i] == '\t' && c.delimiter != '\t')
}

func (c *cells) endsCell(i int) bool {
	return i == len(c.line) || c.line[i] == c.delimiter || c.delimiter == ' ' && c.line[i] == '\t'
}

func (c *cells) skipBlanks() {
	for c.isBlank(c.at) {
		c.at++
	}
}

// plainNumber takes the next cell if it is nothing but a number.
func (c *cells) plainNumber(mark byte) (float64, bool) {
	c.skipBlanks()
	value, end := number.Scan(c.line, c.at, mark)
	if end == c.at || !c.endsCell(end) {
		return 0, false
	}
	c.at = end + 1
	return value, true
}

// next returns the next cell without blanks and quotes around it.
func (c *cells) next() []byte {
	c.skipBlanks()
	start, end := c.at, c.at
	if start < len(c.line) && c.line[start] == '"' {
		if closing := textfile.ClosingQuote(c.line, start); closing < len(c.line) {
			end = closing
		}
	}
	for !c.endsCell(end) {
		end++
	}
	c.at = end + 1
	cell := bytes.TrimSpace(c.line[start:end])
	if n := len(cell); n >= 2 && cell[0] == '"' && cell[n-1] == '"' {
		return bytes.TrimSpace(cell[1 : n-1])
	}
	return cell
}

func split(line []byte, delimiter byte) (row [][]byte) {
	for c := newCells(line, delimiter); c.more() && len(row) <= MaxDim; {
		row = append(row, c.next())
	}
	return row
}

func isEmptyRow(line []byte, delimiter byte) bool {
	for _, c := range line {
		if c != delimiter && c != ' ' && c != '\t' && c != '"' {
			return false
		}
	}
	return true
}

func (d *Decoder) decodeRow(line []byte) {
	if isEmptyRow(line, d.Delimiter) || bytes.Equal(line, d.HeaderLine) {
		return
	}
	values := d.out.spare(min(d.Dim, d.Width))
	d.cell = nil
	c, mark := newCells(line, d.Delimiter), d.Style.Mark()
	if mark == d.Delimiter {
		mark = 0xff // decimal commas are then found in quotes only
	}
	column, used, blanks := 0, 0, 0
	for ; c.more(); column++ {
		slot := padding
		if column < d.Width {
			slot = d.slot(column)
		}
		if slot >= 0 {
			if value, ok := c.plainNumber(mark); ok {
				values[slot], used = value, column+1
				continue
			}
		}
		cell := c.next()
		if len(cell) > 0 {
			used = column + 1
		} else if column < d.filled {
			blanks++
		}
		if slot >= 0 {
			values[slot] = d.readCell(cell, column)
		} else if column < d.Width {
			d.checkUnused(cell, column)
		}
	}
	// Rows may differ in their trailing delimiters, unless an empty cell makes
	// it possible that the values have slipped.
	if column != d.Width && (used != d.filled || blanks > 0) {
		d.fault = refusef(WrongLength, "the row has %d cells, not %d", column, d.Width)
	}
	if d.fault != nil && d.Names != nil && d.isHeaderAgain(line) {
		d.fault = nil
		clear(d.cellsOf(len(d.out.List) - d.start.rows))
		d.out.cut(d.out.mark()) // and its time
		return
	}
	if d.inner != nil {
		d.decodeCell()
	} else {
		d.emit(values)
	}
}

// isHeaderAgain recognises the header in another spelling, as in joined files.
// One with the names in another order stays refused, and earns a warning.
func (d *Decoder) isHeaderAgain(line []byte) bool {
	inPlace, moved := 0, 0
	for column, name := range uniqueNames(split(line, d.Delimiter)) {
		if i, known := d.fields[name]; known && i == column {
			inPlace++
		} else if known {
			moved++
		}
	}
	if moved > 1 {
		d.fault = refusef(Malformed, "the row is a header with the columns in another order")
		d.notices.once(line, "the header %s has the columns in another order, but the rows after it are still read in the first order")
	}
	return moved == 0 && inPlace >= d.filled
}

func (d *Decoder) readCell(cell []byte, column int) float64 {
	value, class := d.gaps.read(cell, d.Style)
	if class == textual && !isStatus(cell) {
		hint := ""
		if isNumber(cell) {
			hint = fmt.Sprintf("; %s sets the decimal mark", option.Decimal)
		}
		d.faultf(NotANumber, "%s holds %s, which is not a number%s", d.describe(column), quote(cell), hint)
	}
	return value
}

func (d *Decoder) checkUnused(cell []byte, column int) {
	slot := d.slot(column)
	if slot == leftOut {
		if column == d.Cell-1 {
			d.cell = cell
		}
		if d.isLabel(column) {
			d.note(column, tableLabel(cell))
		}
		if column == 0 && !d.Totals && isTotal(cell) {
			d.faultf(Malformed, "the row is labelled %s, so it is taken for a sum and not a sample", quote(cell))
		}
		return
	}
	if value, _ := d.gaps.read(cell, d.Style); math.IsNaN(value) {
		return
	}
	if slot == padding || d.Names == nil {
		d.faultf(WrongLength, "column %d holds %s but was empty in the first rows; %s makes it a feature", column+1, quote(cell), option.Columns)
	} else {
		d.notices.once([]byte(d.Names[column]), "column %s"+lateNumbers, option.Columns)
	}
}

const lateNumbers = " now holds numbers but was empty at first, so it is ignored; a new model with %s can use it"

func isTotal(cell []byte) bool {
	cell = bytes.TrimSuffix(cell, []byte(":"))
	return slices.ContainsFunc([]string{"total", "totals", "grand total", "subtotal", "sum"}, func(word string) bool {
		return equalFold(cell, word)
	})
}
