package kafkaconn

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"
	"time"

	"go.uber.org/zap"
)

const (
	// maxSkewMillis is how far a timestamp may lie outside the period that the
	// backlog covers before it is put down to a wrong clock.
	maxSkewMillis = 60_000
	// minJudgedBacklog is the fewest records that show such a period. Below it
	// every timestamp is believed, since a quiet topic has long gaps.
	minJudgedBacklog = 256
	// A partition's clock counts as stuck if minStuckRecords share its last timestamp.
	// Producers stamp bursts alike too, so those must also be minStuckMillis of the
	// topic's traffic, and minStuckShare of an average partition's backlog.
	minStuckRecords, minStuckMillis, minStuckShare = 1000, 16, 0.25
	// A survey is followed by a pause of surveyPauseFactor times what it took,
	// which bounds its cost, and of minSurveyPause if there was a backlog to judge.
	minSurveyPause    = time.Second
	surveyPauseFactor = 20
)

// period is a closed range of timestamps.
type period struct{ first, last int64 }

// clock says which of a partition's timestamps are fit to order records by.
//
// Merged by timestamp, a partition whose clock is far ahead would wait for all
// others, and one whose clock is far behind or stuck would make them wait. From
// its next record alone, neither can be told from a partition that really began
// later or earlier. So a survey also looks at the last record of each, and takes
// for the true period that in which most of the backlog lies.
type clock struct {
	// judgedTo is the partition's end at the last survey. Later records are
	// believed until the next.
	judgedTo int64
	credible period
	// lastTime is the timestamp of the record before judgedTo.
	lastTime int64
	// stuck is set once stuckFrom records were seen to share lastTime.
	stuck     bool
	stuckFrom int64
	// reported says that the log has named the partition.
	reported bool
}

func (c *clock) trusts(record *Record) bool {
	at := record.Timestamp
	if at < 0 || record.Offset >= c.judgedTo {
		return at >= 0
	}
	c.stuck = at == c.lastTime && (c.stuck || c.judgedTo-record.Offset >= c.stuckFrom)
	return !c.stuck && c.credible.first <= at && at <= c.credible.last
}

// extent is what a survey knows of one partition's backlog.
type extent struct {
	queue *queue
	// period runs from its next record to its last, or to unknownTime.
	period
	records, end int64
}

// unknownTime stands for a last timestamp that could not be fetched. It lets
// the partition reach as far as any other.
const unknownTime = math.MaxInt64

// surveyClocks judges the partitions' clocks, unless that was done just now.
func (r *Reader) surveyClocks(ctx context.Context) {
	began := time.Now()
	if began.Before(r.nextSurvey) {
		return
	}
	extents := r.buffer.extents()
	r.fetchLastTimes(ctx, extents)
	if ctx.Err() != nil {
		return
	}
	credible, judged := crediblePeriod(extents, began.UnixMilli())
	pause := surveyPauseFactor * time.Since(began)
	if judged {
		pause = max(pause, minSurveyPause)
	}
	r.nextSurvey = time.Now().Add(pause)
	if wrong := r.buffer.setClocks(extents, credible); len(wrong) > 0 {
		r.client.log.Warn("the timestamps of some partitions are stuck or far from those of the rest; their records are spread evenly",
			zap.String("topic", r.options.Topic), zap.Int("partitions", len(wrong)), zap.Int32s("first", wrong[:min(len(wrong), maxGapsNamed)]))
	}
}

// extents describes the queues that hold a record. The last timestamp is known
// where the whole backlog is queued.
func (b *buffer) extents() (extents []extent) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, q := range b.queues {
		head := q.head()
		if head == nil {
			continue
		}
		e := extent{queue: q, period: period{head.Timestamp, unknownTime}, records: q.backlog(), end: q.next + q.unfetched()}
		for i := len(q.batches) - 1; q.unfetched() == 0 && e.last == unknownTime && i >= 0; i-- {
			if records := q.batches[i].Records; len(records) > 0 {
				e.last = records[len(records)-1].Timestamp
			}
		}
		extents = append(extents, e)
	}
	return extents
}

