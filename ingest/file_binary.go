package ingest

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/streamopt/streamopt/ingest/internal/decode"
	"github.com/streamopt/streamopt/ingest/internal/npy"
	"github.com/streamopt/streamopt/internal/option"
)

const unknownRows = -1

func (in *input) readNPY(ctx context.Context, r *bufio.Reader) error {
	if format := in.options.Format; format != Detect && format != NPY {
		return fmt.Errorf("this is a .npy file, but %s says %s", option.Format, format)
	}
	limits := npy.Limits{Row: decode.MaxDim}
	if in.options.Matrices {
		limits.Epoch = maxEpochValues
	}
	header, err := npy.ReadHeader(r, limits)
	if err != nil {
		return err
	}
	var rows io.Reader = r
	if header.Fortran {
		var direct io.ReaderAt
		if in.file != nil && !in.compressed {
			direct = in.file
		}
		if rows, err = header.ByRows(r, direct); err != nil {
			return err
		}
	}
	switch channels, times := header.Epochs(); {
	case channels > 0 && in.options.Matrices:
		err = in.readEpochs(ctx, rows, header)
	case channels > 0:
		in.log.Info(fmt.Sprintf("each sample is %d × %d values, flattened; if those are channels × times, "+
			"the karcher problem with no covariance window makes a covariance of each", channels, times))
		fallthrough
	default:
		err = in.readSamples(ctx, rows, decode.NPY, header.Type, header.Width, header.Rows)
	}
	if err != nil || header.Fortran {
		return err
	}
	// Reading on also makes gzip verify its checksum.
	if _, err := r.Peek(1); !errors.Is(err, io.EOF) {
		if err == nil {
			err = fmt.Errorf("more data follows the %d rows that the .npy header declares; save one array to a file", header.Rows)
		}
		return err
	}
	return nil
}

func (in *input) readFloats(ctx context.Context, r io.Reader) error {
	o := in.options
	if o.Dim == 0 || in.decoding.Selects() {
		return fmt.Errorf("a file of bare %s values needs %s to say where a sample ends, and its columns cannot be chosen or named",
			o.Format, option.Dim)
	}
	format := decode.Format(o.Format)
	return in.readSamples(ctx, r, format, format.Type(), o.Dim, unknownRows)
}

// readSamples reads rows that are each a sample.
func (in *input) readSamples(ctx context.Context, r io.Reader, format decode.Format, kind npy.Type, width int, rows int64) error {
	if in.schema != nil && (in.schema.layout.Type != kind || in.schema.layout.Width != width) {
		return changed("its rows have another type or length")
	}
	return in.readRows(ctx, r, width, kind.Size, rows, func(*Block) error {
		if in.schema != nil {
			return nil
		}
		detection, err := decode.SettleBinary(format, kind, width, in.decoding)
		if err != nil {
			return err
		}
		return in.accept(ctx, detection)
	})
}

// readRows reads rows of a fixed size straight into blocks. Each block goes to
// prepare before it is submitted, which must see that the schema is settled.
func (in *input) readRows(ctx context.Context, r io.Reader, width, valueSize int, rows int64, prepare func(*Block) error) error {
	size := width * valueSize
	if _, _, err := in.catchUp(r); err != nil {
		return err
	}
	if rows != unknownRows {
		r = io.LimitReader(r, rows*int64(size)-in.position.Bytes)
	}
	var carried []byte // the start of a row that a pipe has yet to complete
	for {
		b := in.block()
		capacity := size * denseRecords(width)
		b.raw = slices.Grow(b.raw, capacity)[:capacity]
		n, err := in.fill(r, b.raw, copy(b.raw, carried), size)
		whole := n - n%size
		carried = append(carried[:0], b.raw[whole:n]...)
		if whole > 0 {
			b.raw = b.raw[:whole]
			if err := in.submitRows(ctx, b, size, prepare); err != nil {
				return err
			}
		}
		if errors.Is(err, io.EOF) {
			return in.checkComplete(len(carried), rows)
		}
		if err != nil {
			return err
		}
	}
}

// fill reads into buffer[n:]: all of it from a file, but from a pipe only
// until there is a whole row.
func (in *input) fill(r io.Reader, buffer []byte, n, rowSize int) (int, error) {
	enough := rowSize
	if in.whole {
		enough = len(buffer)
	}
	for n < enough {
		read, err := r.Read(buffer[n:])
		if n += read; err != nil {
			return n, err
		}
	}
	return n, nil
}

func (in *input) submitRows(ctx context.Context, b *Block, size int, prepare func(*Block) error) error {
	row := in.position.Line
	for start := 0; start < len(b.raw); start, row = start+size, row+1 {
		end := start + size
		value := b.raw[start:end]
		b.records = append(b.records, Record{})
		r := &b.records[len(b.records)-1]
		r.Place.Row, r.Value, r.content, r.start, r.end, r.nextLine = row, value, value, start, end, row+1
	}
	end := in.position.after(b.raw, row)
	if err := prepare(b); err != nil {
		return err
	}
	return in.submitUpTo(ctx, b, end)
}

func (in *input) checkComplete(leftover int, rows int64) error {
	switch read := in.position.Line - 1; {
	case rows != unknownRows && read < rows:
		return fmt.Errorf("the file is cut short: it holds %d of the %d rows that its header declares", read, rows)
	case leftover > 0:
		return fmt.Errorf("%d bytes are left over after row %d: check %s and %s", leftover, read, option.Dim, option.Format)
	}
	return nil
}
