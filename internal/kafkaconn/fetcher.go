package kafkaconn

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/segmentio/kafka-go"
)

const (
	// fetchWait only sets how often an idle reader wakes: a broker answers as
	// soon as a record arrives.
	fetchWait = 2 * time.Second
	// A Batch is closed at the first record batch that reaches either size.
	batchBytes   = 512 << 10
	batchRecords = 4096
	// maxDamagedReads tells damage in transit, which a second read cures, from
	// damage on the broker's disk.
	maxDamagedReads = 3
)

// cursor is the reading position in one partition. One fetcher owns it at a time.
type cursor struct {
	partition  int32
	next, stop int64
	// unanchored is set while next is merely the earliest offset seen, so that
	// retention overtaking it loses nothing that was promised.
	unanchored bool
	// served orders a fetch: a broker fills its response from the front.
	served       uint64
	damagedReads int
	pauses       backoff
	resumeAt     time.Time
}

// fetcher reads the partitions that one broker leads.
type fetcher struct {
	reader  *Reader
	topic   Topic
	leader  string
	cursors []*cursor
	turn    uint64
}

// run returns nil when every cursor has reached its stop or ctx ends.
func (f *fetcher) run(ctx context.Context) error {
	for _, c := range f.cursors {
		c.served, c.resumeAt = 0, time.Time{}
	}
	for ctx.Err() == nil {
		f.cursors = slices.DeleteFunc(f.cursors, func(c *cursor) bool { return c.next >= c.stop })
		if len(f.cursors) == 0 {
			break
		}
		request := f.plan()
		if len(request.cursors) == 0 {
			sleep(ctx, request.wait)
		} else if err := f.fetch(ctx, request); err != nil {
			return err
		}
	}
	return nil
}

// plan leaves out the partitions that are backing off, and puts first those
// served longest ago, so that neither a busy partition nor a large record
// holds up another.
func (f *fetcher) plan() fetchRequest {
	slices.SortStableFunc(f.cursors, func(a, b *cursor) int { return cmp.Compare(a.served, b.served) })
	request := fetchRequest{topic: f.topic, wait: fetchWait, cursors: make([]*cursor, 0, len(f.cursors))}
	now := time.Now()
	for _, c := range f.cursors {
		if pause := c.resumeAt.Sub(now); pause > 0 {
			request.wait = min(request.wait, pause+time.Millisecond)
			continue
		}
		request.cursors = append(request.cursors, c)
		// A long wait for records would delay the news that it has recovered.
		if c.pauses != (backoff{}) {
			request.wait = min(request.wait, firstPause)
		}
	}
	return request
}

// fetch makes one request and delivers its records. Only a permanent error is returned.
func (f *fetcher) fetch(ctx context.Context, request fetchRequest) error {
	into := newFrame()
	defer into.release()
	var response fetchResponse
	start := time.Now()
	failure := f.reader.client.withBroker(ctx, f.leader, func(connection *conn) (err error) {
		response, err = request.exchange(connection, into)
		return err
	})
	if failure == nil && response.code != 0 {
		failure = refusal(response.code, fmt.Sprintf("read topic %q", f.topic.Name), "")
	}
	turn := f.turn
	for i, c := range request.cursors {
		err := failure
		if answer := response.answerFor(c.partition, i); err == nil && answer != nil {
			err = f.accept(ctx, c, answer, into)
		}
		if ctx.Err() != nil {
			return nil
		}
		if isPermanent(err) {
			return err
		}
		f.settle(c, err)
	}
	if f.turn == turn {
		// An empty answer that comes at once must not make a busy loop.
		sleep(ctx, max(min(response.throttle, longestPause), firstPause/5-time.Since(start)))
	}
	return nil
}

// answerFor looks first where the partition stood in the request.
func (r fetchResponse) answerFor(partition int32, hint int) *fetched {
	for i := range r.partitions {
		if answer := &r.partitions[(hint+i)%len(r.partitions)]; answer.partition == partition {
			return answer
		}
	}
	return nil
}

// settle makes a failing partition back off, and keeps the reader's health current.
func (f *fetcher) settle(c *cursor, err error) {
	if err == nil && c.pauses == (backoff{}) {
		return
	}
	if err == nil {
		c.pauses = backoff{}
	} else {
		c.resumeAt = time.Now().Add(c.pauses.next())
		signal(f.reader.stale)
	}
	f.reader.noteFault(c.partition, err)
}

func (f *fetcher) accept(ctx context.Context, c *cursor, answer *fetched, from *frame) error {
	if kafka.Error(answer.code) == kafka.OffsetOutOfRange {
		return f.reposition(ctx, c)
	}
	if answer.code != 0 {
		return refusal(answer.code, fmt.Sprintf("read partition %d of topic %q", c.partition, f.topic.Name), "")
	}
	f.reader.noteEnd(c.partition, answer.end)
	before := c.next
	err := f.deliver(ctx, c, newLogScanner(answer.log, answer.aborted), from)
	if c.next != before {
		f.turn++
		c.served, c.unanchored, c.damagedReads = f.turn, false, 0
	}
	if err == nil {
		return nil
	}
	err = fmt.Errorf("cannot read partition %d of topic %q at offset %d: %w", c.partition, f.topic.Name, c.next, err)
	if c.damagedReads++; c.damagedReads >= maxDamagedReads {
		return permanent(err)
	}
	return err
}

// deliver cuts a partition's records into batches and queues them.
func (f *fetcher) deliver(ctx context.Context, c *cursor, scanner logScanner, from *frame) error {
	for len(scanner.rest) > 0 && c.next < c.stop {
		batch := newBatch(f.topic.ID, c.partition, c.next, from)
		err := batch.fill(&scanner, c.stop)
		if !f.reader.emit(ctx, c, batch) || errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// fill takes record batches until b is full. After an error b is still valid.
func (b *Batch) fill(scanner *logScanner, stop int64) error {
	for size := 0; size < batchBytes && len(b.Records) < batchRecords && b.Next < stop; {
		source, err := scanner.next()
		if err != nil {
			return err
		}
		if scanner.committed(source) {
			added, err := b.add(source, stop)
			if err != nil {
				return err
			}
			size += added
		}
		b.Next = max(b.Next, min(source.nextOffset, stop))
	}
	return nil
}

// reposition handles an offset that the partition does not hold.
func (f *fetcher) reposition(ctx context.Context, c *cursor) error {
	// Where brokers fetch by name, a topic created again first shows here.
	topic, err := f.reader.client.lookUp(ctx, f.topic.Name)
	if err != nil {
		return err
	}
	if topic.ID.differs(f.topic.ID) {
		return fmt.Errorf("topic %q was created again", topic.Name)
	}
	spans, err := f.reader.client.listSpans(ctx, topic, []int32{c.partition})
	if err != nil {
		return err
	}
	span := spans[c.partition]
	next := min(max(c.next, span.Start), span.End)
	if next == c.next {
		return refusal(int16(kafka.OffsetOutOfRange), fmt.Sprintf("read partition %d of topic %q", c.partition, topic.Name), "")
	}
	loss := &LostError{Topic: topic.Name, Gaps: []Gap{{c.partition, c.next, next}}}
	// A skip is counted once it is queued: an interrupted one is found again.
	if c.unanchored || f.reader.options.SkipLost {
		if !f.reader.emit(ctx, c, newBatch(f.topic.ID, c.partition, next, nil)) || c.unanchored {
			return nil
		}
	}
	return f.reader.lose(loss)
}
