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
	// crowdedPause is how often idle partitions are polled while others wait for room.
	crowdedPause = 100 * time.Millisecond
	// minFetchInterval keeps empty answers that come at once from making a busy loop.
	minFetchInterval = 10 * time.Millisecond
	// A Batch is closed at the first record batch that reaches either size, or
	// its partition's share of the buffer.
	batchBytes   = 512 << 10
	batchRecords = 4096
	// maxDamagedReads tells damage in transit, which a second read cures, from
	// damage on the broker's disk.
	maxDamagedReads = 3
)

// fetcher reads the partitions that one broker leads.
type fetcher struct {
	reader  *Reader
	topic   Topic
	leader  string
	cursors []*cursor
	turn    uint64
	// largestBatch is the size of the largest record batch in the last response
	// that had any. Asked for less, a broker would serve one partition at a time.
	largestBatch int
}

// run returns nil when every cursor has reached its stop or ctx ends.
func (f *fetcher) run(ctx context.Context) error {
	for _, c := range f.cursors {
		c.served, c.resumeAt = 0, time.Time{}
	}
	for ctx.Err() == nil {
		if err := f.locate(ctx); err != nil {
			return err
		}
		f.cursors = slices.DeleteFunc(f.cursors, (*cursor).finished)
		if len(f.cursors) == 0 {
			break
		}
		if err := f.step(ctx); err != nil {
			return err
		}
	}
	return nil
}

// step fetches once, or waits until there is something to fetch.
func (f *fetcher) step(ctx context.Context) error {
	ready, wait := f.plan()
	demand := f.reader.buffer.demand(ready)
	request := fetchRequest{
		topic: f.topic, cursors: demand.cursors, wait: wait,
		partitionBytes: int32(min(max(demand.share, f.largestBatch), fetchBytes)),
	}
	pause := wait
	if demand.room != nil {
		// The broker must not hold a request while a partition that it lacks runs dry.
		request.wait, pause = 0, min(wait, crowdedPause)
	}
	if len(request.cursors) > 0 {
		began, turn := time.Now(), f.turn
		if err := f.fetch(ctx, request, demand.share); err != nil || f.turn != turn {
			return err
		}
		if demand.room == nil {
			pause = minFetchInterval - time.Since(began)
		}
	}
	select {
	case <-demand.room:
	case <-time.After(pause):
	case <-ctx.Done():
	}
	return nil
}

// plan leaves out the partitions that are backing off, and puts first those
// served longest ago, so that neither a busy partition nor a large record
// holds up another. It also says how long to wait for records.
func (f *fetcher) plan() (ready []*cursor, wait time.Duration) {
	slices.SortStableFunc(f.cursors, func(a, b *cursor) int { return cmp.Compare(a.served, b.served) })
	ready, wait = make([]*cursor, 0, len(f.cursors)), fetchWait
	now := time.Now()
	for _, c := range f.cursors {
		if pause := c.resumeAt.Sub(now); pause > 0 || !c.located {
			wait = min(wait, max(pause, 0)+time.Millisecond)
			continue
		}
		ready = append(ready, c)
		// A long wait for records would delay the news that it has recovered.
		if c.pauses != (backoff{}) {
			wait = min(wait, firstPause)
		}
	}
	return ready, wait
}

// fetch makes one request and delivers its records. Only a permanent error is returned.
func (f *fetcher) fetch(ctx context.Context, request fetchRequest, share int) error {
	into := newFrame()
	defer into.release()
	response, failure := f.reader.client.fetchFrom(ctx, f.leader, request, into)
	answers, ends := byPartition(response)
	// The consumer must know of every partition's records before it gets those of one.
	f.reader.buffer.noteEnds(ends)
	largest := 0
	for _, c := range request.cursors {
		err := failure
		if answer := answers[c.partition]; answer != nil {
			scanner := newLogScanner(answer.RecordBatches, answer.AbortedTransactions)
			err = f.check(c, answer.ErrorCode, &scanner)
			if err == nil && c.located {
				err = f.deliver(ctx, c, &scanner, into, min(share, batchBytes))
			}
			largest = max(largest, scanner.largest)
		}
		if ctx.Err() != nil {
			return nil
		}
		if isPermanent(err) {
			return err
		}
		f.settle(c, err)
	}
	f.largestBatch = cmp.Or(largest, f.largestBatch)
	return nil
}

// byPartition indexes some answers, and lists the offsets before which every transaction is decided.
func byPartition(answers []fetched) (indexed map[int32]*fetched, stableEnds Offsets) {
	indexed, stableEnds = make(map[int32]*fetched, len(answers)), make(Offsets, len(answers))
	for i := range answers {
		answer := &answers[i]
		indexed[answer.Partition] = answer
		if answer.ErrorCode == 0 {
			stableEnds[answer.Partition] = answer.LastStableOffset
		}
	}
	return indexed, stableEnds
}

// settle makes a failing partition back off, and keeps the reader's health current.
func (f *fetcher) settle(c *cursor, err error) {
	if err == nil {
		f.reader.mend(c)
		return
	}
	f.reader.fail(c, err)
	signal(f.reader.stale)
}

// check looks at a partition's answer before its records are used, and has the
// cursor located again if the answer casts doubt on it.
func (f *fetcher) check(c *cursor, code int16, scanner *logScanner) error {
	again := c.outOfRange
	c.outOfRange = kafka.Error(code) == kafka.OffsetOutOfRange
	if c.outOfRange {
		c.located = false
	}
	// An offset out of range is a fault only if locating it did not help.
	if code != 0 && (again || !c.outOfRange) {
		return refusal(code, fmt.Sprintf("read partition %d of topic %q", c.partition, f.topic.Name))
	}
	// One leader wrote every record of an epoch, so a record of our epoch continues
	// the log that we read. That of another may not, whatever the metadata said.
	if epoch, found := scanner.nextEpoch(); found && c.epoch != unknownEpoch && epoch != c.epoch && epoch != c.epochAhead {
		c.epochAhead, c.located = epoch, false
	}
	return nil
}

// deliver cuts a partition's records into batches of about the given size, and
// queues as many as there is room for.
func (f *fetcher) deliver(ctx context.Context, c *cursor, scanner *logScanner, from *frame, size int) (err error) {
	for err == nil && len(scanner.rest) > 0 && c.next < c.stop && f.reader.buffer.admits(ctx, c.queue) {
		batch := newBatch(f.topic.ID, c, from)
		err = batch.fill(scanner, c.stop, size)
		if batch.Next == c.next {
			batch.Release()
			continue
		}
		f.turn++
		c.next, c.epoch, c.epochAhead = batch.Next, batch.Epoch, unknownEpoch
		c.served, c.unanchored, c.damagedReads = f.turn, false, 0
		f.reader.buffer.push(c.queue, batch)
	}
	if err == nil || errors.Is(err, io.EOF) {
		return nil
	}
	err = fmt.Errorf("cannot read partition %d of topic %q at offset %d: %w", c.partition, f.topic.Name, c.next, err)
	c.damagedReads++
	if c.damagedReads >= maxDamagedReads {
		return permanent(err)
	}
	return err
}
