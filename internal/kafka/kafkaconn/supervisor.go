package kafkaconn

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"
)

const (
	// refreshInterval bounds how long a new partition goes unnoticed.
	refreshInterval = 3 * time.Second
	// electionInterval replaces it while some partition has no leader.
	electionInterval = 500 * time.Millisecond
	// missingGrace outlasts the moment in which a starting broker knows no topics.
	missingGrace = 3 * time.Second
)

// errLayoutChanged makes the fetchers stop, to be started again on the new layout.
var errLayoutChanged = errors.New("the topic's layout changed")

// supervisor keeps a fetcher running for each broker that leads a partition.
// It touches cursors only while no fetcher runs.
type supervisor struct {
	reader  *Reader
	topic   Topic
	cursors []*cursor
}

// run returns nil when reading is complete or ctx ends.
func (s *supervisor) run(ctx context.Context) error {
	for {
		s.reader.topic.Store(new(s.topic))
		next, err := s.read(ctx)
		if isMissing(err) {
			return s.deletion(false)
		}
		if !errors.Is(err, errLayoutChanged) {
			return err
		}
		if err := s.adopt(ctx, next); err != nil {
			return err
		}
	}
}

// read fetches until every cursor is at its stop, or something changes.
func (s *supervisor) read(ctx context.Context) (next Topic, err error) {
	ctx, finish := context.WithCancel(ctx)
	defer finish()
	fetchers, complete := s.assign()
	var watching errgroup.Group
	watching.Go(func() (err error) {
		defer finish()
		next, err = s.watch(ctx)
		return err
	})
	fetching, fetchCtx := errgroup.WithContext(ctx)
	for _, f := range fetchers {
		fetching.Go(func() error { return f.run(fetchCtx) })
	}
	if err = fetching.Wait(); err != nil || complete {
		finish()
	}
	if watchErr := watching.Wait(); err == nil {
		err = watchErr
	}
	return next, err
}

// assign groups the cursors by leader, and reports whether each has one.
func (s *supervisor) assign() (fetchers map[string]*fetcher, complete bool) {
	fetchers, complete = map[string]*fetcher{}, true
	for _, c := range s.cursors {
		if c.finished() {
			continue
		}
		leader, err := s.topic.leader(c.partition)
		if err != nil {
			s.reader.fail(c, err)
			complete = false
			continue
		}
		if fetchers[leader] == nil {
			fetchers[leader] = &fetcher{reader: s.reader, topic: s.topic, leader: leader}
		}
		fetchers[leader].cursors = append(fetchers[leader].cursors, c)
	}
	return fetchers, complete
}

// watch polls the metadata until the layout changes or ctx ends. Passing
// failures are left for the fetchers to report.
func (s *supervisor) watch(ctx context.Context) (Topic, error) {
	var absent absence
	for s.awaitRefresh(ctx) {
		next, err := s.reader.client.lookUp(ctx, s.topic.Name)
		switch {
		case absent.note(err) > missingGrace && !s.reader.options.SkipLost, isPermanent(err):
			return Topic{}, err
		case err == nil && (next.ID.differs(s.topic.ID) || !slices.Equal(next.leaders, s.topic.leaders) || !slices.Equal(next.epochs, s.topic.epochs)):
			return next, errLayoutChanged
		case !isMissing(err):
			s.refreshEnds(ctx)
			s.reader.restateHealth() // no fetch reminds the log of a partition without a leader
		}
	}
	return Topic{}, nil
}

// refreshEnds keeps the lag true while a full queue stops the fetches that
// would otherwise bring the end offsets.
func (s *supervisor) refreshEnds(ctx context.Context) {
	if !s.reader.buffer.full() {
		return
	}
	spans, _ := s.reader.client.listSpans(ctx, s.topic, slices.Collect(maps.Keys(s.reader.Ends()))) // the next round tries again
	ends := make(Offsets, len(spans))
	for partition, span := range spans {
		ends[partition] = span.End
	}
	s.reader.buffer.noteEnds(ends)
}

func (s *supervisor) awaitRefresh(ctx context.Context) bool {
	interval := refreshInterval
	if slices.Contains(s.topic.leaders, "") {
		interval = electionInterval
	}
	if !sleep(ctx, firstPause) {
		return false
	}
	select {
	case <-s.reader.stale:
	case <-time.After(interval):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

func (s *supervisor) adopt(ctx context.Context, next Topic) error {
	r := s.reader
	var added []int32
	switch {
	case next.ID.differs(s.topic.ID):
		if err := r.lose(s.deletion(true)); err != nil {
			return err
		}
		for _, c := range s.cursors {
			r.mend(c)
		}
		r.buffer.forget(ctx)
		s.cursors, added = nil, r.partitionsOf(next)
	case r.options.Partitions == nil && !r.options.StopAtEnd && next.Partitions() > len(s.cursors):
		r.client.log.Info("the topic has new partitions", zap.String("topic", next.Name), zap.Int("partitions", next.Partitions()))
		added = partitionNumbers[int32](next)[len(s.cursors):]
	}
	for _, c := range s.cursors {
		// A new leader may lack records that the old one gave us.
		if c.epoch != unknownEpoch && !c.finished() && !sameLeader(s.topic, next, c.partition) {
			c.located = false
		}
	}
	for _, partition := range added {
		c := newCursor(partition)
		s.cursors = append(s.cursors, c)
		r.buffer.add(c.queue)
	}
	s.topic = next
	return nil
}

func sameLeader(a, b Topic, partition int32) bool {
	p := int(partition)
	return p < a.Partitions() && p < b.Partitions() && a.leaders[p] == b.leaders[p] && a.epochs[p] == b.epochs[p]
}

// deletion describes what went with the topic, as far as that was seen.
func (s *supervisor) deletion(recreated bool) *LostError {
	loss := &LostError{Topic: s.topic.Name, Deleted: true, Recreated: recreated}
	ends := s.reader.Ends()
	for _, c := range s.cursors {
		if end := ends[c.partition]; c.next != unknownOffset && end > c.next {
			loss.Gaps = append(loss.Gaps, Gap{Partition: c.partition, From: c.next, To: end})
		}
	}
	return loss
}
