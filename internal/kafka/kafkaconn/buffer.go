package kafkaconn

import (
	"context"
	"slices"
	"sync"
)

const (
	// readAheadBytes is shared among the partitions that have records waiting. One
	// is fetched when less than its share is queued behind the batch in use.
	readAheadBytes = 4 << 20
	// minShareBytes keeps fetches worthwhile with very many partitions.
	minShareBytes = 8 << 10
	// maxShares bounds a queue when a response inflates to many times its size.
	// What does not fit is fetched again.
	maxShares = 8
	// maxBufferedBytes is reached only when many partitions hold large record
	// batches, which cannot be fetched in part. Fetching then waits, and the
	// interleaving makes do with the partitions that are there.
	maxBufferedBytes = 128 << 20
)

// queue holds what has been fetched from one partition and not yet handed out.
type queue struct {
	partition int32
	batches   []*Batch
	bytes     int
	// taken counts the records of the first batch that were handed out.
	taken int
	// next follows the last batch queued. end is the partition's end as last
	// seen, or unknownOffset, and stop is where reading it ends.
	next, end, stop int64
	// late says that waiting for the partition was given up, until it delivers.
	late bool

	turn  turn
	clock clock
}

// unfetched counts the offsets that are known to wait at the broker.
func (q *queue) unfetched() int64 { return max(min(q.end, q.stop)-q.next, 0) }

// awaited reports whether the partition's next record exists but is not here.
func (q *queue) awaited() bool { return len(q.batches) == 0 && q.unfetched() > 0 && !q.late }

// head returns the next record, or nil if the queue is empty or its first
// batch only moves the position.
func (q *queue) head() *Record {
	if len(q.batches) == 0 || len(q.batches[0].Records) == 0 {
		return nil
	}
	return &q.batches[0].Records[q.taken]
}

// backlog counts the offsets that are yet to be handed out.
func (q *queue) backlog() int64 {
	if head := q.head(); head != nil {
		return max(q.next-head.Offset, 1) + q.unfetched()
	}
	return q.unfetched()
}

// buffer stands between a reader's fetchers and its consumer, with a queue for
// each partition. Its mutex guards the queues too.
type buffer struct {
	// arrived wakes the consumer.
	arrived chan struct{}

	mu     sync.Mutex
	queues []*queue
	bytes  int
	share  int
	// room, if someone waits for it, is closed when a queue has shrunk.
	room   chan struct{}
	closed bool
	// rotation is the queue that take looks at first.
	rotation int
}

func (b *buffer) add(q *queue) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.queues = append(b.queues, q)
}

// place records where a cursor stands.
func (b *buffer) place(c *cursor, end int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	c.queue.next, c.queue.stop, c.queue.end = c.next, c.stop, end
}

// noteEnds records the end offsets of some partitions.
func (b *buffer) noteEnds(ends Offsets) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, q := range b.queues {
		if end, found := ends[q.partition]; found {
			q.end = end
		}
	}
}

func (b *buffer) ends() Offsets {
	b.mu.Lock()
	defer b.mu.Unlock()
	ends := make(Offsets, len(b.queues))
	for _, q := range b.queues {
		if q.end != unknownOffset {
			ends[q.partition] = q.end
		}
	}
	return ends
}

// demand says what a fetcher should fetch.
type demand struct {
	// cursors are those with room, the ones that hold up the consumer first.
	cursors []*cursor
	// share is how many bytes to fetch for each.
	share int
	// room is set if some cursor was left out, and is closed when to ask again.
	room <-chan struct{}
}

func (b *buffer) demand(cursors []*cursor) demand {
	b.mu.Lock()
	defer b.mu.Unlock()
	busy := 0
	for _, q := range b.queues {
		if len(q.batches) > 0 || q.unfetched() > 0 {
			busy++
		}
	}
	b.share = min(max(readAheadBytes/max(busy, 1), minShareBytes), fetchBytes)
	d := demand{share: b.share}
	var others []*cursor
	for _, c := range cursors {
		switch {
		case !b.hasRoom(c.queue):
			d.room = b.awaitRoom()
		case c.queue.awaited():
			d.cursors = append(d.cursors, c)
		default:
			others = append(others, c)
		}
	}
	d.cursors = append(d.cursors, others...)
	return d
}

// hasRoom keeps half of the buffer for the queues that are empty.
func (b *buffer) hasRoom(q *queue) bool {
	if len(q.batches) == 0 {
		return b.bytes < maxBufferedBytes
	}
	return b.bytes < maxBufferedBytes/2 && q.bytes-q.batches[0].footprint() < b.share
}

func (b *buffer) awaitRoom() <-chan struct{} {
	if b.room == nil {
		b.room = make(chan struct{})
	}
	return b.room
}

// full reports whether some partition is not being fetched for lack of room.
func (b *buffer) full() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.ContainsFunc(b.queues, func(q *queue) bool { return !b.hasRoom(q) })
}

// admits reports whether q takes another batch of the response in hand. An only
// partition waits for room, since that keeps no other waiting.
func (b *buffer) admits(ctx context.Context, q *queue) bool {
	if b.single() {
		return b.await(ctx, func() bool { return b.hasRoom(q) })
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.bytes < maxBufferedBytes && (len(q.batches) == 0 || q.bytes < maxShares*b.share)
}

func (b *buffer) single() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.queues) == 1
}

// await reports whether the consumer made done hold before ctx ended.
func (b *buffer) await(ctx context.Context, done func() bool) bool {
	for {
		b.mu.Lock()
		if done() {
			b.mu.Unlock()
			return true
		}
		room := b.awaitRoom()
		b.mu.Unlock()
		select {
		case <-room:
		case <-ctx.Done():
			return false
		}
	}
}

// push queues a batch, which then belongs to the buffer.
func (b *buffer) push(q *queue, batch *Batch) {
	// A queue may wait for long, and must not pin a whole response meanwhile.
	if !b.single() {
		batch = batch.detach()
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	q.batches, q.next, q.late = append(q.batches, batch), batch.Next, false
	q.bytes += batch.footprint()
	b.bytes += batch.footprint()
	signal(b.arrived)
}

// pop removes a queue's first batch. The caller holds the mutex.
func (b *buffer) pop(q *queue) *Batch {
	batch := q.batches[0]
	q.batches[0] = nil
	q.batches, q.taken = q.batches[1:], 0
	q.bytes -= batch.footprint()
	b.bytes -= batch.footprint()
	if b.room != nil && b.hasRoom(q) {
		close(b.room)
		b.room = nil
	}
	return batch
}

// take returns a whole batch, from each queue in turn, or nil and whether none
// will ever come.
func (b *buffer) take() (batch *Batch, ended bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for range b.queues {
		b.rotation = (b.rotation + 1) % len(b.queues)
		if q := b.queues[b.rotation]; len(q.batches) > 0 {
			return b.pop(q), false
		}
	}
	return nil, b.closed
}

// giveUpWaiting lets the consumer go on without the records that are yet to be fetched.
func (b *buffer) giveUpWaiting(on func(*queue) bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, q := range b.queues {
		q.late = q.late || on(q)
	}
	signal(b.arrived)
}

// forget drops the queues, once the consumer has emptied them. No fetcher may run.
func (b *buffer) forget(ctx context.Context) {
	b.giveUpWaiting(func(*queue) bool { return true })
	if b.await(ctx, func() bool { return b.bytes == 0 }) {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.queues = nil
	}
}

// close says that nothing more will be pushed.
func (b *buffer) close() {
	b.mu.Lock()
	b.closed = true
	b.mu.Unlock()
	b.giveUpWaiting(func(*queue) bool { return true })
}
