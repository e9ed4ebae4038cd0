package ingest

import (
	"context"
	"runtime"
	"sync"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/ingest/internal/decode"
)

const (
	// blockBytes keeps a block in the cache between reading and using it.
	blockBytes = 256 << 10
	// blockRecords bounds a block of very small records.
	blockRecords = 2048
	maxWorkers   = 8
	// fileReadAhead blocks let a file be read while the consumer runs an epoch.
	// A topic has fetched records waiting instead, and a pipe would lose them at a stop.
	fileReadAhead = 14
)

// feed is the reading side of a Source. One goroutine fills blocks with
// records and submits them; workers decode them; the consumer takes them in
// the order submitted. The capacity of ordered is the backpressure.
type feed struct {
	options  Options
	decoding decode.Options
	log      *zap.Logger
	notices  *decode.Notices

	schema  *Schema // nil while settling
	decoder *decode.Decoder
	settling
	// census is set while the columns of a long layout are known, and its tags are not.
	census *census

	free    chan *Block
	work    chan *Block
	ordered chan *Block
	err     error // readable once ordered is closed
	stopped chan struct{}
}

// newFeed continues with the saved schema if reuse is set. Otherwise the input
// is examined anew, and must yield the saved features.
func newFeed(o Options, saved *Schema, reuse bool, readAhead int) (*feed, error) {
	if err := o.validate(); err != nil {
		return nil, err
	}
	workers := min(runtime.GOMAXPROCS(0), maxWorkers)
	f := &feed{
		options: o, decoding: o.decoding(), log: o.logger(),
		free:    make(chan *Block, workers+readAhead+4),
		work:    make(chan *Block, workers),
		ordered: make(chan *Block, workers+readAhead),
		stopped: make(chan struct{}),
	}
	f.notices = decode.NewNotices(func(message string) { f.log.Warn(message) })
	if saved == nil {
		return f, nil
	}
	if err := saved.admits(o); err != nil {
		return nil, err
	}
	if reuse && saved.layout != nil && (o.Format == Detect || o.Format == saved.Format) {
		f.adopt(saved)
	} else {
		f.saved = saved
		if !o.pivots() {
			f.decoding.Dim, f.decoding.Features = saved.Dim, saved.Features
		}
		if saved.layout != nil && saved.Format == LIBSVM {
			f.decoding.ZeroBased = saved.layout.Base == 0
		}
	}
	return f, nil
}

func (f *feed) adopt(schema *Schema) {
	f.schema = schema
	f.decoder = f.newDecoder(schema)
}

// plain reports whether the schema is settled, and a sample is the columns of
// its layout with nothing else in the record looked at.
func (f *feed) plain() bool { return f.schema != nil && f.schema.layout.Plain() }

func (f *feed) newDecoder(schema *Schema) *decode.Decoder {
	return decode.New(schema.layout, f.decoding, f.notices)
}

func (f *feed) run(ctx context.Context, read func(context.Context) error) {
	var workers sync.WaitGroup
	for range cap(f.work) {
		workers.Go(func() { f.decodeBlocks(ctx) })
	}
	f.err = read(ctx)
	f.stopReminding()
	close(f.work)
	close(f.ordered)
	workers.Wait()
	close(f.stopped)
}

func (f *feed) decodeBlocks(ctx context.Context) {
	var decoder *decode.Decoder
	for {
		select {
		case <-ctx.Done():
			return
		case b, open := <-f.work:
			if !open {
				return
			}
			if decoder == nil {
				decoder = f.newDecoder(b.schema)
			}
			b.decode(decoder, !f.options.reshapes())
			b.decoded <- struct{}{}
		}
	}
}

// block returns an empty block.
func (f *feed) block() *Block {
	select {
	case b := <-f.free:
		b.reset()
		return b
	default:
		return &Block{decoded: make(chan struct{}, 1), span: topicSpan{ends: map[int32]partitionPosition{}}}
	}
}

func (f *feed) recycle(b *Block) {
	for _, batch := range b.span.batches {
		batch.Release()
	}
	// One huge record must not pin its memory for good.
	if ordinary := 16 * max(blockBytes, 8*b.schemaDim()); cap(b.raw) > ordinary || b.rows.Bytes()+8*cap(b.made.values) > ordinary {
		return
	}
	select {
	case f.free <- b:
	default:
	}
}

func (b *Block) schemaDim() int {
	if b.schema == nil {
		return 0
	}
	return b.schema.Dim
}

// room is the number of records that make a block. Short records can decode to
// long samples, so it follows the dimension.
func (f *feed) room() int {
	switch {
	case f.schema == nil:
		return decode.Patience
	case f.schema.Sparse:
		return blockRecords
	case f.options.pivots(): // it takes many readings to fill a sample, though one can close it
		return min(denseRecords(1), max(maxBlockValues/16/f.schema.Dim, 1))
	default:
		return denseRecords(f.schema.Dim)
	}
}

// denseRecords is how many samples of the given dimension fill a block.
func denseRecords(dim int) int {
	const bookkeeping = 256 // about the bytes of a Record and its Item
	return max(blockBytes/(8*dim+bookkeeping), 1)
}

// submit takes a filled block, waiting while the consumer is behind.
func (f *feed) submit(ctx context.Context, b *Block) error {
	if f.schema == nil {
		return f.hold(ctx, b)
	}
	return f.deliver(ctx, b)
}

func (f *feed) deliver(ctx context.Context, b *Block) error {
	if f.census != nil {
		return f.count(ctx, b)
	}
	b.schema = f.schema
	// Binary records cost less to decode than to hand to a worker.
	if f.schema == nil || f.schema.layout.Binary() {
		b.decode(f.decoder, !f.options.reshapes())
		b.decoded <- struct{}{}
	} else if err := send(ctx, f.work, b); err != nil {
		return err
	}
	return send(ctx, f.ordered, b)
}

func send(ctx context.Context, to chan<- *Block, b *Block) error {
	select {
	case to <- b:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
