package decode

import "github.com/streamopt/streamopt/ingest/internal/npy"

// DecodePacked adds the row for one sample that is given as a little-endian
// float64 for each column of the layout, whatever the layout's format. It
// spares a source that holds numbers already the detour through text.
func (d *Decoder) DecodePacked(out *Rows, record []byte) {
	d.out = out
	if n := len(record) / npy.Float64.Size; n != d.Width {
		out.Refuse(refusef(WrongLength, "the sample has %d values, not %d", n, d.Width))
		return
	}
	d.emit(d.unpack(npy.Float64, record))
}

// unpack returns the features among a record's columns, in room from out.spare.
func (d *Decoder) unpack(kind npy.Type, record []byte) []float64 {
	values := d.out.spare(d.Dim)
	if d.Slots == nil {
		return kind.Append(values[:0], record)
	}
	d.scratch = kind.Append(d.scratch[:0], record)
	for column, slot := range d.Slots {
		if slot >= 0 {
			values[slot] = d.scratch[column]
		}
	}
	return values
}
