package kafkaconn

import (
	"container/heap"
	"context"
	"math"
	"time"
)

// maxPartitionWait is how long the other partitions wait for one whose next record is
// known to exist. It outlasts a fetch and an orderly change of leader. An idle
// partition is never waited for.
const maxPartitionWait = 2 * time.Second

// Run is a stretch of one batch's records. It has none if the batch only moves
// the position.
type Run struct {
	Batch   *Batch
	Records []Record
	// Last marks a batch's final run. The caller releases the batch after it.
	Last bool
}

// After returns where reading resumes once the run is used, and the leader
// epoch that goes with that offset, which is negative if it is not known.
func (r Run) After() (offset int64, epoch int32) {
	if r.Last {
		return r.Batch.Next, r.Batch.Epoch
	}
	last := &r.Records[len(r.Records)-1]
	return last.Offset + 1, last.Epoch
}

// NextRuns is Next with the partitions merged by timestamp, record by record.
// It overwrites dst with runs of at most limit records in all, counting an
// empty run as one; all have one TopicID. Use either it or Next on a reader.
//
// Records whose timestamps are equal, missing or from a wrong clock (see
// [clock]) are spread evenly among the rest.
func (r *Reader) NextRuns(ctx context.Context, dst []Run, limit int) ([]Run, error) {
	var overdue <-chan time.Time
	fewest := math.MaxInt
	for {
		s := r.buffer.stock()
		switch {
		case s.filled > 0 && s.awaited == 0:
			if s.filled > 1 && s.unsurveyed {
				r.surveyClocks(ctx)
			}
			if dst = r.merger.merge(dst[:0], limit); len(dst) > 0 {
				return dst, nil
			}
			continue
		case s.filled == 0 && s.closed:
			return dst[:0], r.ending()
		case s.filled > 0 && s.awaited < fewest:
			// While partitions keep arriving, the wait is for the network and not for a fault.
			fewest, overdue = s.awaited, time.After(maxPartitionWait)
		}
		select {
		case <-r.buffer.arrived:
		case <-overdue:
			r.buffer.giveUpWaiting((*queue).awaited)
			fewest = math.MaxInt
		case <-ctx.Done():
			return dst[:0], ctx.Err()
		}
	}
}

// Favour makes NextRuns take a partition's records before any others. A
// negative partition ends that.
func (r *Reader) Favour(partition int32) {
	r.buffer.mu.Lock()
	defer r.buffer.mu.Unlock()
	for _, q := range r.buffer.queues {
		q.turn.favoured = q.partition == partition
	}
}

// stock counts a buffer's queues by their state.
type stock struct {
	filled, awaited int
	// unsurveyed says that some queue has reached records whose clock was not judged.
	unsurveyed bool
	closed     bool
}

func (b *buffer) stock() stock {
	b.mu.Lock()
	defer b.mu.Unlock()
	s := stock{closed: b.closed}
	for _, q := range b.queues {
		if len(q.batches) > 0 {
			s.filled++
		} else if b.holdsUp(q) {
			s.awaited++
		}
		if head := q.head(); head != nil && head.Offset >= q.clock.judgedTo {
			s.unsurveyed = true
		}
	}
	return s
}

// holdsUp reports whether merging must wait for q. With the buffer full it
// cannot: only merging makes the room to fetch q.
func (b *buffer) holdsUp(q *queue) bool { return q.awaited() && b.bytes < maxBufferedBytes }

// turn orders the queues that have something to hand out.
type turn struct {
	// time is the next record's timestamp, and the same for all untimed queues.
	time int64
	// due is the count of merged records at which an even interleaving would take
	// the next record.
	due float64
	// continues says that the next record goes on with a burst, see [burst].
	continues bool
	// favoured is set by [Reader.Favour].
	favoured bool
}

// minBurstRecords tells a burst from a slow stream, in which every timestamp
// belongs to one partition.
const minBurstRecords = 8

// burst follows whether one partition had the latest timestamp to itself. That
// is the mark of a sticky producer, which writes to one partition for a while:
// when the next millisecond is shared, this partition's part of it came first.
type burst struct {
	time int64
	// owner is nil if several partitions had records of that time.
	owner   *queue
	records int
}

// note counts the next record of q, which is about to be merged.
func (b *burst) note(q *queue) {
	if q.turn.time != b.time {
		*b = burst{time: q.turn.time, owner: q}
	} else if q != b.owner {
		b.owner = nil
	}
	b.records++
}

