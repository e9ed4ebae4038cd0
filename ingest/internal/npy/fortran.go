package npy

import (
	"bytes"
	"errors"
	"fmt"
	"io"
)

const (
	// maxInMemory bounds a Fortran-order array that cannot be read out of order.
	maxInMemory = 1 << 30
	// stripBytes is how much is transposed at once.
	stripBytes = 8 << 20
)

var errShort = errors.New("the file is cut short: it holds fewer values than its header declares")

// ByRows returns the values of a Fortran-order array in C order. It reads from
// file if there is one, and otherwise loads the rest of r.
func (h Header) ByRows(r io.Reader, file io.ReaderAt) (io.Reader, error) {
	total := h.Rows * int64(h.Width*h.Type.Size)
	if file != nil {
		return &transposer{Header: h, values: io.NewSectionReader(file, h.length, total)}, nil
	}
	if total > maxInMemory {
		return nil, fmt.Errorf("a Fortran-order array over %d MiB must be a plain file, not gzipped or piped; "+
			"or save it after numpy.ascontiguousarray", maxInMemory>>20)
	}
	values, err := io.ReadAll(io.LimitReader(r, total+1))
	return &transposer{Header: h, values: bytes.NewReader(values)}, err
}

type transposer struct {
	Header
	values        io.ReaderAt
	row           int64
	column, strip []byte
	unread        []byte
}

func (t *transposer) Read(p []byte) (int, error) {
	if len(t.unread) == 0 {
		if err := t.nextStrip(); err != nil {
			return 0, err
		}
	}
	n := copy(p, t.unread)
	t.unread = t.unread[n:]
	return n, nil
}

func (t *transposer) nextStrip() error {
	size, rowBytes := t.Type.Size, t.Width*t.Type.Size
	rows := int(min(t.Rows-t.row, int64(max(stripBytes/rowBytes, 1))))
	if rows == 0 {
		return io.EOF
	}
	if t.strip == nil {
		t.column, t.strip = make([]byte, rows*size), make([]byte, rows*rowBytes)
	}
	for stored := range t.Width {
		column := t.column[:rows*size]
		if n, err := t.values.ReadAt(column, (int64(stored)*t.Rows+t.row)*int64(size)); n < len(column) {
			if errors.Is(err, io.EOF) {
				return errShort
			}
			return err
		}
		target := t.strip[t.position(stored)*size:]
		for i := range rows {
			copy(target[i*rowBytes:], column[i*size:][:size])
		}
	}
	t.row += int64(rows)
	t.unread = t.strip[:rows*rowBytes]
	return nil
}

// position turns an index within a row from Fortran order to C order.
func (t *transposer) position(stored int) (index int) {
	for _, n := range t.rowShape {
		index = index*n + stored%n
		stored /= n
	}
	return index
}
