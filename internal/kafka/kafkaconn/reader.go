package kafkaconn

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
)

// ReaderOptions say what to read. Only Topic is required.
type ReaderOptions struct {
	Topic string
	// Partitions restricts reading. Nil means all, including those added later.
	Partitions []int32
	// Offsets says where to resume. A partition not in it starts at its
	// earliest record.
	Offsets Offsets
	// Epochs, where known, lets the reader notice that the log before an offset
	// has been replaced.
	Epochs Epochs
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
	// topic is the layout that the fetchers work on.
	topic atomic.Pointer[Topic]

	startID     TopicID
	start       Offsets
	startEpochs Epochs

	buffer buffer
	// merger and nextSurvey belong to the caller of NextRuns.
	merger     merger
	nextSurvey time.Time

	// failure is set before the buffer and stopped are closed.
	failure error
	stopped chan struct{}
	cancel  context.CancelFunc
	// stale asks for fresh metadata.
	stale  chan struct{}
	health outage

	mu     sync.Mutex
	faults map[int32]error
}

// NewReader starts reading; ctx covers only the start. A missing topic gives a
// [*MissingTopicError], and offsets that are gone a [*LostError]. A partition
// without a working leader joins the others when it has one.
func (c *Client) NewReader(ctx context.Context, options ReaderOptions) (*Reader, error) {
	r := &Reader{
		client: c, options: options, start: Offsets{}, startEpochs: Epochs{},
		buffer:  buffer{arrived: make(chan struct{}, 1)},
		stopped: make(chan struct{}), stale: make(chan struct{}, 1),
		health: outage{log: c.log, activity: fmt.Sprintf("reading topic %q", options.Topic)},
		faults: map[int32]error{},
	}
	r.merger.buffer = &r.buffer
	topic, cursors, err := r.position(ctx)
	if err != nil {
		return nil, err
	}
	r.startID = topic.ID
	for _, c := range cursors {
		r.buffer.add(c.queue)
		if c.next != unknownOffset {
			r.start[c.partition] = c.next
		}
		if c.epoch != unknownEpoch {
			r.startEpochs[c.partition] = c.epoch
		}
	}
	ctx, r.cancel = context.WithCancel(context.WithoutCancel(ctx))
	go func() {
		defer close(r.stopped)
		defer r.buffer.close()
		r.failure = (&supervisor{reader: r, topic: topic, cursors: cursors}).run(ctx)
	}()
	return r, nil
}

// position decides where each partition starts. It gives leaders a moment to
// appear, as those of a new topic need, and then goes on without the missing.
func (r *Reader) position(ctx context.Context) (topic Topic, cursors []*cursor, err error) {
	var locations []location
	var fault error
	deadline := time.Now().Add(adminGrace)
	err = r.client.retry(ctx, fmt.Sprintf("listing the offsets of topic %q", r.options.Topic), func() (err error) {
		topic, err = r.client.Topic(ctx, r.options.Topic)
		if err != nil {
			return err
		}
		cursors = r.firstCursors(topic)
		locations, fault = r.locate(ctx, topic, cursors)
		if isPermanent(fault) || ctx.Err() != nil || time.Now().Before(deadline) {
			return fault
		}
		return nil
	})
	if err == nil && r.recreated(topic) {
		err = r.lose(&LostError{Topic: topic.Name, Deleted: true, Recreated: true})
	}
	if gaps := r.gaps(locations); err == nil && len(gaps) > 0 {
		err = r.lose(&LostError{Topic: topic.Name, Gaps: gaps})
	}
	if err != nil {
		return topic, nil, err
	}
	for _, l := range locations {
		r.moveTo(l)
	}
	for _, c := range cursors {
		if !c.located {
			r.fail(c, fault)
		}
	}
	return topic, cursors, nil
}

