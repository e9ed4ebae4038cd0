package ingest

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"time"

	"github.com/klauspost/compress/gzip"

	"github.com/streamopt/streamopt/ingest/internal/decode"
	"github.com/streamopt/streamopt/ingest/internal/npy"
	"github.com/streamopt/streamopt/ingest/internal/protobuf"
	"github.com/streamopt/streamopt/ingest/internal/textfile"
	"github.com/streamopt/streamopt/internal/option"
)

// ErrChanged reports that the part of a file read before a checkpoint is no
// longer what it was. A file that has only grown is not changed.
var ErrChanged = errors.New("the file has changed since the checkpoint")

// OpenFile reads the file at path, or standard input for "-", from the given
// state. The file may be gzipped.
//
// A pipe cannot be read again, so there the state supplies only the features,
// and all that arrives is new.
func OpenFile(path string, o Options, from State) (*Source, error) {
	if path == "-" {
		return open(&input{name: "standard input", reader: os.Stdin}, o, from)
	}
	info, err := os.Stat(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the input: %w", err)
	}
	if info.IsDir() {
		return nil, fmt.Errorf("cannot read the input: %q is a directory", path)
	}
	in := &input{name: fmt.Sprintf("%q", path), path: path}
	if info.Mode().IsRegular() {
		in.file, err = os.Open(path)
		if err != nil {
			return nil, fmt.Errorf("cannot read the input: %w", err)
		}
		in.reader = in.file
	}
	return open(in, o, from)
}

// OpenReader reads r as [OpenFile] reads a pipe. It does not close r.
func OpenReader(r io.Reader, o Options) (*Source, error) {
	return open(&input{name: "the input", reader: r}, o, State{})
}

// input is a file or a pipe being read into a feed.
type input struct {
	*feed
	name       string
	path       string
	file       *os.File  // set for a regular file
	reader     io.Reader // nil for a named pipe, where opening can block
	compressed bool
	protobuf   *protobuf.Type // of the records, if they are Protobuf
	resume     FilePosition
	position   FilePosition
}

func open(in *input, o Options, from State) (*Source, error) {
	if err := in.prepare(o, from); err != nil {
		if in.file != nil {
			_ = in.file.Close() // only read from
		}
		return nil, err
	}
	s := start(in.feed, from.inFile(in.resume), func(ctx context.Context) error {
		if err := in.read(ctx); err != nil {
			return fmt.Errorf("%s: %w", in.name, err)
		}
		return nil
	})
	s.release = func() error {
		if in.file == nil {
			return nil // the goroutine ends when its read returns
		}
		err := in.file.Close()
		<-in.stopped
		return err
	}
	return s, nil
}

func (in *input) prepare(o Options, from State) (err error) {
	in.protobuf, err = loadProtobufType(&o)
	if err != nil {
		return err
	}
	regular := in.file != nil
	in.position = FilePosition{Line: 1, Unchecked: o.NoResume || !regular}
	in.resume = in.position
	started := from.File != nil && from.File.Bytes > 0
	switch {
	case from.Topic != "":
		return fmt.Errorf("the checkpoint belongs to topic %q, not to a file", from.Topic)
	case o.Format == Avro:
		return errors.New("avro is read from Kafka only")
	case o.Format == Protobuf && in.protobuf == nil:
		return fmt.Errorf("a file of Protobuf records needs %s", option.Proto)
	case started && regular && from.File.Unchecked:
		return fmt.Errorf("the checkpoint was made from a pipe, so it cannot say how much of %s has been read; "+
			"pipe the file in to add all of it", in.name)
	case started && regular && from.Schema != nil && o.Format != Detect && o.Format != from.Schema.Format:
		return fmt.Errorf("the checkpoint was made from %s, not %s", from.Schema.Format, o.Format)
	case started && regular:
		in.resume, in.position.Unchecked = *from.File, false
	case started:
		o.logger().Warn("a pipe cannot be resumed: everything that arrives is added to the saved model")
	}
	readAhead := 0
	if regular {
		readAhead = fileReadAhead
	}
	in.feed, err = newFeed(o, from.Schema, started && regular, readAhead)
	if err != nil {
		return err
	}
	in.whole = regular
	if regular {
		in.again = in.path
	}
	return nil
}

