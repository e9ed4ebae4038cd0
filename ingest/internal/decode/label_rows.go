package decode

import (
	"bytes"
	"math"
)

// labeller is the part of a Decoder that gathers the labels of a record's rows.
type labeller struct {
	// RecordKey is the Kafka key of the record that is decoded next.
	RecordKey []byte

	// cells has one entry for each label, for each row of the record so far.
	cells         []labelCell
	joined        bool // the key has several parts
	strings       interner
	group         string // the latest, which the next row usually shares
	keyText, part []byte
	// clockOnly marks the usual case, in which a row's time goes straight to its Labels.
	clockOnly bool
	// filtered says that some label is a filter.
	filtered  bool
	newFields []newField
	newPaths  []byte
	// timeText is the latest time that was parsed, and time its value.
	timeText []byte
	time     int64
}

// cellsOf returns the labels of a row, counted from the record's first.
func (d *Decoder) cellsOf(row int) []labelCell {
	n := len(d.Labels)
	for len(d.cells) < (row+1)*n {
		d.cells = append(d.cells, labelCell{})
	}
	return d.cells[row*n:][:n]
}

func (d *Decoder) isLabel(column int) bool {
	for i := range d.Labels {
		if d.Labels[i].Column == column+1 {
			return true
		}
	}
	return false
}

// note keeps a cell of the row that is being decoded.
func (d *Decoder) note(column int, cell labelCell) {
	if d.clockOnly {
		d.out.labelsOf(len(d.out.List)).time = cell
		return
	}
	cells := d.cellsOf(len(d.out.List) - d.start.rows)
	for i := range d.Labels {
		if d.Labels[i].Column == column+1 {
			cells[i] = cell
		}
	}
}

func tableLabel(cell []byte) labelCell {
	if len(cell) == 0 {
		return labelCell{}
	}
	if bytes.IndexByte(cell, '"') >= 0 {
		cell = bytes.ReplaceAll(cell, []byte(`""`), []byte(`"`))
	}
	return labelCell{text: cell, form: bare}
}

// jsonLabel takes a value as it is written in JSON.
func jsonLabel(token []byte) labelCell {
	token = bytes.TrimSpace(token)
	switch {
	case len(token) == 0 || token[0] == '{' || token[0] == '[' || string(token) == "null" || string(token) == "NaN":
		return labelCell{}
	case token[0] != '"':
		return labelCell{text: token, form: bare}
	case len(token) > 1 && bytes.IndexByte(token, '\\') < 0:
		return labelCell{text: token[1 : len(token)-1], form: verbatim}
	default:
		s := scanner{text: token, exact: true} // its own, so that the text outlives the next string
		return labelCell{text: s.quoted(), form: verbatim}
	}
}

// notePacked keeps the labels of a binary record, whose values are in scratch.
func (d *Decoder) notePacked(record []byte) {
	cells := d.cellsOf(0)
	for i := range d.Labels {
		column := d.Labels[i].Column - 1
		if column < 0 {
			continue
		}
		switch value := d.scratch[column]; {
		case math.IsNaN(value) || math.IsInf(value, 0):
		case d.Type.Kind != 'f' && math.Abs(value) >= largestExactInteger:
			cells[i] = labelCell{text: d.Type.Digits(record[column*d.Type.Size:]), form: bare}
		default:
			cells[i] = labelCell{value: value, form: packed}
		}
	}
}

const newFieldNotice = "the new field %s is ignored, because the first records fixed the features"

// newField is a field that the layout lacks. Its path ends at end in newPaths.
type newField struct{ row, end int }

// noteNewField reports the field at the walker's path. Under a filter, that
// waits until its row is known to be wanted.
func (d *Decoder) noteNewField() {
	if !d.filtered {
		d.notices.once(d.path, newFieldNotice)
	} else if len(d.newFields) < maxNotices {
		d.newPaths = append(d.newPaths, d.path...)
		d.newFields = append(d.newFields, newField{len(d.out.List) - d.start.rows, len(d.newPaths)})
	}
}

func (d *Decoder) reportNewFields(rows []Row) {
	start := 0
	for _, field := range d.newFields {
		if rows[field.row].Refusal != Unwanted {
			d.notices.once(d.newPaths[start:field.end], newFieldNotice)
		}
		start = field.end
	}
}

