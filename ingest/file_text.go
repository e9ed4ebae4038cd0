package ingest

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"math"

	"github.com/streamopt/streamopt/ingest/internal/decode"
	"github.com/streamopt/streamopt/ingest/internal/textfile"
)

func (in *input) openText(r *bufio.Reader) (io.Reader, textfile.Framing, error) {
	text, err := textfile.Open(r, in.options.Charset)
	if err != nil || (in.options.Format != Detect && in.options.Format != JSON) {
		return text, textfile.Framing{}, err
	}
	return textfile.DetectFraming(text, in.options.Matrices)
}

func (in *input) readText(ctx context.Context, r *bufio.Reader) error {
	text, framing, err := in.openText(r)
	if err != nil {
		return err
	}
	if in.schema != nil && in.schema.layout.Binary() {
		return changed("it was binary")
	}
	unfinished, last, err := in.catchUp(text)
	if err != nil {
		return err
	}
	in.decoding.Text = true
	if in.file != nil {
		in.survey = in.surveyIndices
	}
	splitter := textfile.NewSplitter(io.MultiReader(bytes.NewReader(unfinished), text), framing, decode.MaxRecordBytes)
	if !splitter.Continue(in.position.Line, last) {
		return changed("its last line has been extended")
	}
	for {
		raw, spans, err := splitter.Next(in.room())
		if errors.Is(err, io.EOF) {
			return in.finish(ctx)
		}
		if err != nil {
			return err
		}
		if err := in.submitRaw(ctx, in.textBlock(raw, spans), splitter.Line()); err != nil {
			return err
		}
	}
}

func (in *input) textBlock(raw []byte, spans []textfile.Span) *Block {
	b := in.block()
	b.raw = append(b.raw, raw...)
	for _, span := range spans {
		record := Record{
			Place: Place{Line: span.Line}, Value: b.raw[span.Start:span.Stop],
			start: span.Start, end: span.End, nextLine: span.NextLine,
		}
		record.content = record.Value
		if span.Oversized {
			record.refusal = decode.Oversized()
		}
		b.records = append(b.records, record)
	}
	return b
}

// surveyIndices finds the dimension of a sparse file by reading all of it.
func (in *input) surveyIndices(ctx context.Context, layout *decode.Layout) error {
	r, _, err := decompress(io.NewSectionReader(in.file, 0, math.MaxInt64))
	if err != nil {
		return err
	}
	text, framing, err := in.openText(r)
	if err != nil {
		return err
	}
	survey := decode.NewIndexSurvey(layout, in.decoding)
	splitter := textfile.NewSplitter(text, framing, decode.MaxRecordBytes)
	for ctx.Err() == nil {
		raw, spans, err := splitter.Next(blockRecords)
		if err != nil {
			// A read error is reported when the main pass gets there.
			survey.Apply()
			return nil //nolint:nilerr // as above
		}
		for _, span := range spans {
			survey.Add(raw[span.Start:span.Stop])
		}
	}
	return ctx.Err()
}