func (in *input) read(ctx context.Context) error {
	if in.reader == nil {
		pipe, err := os.Open(in.path)
		if err != nil {
			return err
		}
		defer pipe.Close()
		defer context.AfterFunc(ctx, func() { _ = pipe.SetReadDeadline(time.Now()) })()
		in.reader = pipe
	}
	r, compressed, err := decompress(in.reader)
	if err != nil {
		return err
	}
	in.compressed = compressed
	switch format := in.options.Format; {
	case format == NPY || textfile.StartsWith(r, npy.Magic):
		err = in.readNPY(ctx, r)
	case format == Parquet || in.isParquet(r):
		err = in.readParquet(ctx, r)
	case format == Protobuf:
		err = in.readProtobuf(ctx, r)
	case format == Float32 || format == Float64:
		err = in.readFloats(ctx, r)
	default:
		err = in.readText(ctx, r)
	}
	if compressed && errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("the gzip data is cut short: %w", err)
	}
	return err
}

func decompress(raw io.Reader) (r *bufio.Reader, compressed bool, err error) {
	r = bufio.NewReader(raw)
	if !textfile.StartsWith(r, "\x1f\x8b\x08") {
		return r, false, nil
	}
	unzipped, err := gzip.NewReader(bufio.NewReaderSize(r, 64<<10))
	if err != nil {
		return nil, true, fmt.Errorf("bad gzip header: %w", err)
	}
	return bufio.NewReader(unzipped), true, nil
}

// catchUp reads what the checkpoint covers and checks that it is the same. It
// returns the record that was half used, if any, and the last byte read.
func (in *input) catchUp(r io.Reader) (unfinished []byte, last byte, err error) {
	target := in.resume
	if target.Bytes == 0 {
		return nil, '\n', nil
	}
	if target.Length < 0 || int64(target.Length) > min(target.Bytes, 2*decode.MaxRecordBytes) {
		return nil, 0, errors.New("the saved position contradicts itself")
	}
	var tail bytes.Buffer
	sum := crc32.NewIEEE()
	kept := max(int64(target.Length), 1)
	if _, err = io.CopyN(sum, r, target.Bytes-kept); err == nil {
		_, err = io.CopyN(&tail, r, kept)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, 0, err
	}
	if err != nil {
		return nil, 0, changed(fmt.Sprintf("it is shorter than the %d bytes already read", target.Bytes))
	}
	if crc32.Update(sum.Sum32(), crc32.IEEETable, tail.Bytes()) != target.Checksum {
		return nil, 0, changed(fmt.Sprintf("the %d bytes already read are different", target.Bytes))
	}
	if target.Done > 0 {
		in.position = FilePosition{Bytes: target.Bytes - kept, Checksum: sum.Sum32(), Line: target.Line}
		return tail.Bytes(), '\n', nil
	}
	in.position = target
	return nil, tail.Bytes()[kept-1], nil
}

func changed(how string) error {
	return fmt.Errorf("%w: %s; restore it, or start a new model with another checkpoint", ErrChanged, how)
}

// submitRaw passes on a block whose raw bytes end at the given line.
func (in *input) submitRaw(ctx context.Context, b *Block, line int64) error {
	return in.submitUpTo(ctx, b, in.position.after(b.raw, line))
}

// submitUpTo passes on a block that reaches from the current position to end.
func (in *input) submitUpTo(ctx context.Context, b *Block, end FilePosition) error {
	if in.resume.Done > 0 && len(b.records) > 0 {
		b.records[0].done, in.resume.Done = in.resume.Done, 0
	}
	b.start, b.end, in.position = in.position, end, end
	return in.submit(ctx, b)
}
