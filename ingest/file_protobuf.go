package ingest

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/streamopt/streamopt/ingest/internal/protobuf"
	"github.com/streamopt/streamopt/internal/option"
)

// loadProtobufType returns nil unless the options name a schema file, and otherwise sets the format.
func loadProtobufType(o *Options) (*protobuf.Type, error) {
	switch {
	case o.Proto == "" && (o.ProtoMessage != "" || len(o.ProtoPath) > 0):
		return nil, fmt.Errorf("%s and %s apply only with %s", option.ProtoMessage, option.ProtoPath, option.Proto)
	case o.Proto == "":
		return nil, nil
	case o.Format != Detect && o.Format != Protobuf:
		return nil, fmt.Errorf("%s is for Protobuf, but %s says %s", option.Proto, option.Format, o.Format)
	}
	o.Format = Protobuf
	return protobuf.Load(o.Proto, o.ProtoMessage, o.ProtoPath)
}

// readProtobuf reads messages that are each led by their length, as a varint.
func (in *input) readProtobuf(ctx context.Context, from io.Reader) error {
	unfinished, _, err := in.catchUp(from)
	if err != nil {
		return err
	}
	r := bufio.NewReaderSize(io.MultiReader(bytes.NewReader(unfinished), from), 64<<10)
	for {
		b := in.block()
		readErr := in.fillWithMessages(b, r)
		if len(b.records) > 0 {
			if err := in.submitMessages(ctx, b); err != nil {
				return err
			}
		}
		if readErr == io.EOF { //nolint:errorlint // only the bare value is a clean end
			return in.finish(ctx)
		}
		if readErr != nil {
			return cmp.Or(in.finish(ctx), fmt.Errorf("row %d: %w", in.position.Line, readErr))
		}
	}
}

// fillWithMessages waits for one message of a pipe, and then takes only those that have arrived.
func (in *input) fillWithMessages(b *Block, r *bufio.Reader) error {
	for row := in.position.Line; len(b.records) < in.room() && len(b.raw) < blockBytes; row++ {
		if len(b.records) > 0 && !in.whole && !holdsMessage(r) {
			break
		}
		prefix, length, err := peekLength(r)
		if err != nil {
			return err
		}
		start, end := len(b.raw), len(b.raw)+prefix+length
		raw := slices.Grow(b.raw, end-start)[:end]
		if _, err := io.ReadFull(r, raw[start:]); errors.Is(err, io.ErrUnexpectedEOF) {
			return fmt.Errorf("the input ends inside a message of %d bytes: it is cut short, or %w", length, errNotDelimited)
		} else if err != nil {
			return err
		}
		b.raw = raw
		b.records = append(b.records, Record{Place: Place{Row: row}, Value: raw[start+prefix:], start: start, end: end, nextLine: row + 1})
	}
	return nil
}

var errNotDelimited = errors.New("its messages are not each led by their length, as writeDelimitedTo writes them")

// peekLength returns the size of the next message, and of the varint that gives it.
func peekLength(r *bufio.Reader) (prefix, length int, err error) {
	for n := 1; ; n++ {
		head, err := r.Peek(n)
		if errors.Is(err, io.EOF) && n > 1 {
			return 0, 0, fmt.Errorf("the input ends inside a message's length: it is cut short, or %w", errNotDelimited)
		}
		if err != nil {
			return 0, 0, err
		}
		switch value, read := binary.Uvarint(head); {
		case read < 0 || value > protobuf.MaxRecordBytes:
			return 0, 0, fmt.Errorf("a message is larger than the limit of %d MiB: the input is damaged, or %w", protobuf.MaxRecordBytes>>20, errNotDelimited)
		case read > 0:
			return read, int(value), nil
		}
	}
}

// holdsMessage reports whether a whole message can be read without waiting.
func holdsMessage(r *bufio.Reader) bool {
	arrived, _ := r.Peek(r.Buffered()) // cannot fail
	length, prefix := binary.Uvarint(arrived)
	return prefix > 0 && length <= uint64(len(arrived)-prefix)
}

// submitMessages puts the translations behind the bytes of the file, which alone make the position.
func (in *input) submitMessages(ctx context.Context, b *Block) error {
	end := in.position.after(b.raw, in.position.Line+int64(len(b.records)))
	for i := range b.records {
		record, start := &b.records[i], len(b.raw)
		b.raw, record.refusal = in.protobuf.Append(b.raw, record.Value)
		record.content = b.raw[start:]
	}
	return in.submitUpTo(ctx, b, end)
}