// fetchLastTimes fills in the last timestamps that it can get within maxPartitionWait.
func (r *Reader) fetchLastTimes(ctx context.Context, extents []extent) {
	ctx, cancel := context.WithTimeout(ctx, maxPartitionWait)
	defer cancel()
	topic := *r.topic.Load()
	ends := Offsets{}
	for _, e := range extents {
		if e.last == unknownTime {
			ends[e.queue.partition] = e.end
		}
	}
	lastTimes, _ := askLeaders(topic, slices.Collect(maps.Keys(ends)), func(leader string, led []int32) (map[int32]int64, error) {
		return r.client.fetchLastTimesAt(ctx, topic, leader, led, ends), nil // the fetchers report faults
	})
	for i, e := range extents {
		if last, found := lastTimes[e.queue.partition]; found {
			extents[i].last = last
		}
	}
}

// fetchLastTimesAt reads the header of the record batch before each partition's
// end. It asks again for as long as answers come, since a response holds only so many.
func (c *Client) fetchLastTimesAt(ctx context.Context, topic Topic, leader string, partitions []int32, ends Offsets) map[int32]int64 {
	into := newFrame()
	defer into.release()
	lastTimes, request := map[int32]int64{}, fetchRequest{topic: topic, partitionBytes: minShareBytes}
	for _, partition := range partitions {
		request.cursors = append(request.cursors, &cursor{partition: partition, next: ends[partition] - 1})
	}
	for asked := 0; len(request.cursors) > 0 && len(request.cursors) != asked; {
		asked = len(request.cursors)
		answers, _ := c.fetchFrom(ctx, leader, request, into)
		for _, answer := range answers {
			scanner := newLogScanner(answer.RecordBatches, nil)
			if batch, err := scanner.next(); err == nil {
				lastTimes[answer.Partition] = batch.lastTime
				request.partitionBytes = max(request.partitionBytes, int32(scanner.largest))
			}
		}
		request.cursors = slices.DeleteFunc(request.cursors, func(c *cursor) bool { _, found := lastTimes[c.partition]; return found })
	}
	return lastTimes
}

// crediblePeriod joins the extents that overlap or nearly touch, and returns
// the period of the chain with the most records, with room for skew. If that
// chain is too small to judge by, every time is credible.
func crediblePeriod(extents []extent, now int64) (credible period, judged bool) {
	slices.SortFunc(extents, func(a, b extent) int { return cmp.Compare(a.first, b.first) })
	type chain struct {
		period
		records int64
		lasts   []int64
	}
	var best, current chain
	for _, e := range extents {
		if e.first < 0 {
			continue
		}
		if current.records == 0 || e.first-maxSkewMillis > current.last {
			current = chain{period: period{e.first, e.first}}
		}
		current.last, current.records = max(current.last, e.first, e.last), current.records+e.records
		current.lasts = append(current.lasts, max(e.first, e.last))
		if current.records > best.records {
			best = current
		}
	}
	if best.records < minJudgedBacklog {
		return period{0, math.MaxInt64}, false
	}
	// A clock that jumped ahead midway stretches the chain. The future is credible
	// only as far as half of the partitions reach into it.
	slices.Sort(best.lasts)
	last := min(best.last, max(now, best.lasts[(len(best.lasts)-1)/2]), math.MaxInt64-maxSkewMillis)
	return period{best.first - maxSkewMillis, last + maxSkewMillis}, true
}

// largestBurst is the most records of one timestamp that working clocks would explain.
func largestBurst(extents []extent, credible period) int64 {
	records, first, last := 0.0, credible.last, credible.first
	for _, e := range extents {
		records += float64(e.records)
		if e.first >= credible.first && e.last <= credible.last && e.last != unknownTime {
			first, last = min(first, e.first), max(last, e.last)
		}
	}
	burst := max(minStuckRecords, minStuckShare*records/float64(len(extents)))
	if last > first {
		burst = max(burst, minStuckMillis*records/float64(last-first))
	}
	return int64(burst)
}

// setClocks applies a survey, and returns the partitions newly found wrong.
func (b *buffer) setClocks(extents []extent, credible period) (wrong []int32) {
	b.mu.Lock()
	defer b.mu.Unlock()
	burst := largestBurst(extents, credible)
	for _, e := range extents {
		c, head := &e.queue.clock, e.queue.head()
		c.judgedTo, c.credible, c.lastTime, c.stuckFrom = e.end, credible, e.last, burst
		if head != nil && head.Timestamp >= 0 && !c.trusts(head) && !c.reported {
			c.reported, wrong = true, append(wrong, e.queue.partition)
		}
	}
	slices.Sort(wrong)
	return wrong
}