// merger is a k-way merge of a buffer's queues, and works under its mutex.
//
// The even interleaving is stride scheduling: a partition that holds 1/s of the
// backlog is due at every s-th record, so that all run out together. It breaks
// ties between timestamps, and alone places the records that have no usable one.
type merger struct {
	buffer         *buffer
	timed, untimed queueHeap
	merged         float64
	backlog        int64
	burst          burst
}

func (m *merger) merge(runs []Run, limit int) []Run {
	m.buffer.mu.Lock()
	defer m.buffer.mu.Unlock()
	if !m.begin() {
		return runs
	}
	for limit > 0 && len(m.timed)+len(m.untimed) > 0 {
		from, count := &m.timed, 1
		if len(m.timed) == 0 || len(m.untimed) > 0 && m.untimed[0].turn.due <= m.merged {
			from = &m.untimed
		}
		q := (*from)[0]
		if len(m.timed)+len(m.untimed) == 1 {
			count = limit
		}
		if from == &m.timed {
			m.burst.note(q)
		}
		m.reschedule(q)
		runs, count = m.take(runs, q, count)
		limit -= max(count, 1)
		switch {
		case m.buffer.holdsUp(q):
			return runs
		case len(q.batches) == 0:
			heap.Pop(from)
		case m.heapFor(q) == from:
			heap.Fix(from, 0)
		default:
			heap.Pop(from)
			heap.Push(m.heapFor(q), q)
		}
	}
	return runs
}

// begin fills the heaps, and reports whether every queue that matters is there.
func (m *merger) begin() bool {
	m.timed, m.untimed, m.backlog = m.timed[:0], m.untimed[:0], 0
	for _, q := range m.buffer.queues {
		if m.buffer.holdsUp(q) {
			return false
		}
		m.backlog += q.backlog()
		if len(q.batches) > 0 {
			to := m.heapFor(q)
			*to = append(*to, q)
		}
	}
	heap.Init(&m.timed)
	heap.Init(&m.untimed)
	return true
}

// heapFor sets the time of a queue that is not empty, and says where it belongs.
func (m *merger) heapFor(q *queue) *queueHeap {
	before := q.turn.time
	q.turn.time = math.MinInt64
	switch head := q.head(); {
	case head == nil || q.turn.favoured: // a position alone goes first too
	case q.clock.trusts(head):
		q.turn.time = head.Timestamp
		if q.turn.time != before {
			q.turn.continues = m.burst.owner == q && m.burst.records >= minBurstRecords && q.turn.time == m.burst.time+1
		}
	default:
		q.turn.continues = false
		return &m.untimed
	}
	return &m.timed
}

// reschedule moves a queue's turn on by one stride. It carries over no more
// than a stride of what timestamps or idleness put it ahead or behind.
func (m *merger) reschedule(q *queue) {
	stride := float64(max(m.backlog, 1)) / float64(max(q.backlog(), 1))
	q.turn.due = min(max(q.turn.due, m.merged-stride), m.merged+stride) + stride
}

// take hands out up to count records of a queue's first batch, and says how many.
func (m *merger) take(runs []Run, q *queue, count int) ([]Run, int) {
	batch, first := q.batches[0], q.taken
	count = min(count, len(batch.Records)-first)
	q.taken += count
	m.merged += float64(count)
	m.backlog -= int64(count)
	if n := len(runs); n > 0 && runs[n-1].Batch == batch {
		first, runs = first-len(runs[n-1].Records), runs[:n-1]
	}
	run := Run{Batch: batch, Records: batch.Records[first:q.taken], Last: q.taken == len(batch.Records)}
	if run.Last {
		m.buffer.pop(q)
	}
	return append(runs, run), count
}

// queueHeap implements [heap.Interface], with the queue whose turn it is first.
type queueHeap []*queue

func (h *queueHeap) Len() int      { return len(*h) }
func (h *queueHeap) Swap(i, j int) { (*h)[i], (*h)[j] = (*h)[j], (*h)[i] }
func (h *queueHeap) Push(q any)    { *h = append(*h, q.(*queue)) }

func (h *queueHeap) Pop() any {
	*h = (*h)[:len(*h)-1]
	return nil // the merger has read the queue already
}

func (h *queueHeap) Less(i, j int) bool {
	a, b := (*h)[i], (*h)[j]
	switch {
	case a.turn.time != b.turn.time:
		return a.turn.time < b.turn.time
	case a.turn.continues != b.turn.continues:
		return a.turn.continues
	case a.turn.due != b.turn.due:
		return a.turn.due < b.turn.due
	default:
		return a.partition < b.partition
	}
}
