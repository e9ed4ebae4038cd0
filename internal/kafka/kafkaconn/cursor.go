package kafkaconn

import (
	"context"
	"fmt"
	"math"
	"time"
)

// unknownOffset is a cursor's position until the partition's leader has said
// where the log starts or ends.
const unknownOffset = -1

// cursor is the fetching position in one partition. One fetcher owns it at a time.
type cursor struct {
	partition  int32
	next, stop int64
	queue      *queue
	// epoch is the leader epoch of the record before next, and epochAhead that of
	// the record last seen at next. Either may be unknownEpoch.
	epoch, epochAhead int32
	// latest makes an unknown position the log's end, not its start.
	latest bool
	// located says that the leader has confirmed the position. Whatever casts
	// doubt on it clears this, and nothing is fetched until [Reader.locate] has run.
	located bool
	// outOfRange says that the last fetch was refused for its offset.
	outOfRange bool
	// unanchored is set while next is merely the earliest offset seen, so that
	// retention overtaking it loses nothing that was promised.
	unanchored bool
	// served orders a fetch: a broker fills its response from the front.
	served       uint64
	damagedReads int
	pauses       backoff
	resumeAt     time.Time
}

func newCursor(partition int32) *cursor {
	return &cursor{
		partition: partition, next: unknownOffset, stop: math.MaxInt64, epoch: unknownEpoch, epochAhead: unknownEpoch,
		queue: &queue{partition: partition, end: unknownOffset},
	}
}

func (c *cursor) finished() bool { return c.located && c.next >= c.stop }

// location is what a leader says of its log, as it concerns one cursor.
type location struct {
	cursor *cursor
	span   Span
	// epochEnd is where the cursor's epoch ends, or unknownEnd.
	epochEnd int64
}

// locate asks the leaders, once, about the logs that the cursors read. The
// error comes with the locations that could be had.
func (r *Reader) locate(ctx context.Context, topic Topic, cursors []*cursor) ([]location, error) {
	partitions := make([]int32, len(cursors))
	for i, c := range cursors {
		partitions[i] = c.partition
	}
	spans, spanErr := r.client.listSpans(ctx, topic, partitions)
	epochs := Epochs{}
	for _, c := range cursors {
		if _, listed := spans[c.partition]; listed && c.epoch != unknownEpoch {
			epochs[c.partition] = c.epoch
		}
	}
	epochEnds, epochErr := r.client.listEpochEnds(ctx, topic, epochs)
	var found []location
	for _, c := range cursors {
		span, listed := spans[c.partition]
		epochEnd, checked := epochEnds[c.partition]
		if checked {
			found = append(found, location{c, span, epochEnd})
		} else if listed && c.epoch == unknownEpoch {
			found = append(found, location{c, span, unknownEnd})
		}
	}
	return found, graver(spanErr, epochErr)
}

// gap returns the jump that the cursor must make, if it cannot stay where it is.
func (l location) gap(stopAtEnd bool) (gap Gap, found bool) {
	c := l.cursor
	gap = Gap{Partition: c.partition, From: c.next}
	// Offsets beyond the end are otherwise left for a fetch to judge: a new
	// leader's stable offset can trail its log for a moment.
	endIsFinal := c.outOfRange || stopAtEnd && c.stop == math.MaxInt64
	switch {
	case c.next == unknownOffset:
		return gap, false
	case c.next < l.span.Start:
		gap.To = l.span.Start
		return gap, !c.unanchored
	case l.epochEnd != unknownEnd && max(l.epochEnd, l.span.Start) < c.next:
		gap.To, gap.Diverged = max(l.epochEnd, l.span.Start), true
	case c.epochAhead != unknownEpoch && c.epochAhead < c.epoch:
		// Epochs never fall along one log. Where this one parted from ours is not known.
		gap.To, gap.Diverged = c.next, true
	case c.next > l.span.End && endIsFinal:
		gap.To = l.span.End
	default:
		return gap, false
	}
	return gap, true
}

// gaps lists the losses that moving to the locations would mean.
func (r *Reader) gaps(locations []location) (gaps []Gap) {
	for _, l := range locations {
		if gap, found := l.gap(r.options.StopAtEnd); found {
			gaps = append(gaps, gap)
		}
	}
	return gaps
}

// moveTo puts a cursor where the log lets it go on, and reports whether that
// changed its position.
func (r *Reader) moveTo(l location) (moved bool) {
	c := l.cursor
	gap, lost := l.gap(r.options.StopAtEnd)
	moved = lost || c.next < l.span.Start
	switch {
	case lost:
		c.next = gap.To
	case c.next == unknownOffset && c.latest:
		c.next = l.span.End
	case moved:
		c.next, c.unanchored = l.span.Start, true
	}
	if moved {
		c.epoch, c.epochAhead, c.outOfRange = unknownEpoch, unknownEpoch, false
	}
	// The first end seen is the one to stop at, unless the log has been cut since.
	if r.options.StopAtEnd && (c.stop == math.MaxInt64 || lost) {
		c.stop = min(c.stop, l.span.End)
		if end, found := r.options.Ends[c.partition]; found {
			c.stop = min(c.stop, end)
		}
	}
	c.located = true
	r.buffer.place(c, l.span.End)
	return moved
}

// locate has the leader confirm or correct the positions that are in doubt.
// Only a permanent error is returned.
func (f *fetcher) locate(ctx context.Context) error {
	var doubtful []*cursor
	now := time.Now()
	for _, c := range f.cursors {
		if !c.located && !c.resumeAt.After(now) {
			doubtful = append(doubtful, c)
		}
	}
	if len(doubtful) == 0 {
		return nil
	}
	locations, failure := f.reader.locate(ctx, f.topic, doubtful)
	failure = graver(failure, f.move(ctx, locations))
	if isPermanent(failure) {
		return failure
	}
	if ctx.Err() != nil {
		doubtful = nil // being interrupted is no fault of a partition
	}
	for _, c := range doubtful {
		if !c.located {
			f.settle(c, failure)
		} else if c.finished() {
			f.settle(c, nil)
		}
	}
	return nil
}

// move applies the locations, unless they mean a loss that may not be skipped.
func (f *fetcher) move(ctx context.Context, locations []location) error {
	if gaps := f.reader.gaps(locations); len(gaps) > 0 {
		// Offsets are listed by name, so a topic created again can first show here.
		topic, err := f.reader.client.lookUp(ctx, f.topic.Name)
		if err != nil {
			return err
		}
		if topic.ID.differs(f.topic.ID) {
			return fmt.Errorf("topic %q was created again", topic.Name)
		}
		if err := f.reader.lose(&LostError{Topic: topic.Name, Gaps: gaps}); err != nil {
			return err
		}
	}
	for _, l := range locations {
		// An empty batch announces the position, even if no record ever comes.
		if f.reader.moveTo(l) {
			f.reader.buffer.push(l.cursor.queue, newBatch(f.topic.ID, l.cursor, nil))
		}
	}
	return nil
}