// firstCursors returns a cursor for each partition to read, as the options place it.
func (r *Reader) firstCursors(topic Topic) (cursors []*cursor) {
	resumes := !r.recreated(topic)
	for _, partition := range r.partitionsOf(topic) {
		c := newCursor(partition)
		c.latest = r.options.Latest && len(r.options.Offsets) == 0
		if offset, found := r.options.Offsets[partition]; found && resumes {
			c.next = offset
			if epoch, found := r.options.Epochs[partition]; found {
				c.epoch = epoch
			}
		}
		cursors = append(cursors, c)
	}
	return cursors
}

func (r *Reader) partitionsOf(topic Topic) []int32 {
	if r.options.Partitions == nil {
		return partitionNumbers[int32](topic)
	}
	return slices.Compact(slices.Sorted(slices.Values(r.options.Partitions)))
}

// recreated reports whether the options' offsets belong to an earlier topic. Where
// there are no IDs, an offset of a vanished partition betrays one, since partitions are never removed.
func (r *Reader) recreated(topic Topic) bool {
	if topic.ID != "" && r.options.TopicID != "" {
		return topic.ID != r.options.TopicID
	}
	for partition := range r.options.Offsets {
		if int(partition) >= topic.Partitions() {
			return true
		}
	}
	return false
}

// Start returns the topic's identity and where each partition began. Store
// both in place of those that were passed in, before any record arrives. A
// partition whose start is not yet known announces it with an empty batch.
func (r *Reader) Start() (TopicID, Offsets) { return r.startID, maps.Clone(r.start) }

// StartEpochs returns the leader epochs that go with the offsets of Start.
func (r *Reader) StartEpochs() Epochs { return maps.Clone(r.startEpochs) }

// Next waits for the next batch, which the caller releases. It returns io.EOF
// at the end under StopAtEnd, and after Close. When ctx ends, nothing is lost
// and Next may be called again; any other error is final.
func (r *Reader) Next(ctx context.Context) (*Batch, error) {
	for {
		batch, ended := r.buffer.take()
		if batch != nil {
			return batch, nil
		}
		if ended {
			return nil, r.ending()
		}
		select {
		case <-r.buffer.arrived:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// ending says why nothing more comes.
func (r *Reader) ending() error { return cmp.Or(r.failure, io.EOF) }

// Ends returns each partition's end offset as last seen, for measuring lag.
// It is safe for concurrent use, as is Health.
func (r *Reader) Ends() Offsets { return r.buffer.ends() }

// Health returns why some partition cannot be read just now, or nil.
func (r *Reader) Health() error { return r.health.err() }

// Close stops fetching at once, whatever the broker is doing. Batches already
// returned stay valid.
func (r *Reader) Close() {
	r.cancel()
	<-r.stopped
	for batch, _ := r.buffer.take(); batch != nil; batch, _ = r.buffer.take() {
		batch.Release()
	}
}

// lose returns the loss as a final error, or logs it if reading may go on.
func (r *Reader) lose(loss *LostError) error {
	if !r.options.SkipLost {
		return permanent(loss)
	}
	r.client.log.Warn(loss.what()+"; going on", zap.Int64("lost", loss.Records()))
	return nil
}

// fail makes a partition back off, and the reader unhealthy.
func (r *Reader) fail(c *cursor, err error) {
	c.resumeAt = time.Now().Add(c.pauses.next())
	r.mu.Lock()
	defer r.mu.Unlock()
	r.faults[c.partition] = err
	r.health.note(err)
}

// mend says that a partition works. The reader is healthy when all do.
func (r *Reader) mend(c *cursor) {
	if c.pauses == (backoff{}) {
		return
	}
	c.pauses = backoff{}
	r.mu.Lock()
	delete(r.faults, c.partition)
	r.mu.Unlock()
	r.restateHealth()
}

// restateHealth reports a fault that still stands, or that none does.
func (r *Reader) restateHealth() {
	r.mu.Lock()
	defer r.mu.Unlock()
	var standing error
	if len(r.faults) > 0 {
		standing = r.faults[slices.Min(slices.Collect(maps.Keys(r.faults)))]
	}
	r.health.note(standing)
}
