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

// layout is a topic's new state, with the spans of the partitions new to the reader.
type layout struct {
	topic Topic
	added map[int32]Span
}

// run returns nil when reading is complete or ctx ends.
func (s *supervisor) run(ctx context.Context) error {
	for {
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
func (s *supervisor) read(ctx context.Context) (next layout, err error) {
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
		if c.next >= c.stop {
			continue
		}
		leader, err := s.topic.leader(c.partition)
		if err != nil {
			c.pauses.next() // so that its next fetch reports the recovery
			s.reader.noteFault(c.partition, err)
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
func (s *supervisor) watch(ctx context.Context) (layout, error) {
	var missingSince time.Time
	for s.awaitRefresh(ctx) {
		next, err := s.inspect(ctx)
		switch {
		case errors.Is(err, errLayoutChanged), isPermanent(err):
			return next, err
		case !isMissing(err):
			missingSince = time.Time{}
			s.refreshEnds(ctx)
		case missingSince.IsZero():
			missingSince = time.Now()
		case time.Since(missingSince) > missingGrace && !s.reader.options.SkipLost:
			return next, err
		}
	}
	return layout{}, nil
}

// refreshEnds keeps the lag true while a full queue stops the fetches that
// would otherwise bring the end offsets.
func (s *supervisor) refreshEnds(ctx context.Context) {
	if len(s.reader.batches) < cap(s.reader.batches) {
		return
	}
	spans, _ := s.reader.client.listSpans(ctx, s.topic, slices.Collect(maps.Keys(s.reader.Ends()))) // the next round tries again
	for partition, span := range spans {
		s.reader.noteEnd(partition, span.End)
	}
}

func (s *supervisor) awaitRefresh(ctx context.Context) bool {
	interval := refreshInterval
	if slices.Contains(s.topic.leaders, "") {
		interval /= 6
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

// inspect returns errLayoutChanged, with the new layout, if there is one.
func (s *supervisor) inspect(ctx context.Context) (layout, error) {
	client, options := s.reader.client, s.reader.options
	topic, err := client.lookUp(ctx, s.topic.Name)
	if err != nil {
		return layout{}, err
	}
	var added []int32
	switch {
	case topic.ID.differs(s.topic.ID):
		if added = options.Partitions; added == nil {
			added = topic.allPartitions()
		}
	case slices.Equal(topic.leaders, s.topic.leaders):
		return layout{}, nil
	case options.Partitions == nil && !options.StopAtEnd && topic.Partitions() > len(s.cursors):
		added = topic.allPartitions()[len(s.cursors):]
	}
	spans, err := client.listSpans(ctx, topic, added)
	if err != nil {
		return layout{}, err
	}
	return layout{topic, spans}, errLayoutChanged
}

func (s *supervisor) adopt(ctx context.Context, next layout) error {
	if next.topic.ID.differs(s.topic.ID) {
		if err := s.reader.lose(s.deletion(true)); err != nil {
			return err
		}
		s.forgetPartitions()
	} else if len(next.added) > 0 {
		s.reader.client.log.Info("the topic has new partitions",
			zap.String("topic", s.topic.Name), zap.Int("partitions", next.topic.Partitions()))
	}
	s.topic = next.topic
	for partition, span := range next.added {
		c := s.reader.newCursor(partition, span)
		s.cursors = append(s.cursors, c)
		// An empty batch announces the position, even if no record ever comes.
		c.next = -1
		s.reader.emit(ctx, c, newBatch(s.topic.ID, partition, span.Start, nil))
	}
	return nil
}

func (s *supervisor) forgetPartitions() {
	for _, c := range s.cursors {
		s.reader.noteFault(c.partition, nil)
	}
	s.cursors = nil
	s.reader.mu.Lock()
	defer s.reader.mu.Unlock()
	clear(s.reader.ends)
}

// deletion describes what went with the topic, as far as that was seen.
func (s *supervisor) deletion(recreated bool) *LostError {
	loss := &LostError{Topic: s.topic.Name, Deleted: true, Recreated: recreated}
	ends := s.reader.Ends()
	for _, c := range s.cursors {
		if end := ends[c.partition]; end > c.next {
			loss.Gaps = append(loss.Gaps, Gap{c.partition, c.next, end})
		}
	}
	return loss
}
