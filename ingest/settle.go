package ingest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/ingest/internal/decode"
	"github.com/streamopt/streamopt/internal/option"
)

// settling holds back the first blocks until their records agree on a schema.
// Records are weighed one at a time, so the outcome depends on their order
// alone and not on how they were batched.
type settling struct {
	// whole is set for a regular file, where looking further ahead delays nobody.
	whole bool
	// again is the path of such a file, by which it can be read a second time.
	again string
	// survey, if set, may improve a layout by reading the whole input.
	survey func(context.Context, *decode.Layout) error
	// settled, if set, runs before the held blocks are decoded.
	settled func(context.Context) error
	saved   *Schema

	held []*Block
	// undecided are the held records that may yet be samples, and values their contents.
	undecided []*Record
	values    [][]byte
	bytes     int
	doubt     error
	reminder  *time.Timer
}

// reminderDelay is how long the input may stall before the wait is explained.
const reminderDelay = 3 * time.Second

func (f *feed) hold(ctx context.Context, b *Block) error {
	// A block that only moves the position is superseded by b, and need not pile up.
	f.held = slices.DeleteFunc(f.held, func(earlier *Block) bool {
		return earlier.span.partition == b.span.partition && earlier.onlyIgnored()
	})
	f.held = append(f.held, b)
	for i := 0; i < len(b.records) && f.schema == nil; i++ {
		record := &b.records[i]
		if record.ignored || record.refusal != nil {
			continue
		}
		f.undecided, f.values = append(f.undecided, record), append(f.values, record.content)
		f.bytes += len(record.content)
		full := decode.WindowFull(len(f.values), f.bytes)
		if full || (!f.whole && decode.WorthTrying(len(f.values), f.bytes)) {
			if err := f.weigh(ctx, full); err != nil {
				return err
			}
		}
	}
	f.remind()
	return f.release(ctx)
}

// finish settles for what there is, at the end of the input.
func (f *feed) finish(ctx context.Context) error {
	if f.schema == nil && len(f.undecided) > 0 {
		if err := f.weigh(ctx, true); err != nil {
			return err
		}
	}
	return f.release(ctx)
}

// weigh tries to settle the schema. With final set, no record stays undecided.
func (f *feed) weigh(ctx context.Context, final bool) error {
	detection, err := decode.Settle(f.values, f.decoding, final)
	if err != nil {
		return f.locate(err)
	}
	f.doubt = detection.Doubt
	switch {
	case detection.Layout != nil:
		return f.accept(ctx, detection)
	case f.saved != nil && detection.OtherDim != 0 && (final || len(f.undecided) >= decode.Patience):
		return fmt.Errorf("the checkpoint has dimension %d, but the input has %d", f.saved.Dim, detection.OtherDim)
	case detection.Unusable != nil && final:
		f.dismiss(len(f.undecided), detection.Unusable)
	case detection.Unusable != nil && len(f.undecided) >= decode.Patience:
		f.dismiss(len(f.undecided)-1, detection.Unusable) // the last may be a header
	}
	return nil
}

func (f *feed) locate(err error) error {
	if located, ok := errors.AsType[*decode.RecordError](err); ok {
		return fmt.Errorf("%s: %w", f.undecided[located.Record].Place, err)
	}
	return err
}

func (f *feed) dismiss(n int, why []*decode.Refusal) {
	for i, record := range f.undecided[:n] {
		record.refusal = why[i]
		f.bytes -= len(record.content)
	}
	f.undecided, f.values = slices.Delete(f.undecided, 0, n), slices.Delete(f.values, 0, n)
}

func (f *feed) accept(ctx context.Context, detection decode.Detection) error {
	if err := f.options.applyTo(detection.Layout, f.kafka); err != nil {
		return err
	}
	if f.survey != nil && detection.Layout.Sparse {
		if err := f.survey(ctx, detection.Layout); err != nil {
			return err
		}
	}
	schema := newSchema(detection.Layout, f.options)
	if f.options.Format.translated() {
		schema.Format = f.options.Format
	}
	if f.saved != nil {
		schema.Features = f.saved.Features
	}
	for _, record := range f.undecided[:detection.Preamble] {
		record.ignored = true
	}
	f.announce(schema, detection)
	f.adopt(schema)
	f.undecided, f.values = nil, nil
	if f.settled != nil {
		return f.settled(ctx)
	}
	return nil
}

func (f *feed) announce(schema *Schema, detection decode.Detection) {
	fields := []zap.Field{zap.String("format", string(schema.Format)), zap.Int("dim", schema.Dim)}
	for _, fact := range detection.Facts {
		fields = append(fields, zap.String(fact.Name, fact.Value))
	}
	f.log.Info("reading samples", fields...)
	for _, warning := range detection.Warnings {
		f.log.Warn(warning)
	}
}

// release delivers the held blocks that come before any undecided record.
func (f *feed) release(ctx context.Context) error {
	for len(f.held) > 0 {
		b := f.held[0]
		if len(f.undecided) > 0 && b.contains(f.undecided[0]) {
			return nil
		}
		f.held = slices.Delete(f.held, 0, 1)
		// No state may point between a title and its table, where a restart
		// would take the rest of the preamble for data.
		if len(f.held) > 0 && f.whole && b.onlyIgnored() {
			continue
		}
		if err := f.deliver(ctx, b); err != nil {
			return err
		}
	}
	return nil
}

// remind explains the silence if a stream stalls with records held back.
func (f *feed) remind() {
	if f.whole || len(f.undecided) == 0 {
		f.stopReminding()
		return
	}
	if f.reminder != nil && !f.reminder.Stop() {
		return // said already
	}
	fields := []zap.Field{zap.Int("records", len(f.undecided)), zap.NamedError("doubt", f.doubt)}
	f.reminder = time.AfterFunc(reminderDelay, func() {
		f.log.Info(fmt.Sprintf("waiting for more records to agree on the features; %s shortens the wait", option.Dim), fields...)
	})
}

func (f *feed) stopReminding() {
	if f.reminder != nil {
		f.reminder.Stop()
		f.reminder = nil
	}
}

func (b *Block) contains(record *Record) bool {
	for i := range b.records {
		if &b.records[i] == record {
			return true
		}
	}
	return false
}

func (b *Block) onlyIgnored() bool {
	return !slices.ContainsFunc(b.records, func(r Record) bool { return !r.ignored })
}
