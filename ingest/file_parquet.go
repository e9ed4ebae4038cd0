package ingest

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"os"

	"github.com/streamopt/streamopt/ingest/internal/decode"
	"github.com/streamopt/streamopt/ingest/internal/parquet"
	"github.com/streamopt/streamopt/ingest/internal/textfile"
	"github.com/streamopt/streamopt/internal/option"
)

// maxSpooledBytes bounds the temporary copy of a Parquet file that is piped or gzipped.
const maxSpooledBytes = 16 << 30

// parquetInput is a Parquet file being read.
//
// A row has no bytes of its own, since it is spread over its row group. So a
// position counts rows by Line, while Bytes and Checksum cover the file up to
// the end of the latest row group that has been begun.
type parquetInput struct {
	*input
	data *os.File
	rows *parquet.Reader
	// packingTried is set once the reader has been shown the layout.
	packingTried bool
}

func (in *input) isParquet(r *bufio.Reader) bool {
	if textfile.StartsWith(r, parquet.Opening) {
		return true
	}
	if in.file == nil {
		return false
	}
	info, err := in.file.Stat()
	return err == nil && parquet.Recognise(in.file, info.Size())
}

func (in *input) readParquet(ctx context.Context, r io.Reader) (err error) {
	if format := in.options.Format; format != Detect && format != Parquet {
		return fmt.Errorf("this is a Parquet file, but %s says %s", option.Format, format)
	}
	if in.schema != nil && in.schema.Format != Parquet {
		return changed("it was not Parquet")
	}
	in.options.Format, in.decoding.Format = Parquet, decode.JSON
	p := parquetInput{input: in, data: in.file}
	if in.file == nil || in.compressed {
		p.data, err = spool(r)
		if err != nil {
			return fmt.Errorf("a Parquet file that is piped or gzipped is first copied to a temporary file, because its index is at its end: %w", err)
		}
		defer discard(p.data)
	}
	return p.read(ctx)
}

func spool(r io.Reader) (*os.File, error) {
	file, err := os.CreateTemp("", "streamopt-*.parquet")
	if err != nil {
		return nil, err
	}
	_ = os.Remove(file.Name()) // where an open file can be removed, not even a crash leaves it behind
	n, err := io.Copy(file, io.LimitReader(r, maxSpooledBytes+1))
	if n > maxSpooledBytes {
		err = fmt.Errorf("it is larger than the limit of %d GiB", maxSpooledBytes>>30)
	}
	if err != nil {
		discard(file)
		return nil, err
	}
	return file, nil
}

// discard does away with a temporary file, which may have been removed already.
func discard(file *os.File) {
	_ = file.Close()
	_ = os.Remove(file.Name())
}

func (in *parquetInput) read(ctx context.Context) error {
	info, err := in.data.Stat()
	if err != nil {
		return err
	}
	file, err := parquet.Open(in.data, info.Size())
	if err != nil {
		return err
	}
	if _, _, err := in.catchUp(io.NewSectionReader(in.data, 0, info.Size())); err != nil {
		return err
	}
	in.position = in.resume
	in.position.Done = 0
	in.rows = file.NewReader()
	first := int64(1) // the number of the group's first row
	for _, group := range file.Groups {
		if done := in.position.Line - first; done < group.Rows {
			if err := in.readGroup(ctx, group, max(done, 0)); err != nil {
				return err
			}
		}
		first += group.Rows
	}
	if in.position.Line > first {
		return changed(fmt.Sprintf("it has fewer than the %d rows already read", in.position.Line-1))
	}
	return in.finish(ctx)
}

func (in *parquetInput) readGroup(ctx context.Context, group parquet.Group, done int64) error {
	if err := in.cover(group.End); err != nil {
		return err
	}
	damage := in.rows.Seek(group, done)
	for damage == nil && in.rows.Remaining() > 0 {
		if !in.packingTried && in.plain() {
			in.packingTried = true
			in.rows.Pack(in.schema.layout)
		}
		b, end := in.block(), in.position
		damage = in.fill(b)
		end.Line += int64(len(b.records))
		if len(b.records) == 0 {
			break
		}
		if err := in.submitUpTo(ctx, b, end); err != nil {
			return err
		}
	}
	if damage != nil {
		// The rows before the damage are sound, and may still be held back.
		return cmp.Or(in.finish(ctx), fmt.Errorf("cannot read row %d of the Parquet file: %w", in.position.Line, damage))
	}
	return nil
}

// cover extends the position's bytes up to end.
func (in *parquetInput) cover(end int64) error {
	if in.position.Unchecked {
		in.position.Bytes = end
	}
	buffer := make([]byte, max(min(end-in.position.Bytes, blockBytes), 0))
	for in.position.Bytes < end {
		part := buffer[:min(end-in.position.Bytes, blockBytes)]
		if _, err := in.data.ReadAt(part, in.position.Bytes); err != nil {
			return fmt.Errorf("cannot read the row group at row %d: %w", in.position.Line, err)
		}
		in.position = in.position.after(part, in.position.Line)
	}
	return nil
}

// fill adds rows of the current row group to b. Their extents stay empty, so
// that a position among them differs from the block's start only by its Line.
func (in *parquetInput) fill(b *Block) error {
	for row, room := in.position.Line, in.room(); in.rows.Remaining() > 0 && len(b.records) < room && len(b.raw) < blockBytes; row++ {
		raw, made, err := in.rows.Append(b.raw)
		if err != nil {
			return err
		}
		value := raw[len(b.raw):]
		b.raw = raw
		b.records = append(b.records, Record{
			Place: Place{Row: row}, Value: value, content: value, packed: made.Packed, refusal: made.Refusal, nextLine: row + 1,
		})
	}
	return nil
}
