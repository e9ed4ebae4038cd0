package sink

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/iterate"
)

// ErrClosed is what [Subscriber.Wait] returns after Close.
var ErrClosed = errors.New("the subscriber is closed")

// SubscribeOptions refine a subscription. The zero value follows every model
// in the topic, silently.
type SubscribeOptions struct {
	// Name follows only the model of that name, or the fleet of that name with
	// all its keys.
	Name string
	// Key follows only that key's model in a fleet.
	Key string
	// OnIterate sees each new iterate in order, beginning with the newest of
	// each model before Subscribe returns. Reading waits for it, and it must
	// not call Close.
	OnIterate func(*iterate.Iterate)
	// OnForget sees the last iterate of a model when a tombstone deletes it, as
	// when a fleet forgets an idle key. It is called as OnIterate is.
	OnForget func(*iterate.Iterate)
	// Logger hears of outages and of records that are not iterates.
	Logger *zap.Logger
}

// Subscriber holds each model's newest iterate, dropping repeats and stale
// ones, and rides out broker faults. It is safe for concurrent use. The
// iterates it hands out are shared, so do not change them.
type Subscriber struct {
	topic    string
	options  SubscribeOptions
	wanted   selection
	reader   *kafkaconn.Reader
	cancel   context.CancelFunc
	warnings rate.Sometimes
	// done is closed when reading has ended, after failure is set.
	done    chan struct{}
	failure error

	mu     sync.Mutex
	latest *iterate.Iterate
	// models goes by name, and keyed has those of fleets by key too.
	models, keyed map[string]*iterate.Iterate
	// changed is closed and replaced whenever latest changes.
	changed chan struct{}
}

// Subscribe finds the newest iterate in a topic, without reading its history,
// and follows it until Close. The topic must exist, but may be empty; ctx
// covers only the start.
//
// To follow all of a fleet it does read the topic through once, and it holds an
// iterate for each key. Give a Name and a Key to follow one cheaply.
func Subscribe(ctx context.Context, cluster Cluster, topic string, options SubscribeOptions) (*Subscriber, error) {
	if options.Logger == nil {
		options.Logger = zap.NewNop()
	}
	client, err := kafkaconn.Connect(ctx, cluster, options.Logger)
	if err != nil {
		return nil, err
	}
	s := &Subscriber{
		topic: topic, options: options, wanted: selection{options.Name, options.Key},
		warnings: rate.Sometimes{First: 1, Interval: 30 * time.Second}, done: make(chan struct{}),
		models: map[string]*iterate.Iterate{}, keyed: map[string]*iterate.Iterate{}, changed: make(chan struct{}),
	}
	start := search{client: client, topic: topic, selection: s.wanted, unreadable: s.unreadable}
	found, err := start.run(ctx)
	if err == nil {
		s.reader, err = client.NewReader(ctx,
			kafkaconn.ReaderOptions{Topic: topic, TopicID: found.topicID, Offsets: found.ends, SkipLost: true})
	}
	if err != nil {
		client.Close()
		return nil, err
	}
	for _, it := range found.iterates {
		s.offer(it)
	}
	ctx, s.cancel = context.WithCancel(context.WithoutCancel(ctx))
	go func() {
		defer close(s.done)
		defer client.Close()
		defer s.reader.Close()
		s.failure = s.follow(ctx, found.topicID)
	}()
	return s, nil
}

// Latest returns the newest iterate, or nil if there is none yet. Of several
// models, it is that of whichever published last. It outlasts a tombstone, so
// once there is an iterate there always is one.
func (s *Subscriber) Latest() *iterate.Iterate {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.latest
}

// ForKey returns the newest iterate of a fleet's key, or nil if the key has none
// or was forgotten. If a topic holds several fleets, subscribe to one by Name.
func (s *Subscriber) ForKey(key string) *iterate.Iterate {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.keyed[key]
}

// Models returns the newest iterate of each model in [Subscriber.Names], in that order.
func (s *Subscriber) Models() []*iterate.Iterate {
	s.mu.Lock()
	models := slices.Collect(maps.Values(s.models))
	s.mu.Unlock()
	slices.SortFunc(models, func(a, b *iterate.Iterate) int { return cmp.Compare(a.Name, b.Name) })
	return models
}