// labelRows gives the rows of the record their Labels, or refuses them.
func (d *Decoder) labelRows() {
	rows := d.out.List[d.start.rows:]
	if d.clockOnly {
		for i := range d.sides {
			for row := d.sides[i].first; row < min(d.sides[i].end, len(rows)); row++ {
				d.out.labelsOf(d.start.rows + row).time = d.sides[i].cell
			}
		}
		return
	}
	for _, side := range d.sides {
		for row := side.first; row < min(side.end, len(rows)); row++ {
			for i := range d.Labels {
				if d.Labels[i].Path == d.watched[side.watched] {
					d.cellsOf(row)[i] = side.cell
				}
			}
		}
	}
	for row := range rows {
		labels := d.out.labelsOf(d.start.rows + row)
		if row < len(d.lists) {
			labels.List = d.lists[row]
		}
		if why := d.readLabels(labels, d.cellsOf(row)); why == Unwanted || (why != nil && (rows[row].Refusal == nil || rows[row].Refusal == Featureless)) {
			rows[row] = Row{Refusal: why}
		}
	}
	d.reportNewFields(rows)
}

func (d *Decoder) readLabels(labels *Labels, cells []labelCell) *Refusal {
	for i := range d.Labels {
		label := &d.Labels[i]
		if label.Name == RecordKey {
			cells[i] = labelCell{text: d.RecordKey, form: verbatim}
		}
		if label.Role == Filter && !cells[i].among(label.Values, d.Style) {
			return Unwanted
		}
	}
	key := d.keyText[:0]
	for i := range d.Labels {
		label := &d.Labels[i]
		if label.Role == Filter {
			continue
		}
		if label.Role == Time || label.Role == Clock {
			labels.time = cells[i]
			if why := d.checkTime(label, &labels.time); why != nil {
				return why
			}
			continue
		}
		d.part = cells[i].appendTo(d.part[:0], d.Style)
		if why := checkLabel(label, len(d.part)); why != nil {
			return why
		}
		switch label.Role {
		case Key:
			if len(key) > 0 {
				key = append(key, '/')
			}
			key = appendEscaped(key, d.part, d.joined)
			if why := checkLabel(label, len(key)); why != nil {
				return why
			}
		case Tag:
			labels.Tag = d.strings.intern(appendEscaped(d.part[len(d.part):], d.part, false))
		default:
			if string(d.part) != d.group {
				d.group = string(appendEscaped(nil, d.part, false))
			}
			labels.Group = d.group
		}
	}
	d.keyText = key
	if len(key) > 0 {
		labels.Key = d.strings.intern(key)
	}
	return nil
}

// checkTime parses a time that is needed, and leaves any other as it is written.
func (d *Decoder) checkTime(label *Label, cell *labelCell) *Refusal {
	if label.Role == Clock && !d.merging {
		return nil
	}
	// The readings of a sample often share their time.
	if cell.form == packed || len(cell.text) == 0 || !bytes.Equal(cell.text, d.timeText) {
		at, ok := cell.time()
		switch {
		case !ok && label.Role == Clock:
			return nil
		case !ok && cell.form == noLabel:
			return checkLabel(label, 0)
		case !ok:
			return refusef(Malformed, "%s holds %s, which is neither a date such as 2024-05-01T10:00:00Z nor a time since 1970",
				quote(label.Name), quote(cell.appendTo(nil, d.Style)))
		}
		d.timeText, d.time = append(d.timeText[:0], cell.text...), at.UnixNano()
	}
	*cell = labelCell{form: parsed, nanos: d.time}
	return nil
}

func checkLabel(label *Label, length int) *Refusal {
	if length > 0 && length <= MaxLabelBytes {
		return nil
	}
	reason := Malformed
	if label.Role == Key {
		reason = BadKey
	}
	if length == 0 {
		return refusef(reason, "the record has no value in %s, which %s names", quote(label.Name), label.Role.option())
	}
	return refusef(reason, "the %s from %s is longer than the limit of %d bytes", label.Role, quote(label.Name), MaxLabelBytes)
}
