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
	// unwanted counts the records that filters have left out, and whyUnwanted explains the first.
	unwanted    int
	whyUnwanted error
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
		if why := f.decoding.WhyUnwanted(record.content, record.Key); why != nil {
			if err := f.passOver(ctx, record, why); err != nil {
				return err
			}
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

// maxUnwanted bounds the records that are held back behind a few wanted ones.
const maxUnwanted = 100 * decode.Window

func (f *feed) passOver(ctx context.Context, record *Record, why error) error {
	record.refusal = decode.Unwanted
	f.unwanted++
	if f.unwanted == 1 {
		f.whyUnwanted = fmt.Errorf("no record passes %s; of the first, at %s: %w", option.Where, record.Place, why)
	}
	switch {
	case f.unwanted == decode.Window && len(f.undecided) == 0 && !f.whole:
		f.log.Warn("so far, " + f.whyUnwanted.Error())
	case f.unwanted%maxUnwanted == 0 && len(f.undecided) > 0:
		return f.weigh(ctx, true)
	}
	return nil
}

// finish settles for what there is, at the end of the input.
func (f *feed) finish(ctx context.Context) error {
	if f.schema == nil && len(f.undecided) > 0 {
		if err := f.weigh(ctx, true); err != nil {
			return err
		}
	} else if f.schema == nil && f.saved == nil && f.whyUnwanted != nil {
		return f.whyUnwanted
	}
	if err := f.release(ctx); err != nil || f.census == nil {
		return err
	}
	return f.endCensus(ctx)
}

// weigh tries to settle the schema. With final set, no record stays undecided.
func (f *feed) weigh(ctx context.Context, final bool) error {
	detection, err := decode.Settle(f.values, f.decoding, final)
	if err != nil {
		return f.locate(err)
	}
	f.doubt = detection.Doubt
	switch {
	case detection.Layout != nil && !final && f.mayLackFields(detection.Layout):
		f.doubt = errors.New("later records of a sample may have other fields")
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

func (f *feed) mayLackFields(l *decode.Layout) bool {
	return f.options.merges() && !f.options.pivots() && l.Objects && f.decoding.Dim == 0 && !f.showsWholeSamples(l)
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
	if err := f.options.applyTo(detection.Layout); err != nil {
		return err
	}
	if f.survey != nil && detection.Layout.Sparse && detection.Layout.Inner == nil {
		if err := f.survey(ctx, detection.Layout); err != nil {
			return err
		}
	}
	if f.options.pivots() {
		if err := f.findTags(ctx, &detection); err != nil {
			return err
		}
	}
	for _, record := range f.undecided[:detection.Preamble] {
		record.ignored = true
	}
	if f.census == nil {
		f.adopt(f.publish(detection))
	} else {
		f.adopt(newSchema(detection.Layout, f.options)) // to decode with; no consumer sees it
	}
	f.undecided, f.values = nil, nil
	if f.settled != nil {
		return f.settled(ctx)
	}
	return nil
}

// publish makes the schema, and says in the log how the input is read.
func (f *feed) publish(detection decode.Detection) *Schema {
	schema := newSchema(detection.Layout, f.options)
	if f.options.Format.translated() {
		schema.Format = f.options.Format
	}
	if f.saved != nil {
		schema.Features = f.saved.Features
	}
	fields := []zap.Field{zap.String("format", string(schema.Format)), zap.Int("dim", schema.Dim)}
	for _, fact := range detection.Facts {
		fields, schema.facts = append(fields, zap.String(fact.Name, fact.Value)), append(schema.facts, Fact(fact))
	}
	f.log.Info("reading samples", fields...)
	for _, warning := range detection.Warnings {
		f.log.Warn(warning)
	}
	return schema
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
	if f.whole || (len(f.undecided) == 0 && f.census == nil) {
		f.stopReminding()
		return
	}
	if f.reminder != nil && !f.reminder.Stop() {
		return // said already
	}
	fields := []zap.Field{zap.Int("records", len(f.undecided)), zap.NamedError("doubt", f.doubt)}
	shortcut := option.Dim
	if f.census != nil {
		shortcut, fields = option.Columns, []zap.Field{zap.Int("records", f.census.records), zap.Int("tags", f.census.survey.Len())}
	}
	f.reminder = time.AfterFunc(reminderDelay, func() {
		f.log.Info(fmt.Sprintf("waiting for more records to agree on the features; %s shortens the wait", shortcut), fields...)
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