// Wait returns the newest iterate as soon as that is not seen: pass nil to wait
// for the first, and then the last result to wait for the next. A slow caller
// skips to the newest. It fails when ctx or the subscription ends.
func (s *Subscriber) Wait(ctx context.Context, seen *iterate.Iterate) (*iterate.Iterate, error) {
	for {
		s.mu.Lock()
		latest, changed := s.latest, s.changed
		s.mu.Unlock()
		if latest != nil && latest != seen {
			return latest, nil
		}
		select {
		case <-changed:
		case <-s.done:
			if s.Latest() == latest {
				return nil, s.failure
			}
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// Names lists, sorted, the models seen and not forgotten: those in the last
// 32 MiB of each partition at the start, with all of any fleet found there, and
// those that have published since.
func (s *Subscriber) Names() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Sorted(maps.Keys(s.models))
}

// Health returns why Latest may be out of date, or nil: an outage that is being
// ridden out, or the error that ended the subscription.
func (s *Subscriber) Health() error {
	select {
	case <-s.done:
		return s.failure
	default:
		return s.reader.Health()
	}
}

// Close ends the subscription. Latest keeps its answer.
func (s *Subscriber) Close() error {
	s.cancel()
	<-s.done
	return nil
}

func (s *Subscriber) follow(ctx context.Context, topicID kafkaconn.TopicID) error {
	for {
		batch, err := s.reader.Next(ctx)
		if ctx.Err() != nil {
			return ErrClosed
		} else if err != nil {
			return err
		}
		if batch.TopicID != topicID {
			topicID = batch.TopicID
			s.forgetSequences()
		}
		for _, record := range batch.Records {
			s.consider(batch.Partition, record)
		}
		batch.Release()
	}
}

// forgetSequences lets the models of a topic that was created again count afresh.
func (s *Subscriber) forgetSequences() {
	s.mu.Lock()
	defer s.mu.Unlock()
	clear(s.models)
	clear(s.keyed)
}

func (s *Subscriber) consider(partition int32, record kafkaconn.Record) {
	if !s.wanted.concerns(record) {
		return
	}
	if record.Value == nil {
		s.forget(string(record.Key))
		return
	}
	it, err := parseRecord(s.topic, partition, record)
	if err != nil {
		s.unreadable(err)
	} else if s.wanted.admits(it) {
		s.offer(it)
	}
}

func (s *Subscriber) forget(name string) {
	s.mu.Lock()
	last := s.models[name]
	delete(s.models, name)
	if last != nil && s.keyed[last.Key] == last {
		delete(s.keyed, last.Key)
	}
	s.mu.Unlock()

	if last != nil && s.options.OnForget != nil {
		s.options.OnForget(last)
	}
}

func (s *Subscriber) offer(it *iterate.Iterate) {
	s.mu.Lock()
	held := s.models[it.Name]
	fresh := held == nil || it.Sequence > held.Sequence
	if fresh {
		if s.latest != nil && len(it.Features) > 0 && slices.Equal(it.Features, s.latest.Features) {
			it.Features = s.latest.Features // a fleet needs only one copy
		}
		if it.Key != "" {
			s.keyed[it.Key] = it
		}
		s.models[it.Name], s.latest = it, it
		close(s.changed)
		s.changed = make(chan struct{})
	}
	s.mu.Unlock()

	if fresh && s.options.OnIterate != nil {
		s.options.OnIterate(it)
	} else if !fresh && it.Time.After(held.Time) {
		s.warnings.Do(func() {
			s.options.Logger.Warn("dropping a later iterate with an earlier sequence; do two daemons publish under one name?",
				zap.String("name", it.Name), zap.Uint64("sequence", it.Sequence), zap.Uint64("held", held.Sequence))
		})
	}
}

func (s *Subscriber) unreadable(err error) {
	s.warnings.Do(func() { s.options.Logger.Warn("skipping a record that is not an iterate", zap.Error(err)) })
}
