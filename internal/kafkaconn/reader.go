package kafkaconn

import (
	"context"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"
)

// queuedBatches holds one response, so that the next is fetched while it is
// used. When the queue is full, fetching waits.
const queuedBatches = fetchBytes / batchBytes

// ReaderOptions say what to read. Only Topic is required.
type ReaderOptions struct {
	Topic string
	// Partitions restricts reading. Nil means all, including those added later.
	Partitions []int32
	// Offsets says where to resume. A partition not in it starts at its
	// earliest record.
	Offsets Offsets
	// TopicID is the topic that Offsets belong to, if that is known.
	TopicID TopicID
	// Latest starts at the end, but only when Offsets is empty.
	Latest bool
	// StopAtEnd ends reading at the end offsets seen at the start.
	StopAtEnd bool
	// Ends makes StopAtEnd stop sooner, before these offsets.
	Ends Offsets
	// SkipLost logs a [*LostError] and reads on, in place of failing with it.
	SkipLost bool
}

// Reader reads the committed records of a topic, each once and in order within
// its partition, fetching ahead in the background.
type Reader struct {
	client  *Client
	options ReaderOptions
	startID TopicID
	start   Offsets

	batches chan *Batch
	// failure is set before batches is closed.
	failure error
	cancel  context.CancelFunc
	// stale asks for fresh metadata.
	stale  chan struct{}
	lost   atomic.Int64
	health outage

	mu     sync.Mutex
	ends   Offsets
	faults map[int32]error
}

// NewReader starts reading; ctx covers only the start. A missing topic gives a
// [*MissingTopicError], and offsets that are gone a [*LostError].
func (c *Client) NewReader(ctx context.Context, options ReaderOptions) (*Reader, error) {
	topic, spans, err := c.survey(ctx, options.Topic, options.Partitions)
	if err != nil {
		return nil, err
	}
	r := &Reader{
		client: c, options: options, startID: topic.ID, start: Offsets{},
		batches: make(chan *Batch, queuedBatches), stale: make(chan struct{}, 1),
		health: outage{log: c.log, activity: fmt.Sprintf("reading topic %q", topic.Name)},
		ends:   Offsets{}, faults: map[int32]error{},
	}
	cursors, err := r.position(topic, spans)
	if err != nil {
		return nil, err
	}
	ctx, r.cancel = context.WithCancel(context.WithoutCancel(ctx))
	go func() {
		defer close(r.batches)
		r.failure = (&supervisor{reader: r, topic: topic, cursors: cursors}).run(ctx)
	}()
	return r, nil
}

// position decides where each partition starts.
func (r *Reader) position(topic Topic, spans map[int32]Span) ([]*cursor, error) {
	resume := r.options.Offsets
	if topic.ID.differs(r.options.TopicID) || r.resumesVanishedPartition(topic) {
		if err := r.lose(&LostError{Topic: topic.Name, Deleted: true, Recreated: true}); err != nil {
			return nil, err
		}
		resume = nil
	}
	var cursors []*cursor
	var gaps []Gap
	for _, partition := range slices.Sorted(maps.Keys(spans)) {
		span := spans[partition]
		c := r.newCursor(partition, span)
		if offset, found := resume[partition]; found {
			// An offset beyond the end is left for the fetch to judge: a new
			// leader's stable offset can trail its log for a moment.
			c.next, c.unanchored = max(offset, span.Start), false
			if offset < span.Start {
				gaps = append(gaps, Gap{partition, offset, span.Start})
			} else if offset > span.End && r.options.StopAtEnd {
				c.next, gaps = span.End, append(gaps, Gap{partition, offset, span.End})
			}
		} else if r.options.Latest && len(r.options.Offsets) == 0 {
			c.next, c.unanchored = span.End, false
		}
		cursors, r.start[partition] = append(cursors, c), c.next
	}
	if len(gaps) > 0 {
		return cursors, r.lose(&LostError{Topic: topic.Name, Gaps: gaps})
	}
	return cursors, nil
}

// resumesVanishedPartition betrays a new topic where there are no IDs, since
// partitions are never removed.
func (r *Reader) resumesVanishedPartition(topic Topic) bool {
	if topic.ID != "" && r.options.TopicID != "" {
		return false
	}
	for partition := range r.options.Offsets {
		if int(partition) >= topic.Partitions() {
			return true
		}
	}
	return false
}

func (r *Reader) newCursor(partition int32, span Span) *cursor {
	r.noteEnd(partition, span.End)
	c := &cursor{partition: partition, next: span.Start, stop: math.MaxInt64, unanchored: true}
	if r.options.StopAtEnd {
		c.stop = span.End
		if end, found := r.options.Ends[partition]; found {
			c.stop = min(c.stop, end)
		}
	}
	return c
}

// Start returns the topic's identity and where each partition began. Store
// both in place of those that were passed in, before any record arrives.
func (r *Reader) Start() (TopicID, Offsets) { return r.startID, maps.Clone(r.start) }

// Next waits for the next batch, which the caller releases. It returns io.EOF
// at the end under StopAtEnd, and after Close. When ctx ends, nothing is lost
// and Next may be called again; any other error is final.
func (r *Reader) Next(ctx context.Context) (*Batch, error) {
	select {
	case batch, open := <-r.batches:
		if open {
			return batch, nil
		}
		if r.failure != nil {
			return nil, r.failure
		}
		return nil, io.EOF
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Ends returns each partition's end offset as last seen, for measuring lag.
// It is safe for concurrent use, as are Health and Lost.
func (r *Reader) Ends() Offsets {
	r.mu.Lock()
	defer r.mu.Unlock()
	return maps.Clone(r.ends)
}

// Health returns why some partition cannot be read just now, or nil.
func (r *Reader) Health() error { return r.health.err() }

// Lost counts the records passed over under SkipLost.
func (r *Reader) Lost() int64 { return r.lost.Load() }

// Close stops fetching at once, whatever the broker is doing. Batches already
// returned stay valid.
func (r *Reader) Close() {
	r.cancel()
	for batch := range r.batches {
		batch.Release()
	}
}

// emit queues a batch and moves its cursor, unless ctx ends first.
func (r *Reader) emit(ctx context.Context, c *cursor, batch *Batch) bool {
	next := batch.Next
	if next == c.next {
		batch.Release()
		return true
	}
	select {
	case r.batches <- batch:
		c.next = next
		return true
	case <-ctx.Done():
		batch.Release()
		return false
	}
}

// lose returns the loss as a final error, or logs it if reading may go on.
func (r *Reader) lose(loss *LostError) error {
	if !r.options.SkipLost {
		return permanent(loss)
	}
	r.lost.Add(loss.Records())
	r.client.log.Warn(loss.what()+"; going on", zap.Int64("lost", loss.Records()))
	return nil
}

func (r *Reader) noteEnd(partition int32, end int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ends[partition] = end
}

// noteFault records how a partition's last fetch went. The reader is healthy
// when no partition has a fault.
func (r *Reader) noteFault(partition int32, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err != nil {
		r.faults[partition] = err
	} else {
		delete(r.faults, partition)
	}
	if err != nil || len(r.faults) == 0 {
		r.health.note(err)
	}
}
