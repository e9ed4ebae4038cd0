package kafkaconn

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"

	"github.com/segmentio/kafka-go"
	"go.uber.org/zap"
)

// outsideGroup is the generation with which a client commits without joining.
// Kafka refuses that while the group has members.
const outsideGroup = -1

// commit tries once to store offsets under a consumer group's name.
func (c *Client) commit(ctx context.Context, group string, generation int32, member, topic string, offsets Offsets) error {
	if len(offsets) == 0 {
		return nil
	}
	var commits []kafka.OffsetCommit
	for partition, offset := range offsets {
		commits = append(commits, kafka.OffsetCommit{Partition: int(partition), Offset: offset})
	}
	response, err := c.api.OffsetCommit(ctx, &kafka.OffsetCommitRequest{
		GroupID: group, GenerationID: int(generation), MemberID: member, Topics: map[string][]kafka.OffsetCommit{topic: commits},
	})
	if err != nil {
		return unwrapCall(err)
	}
	for _, partition := range response.Topics[topic] {
		err = cmp.Or(err, partition.Error)
	}
	return refused(err, fmt.Sprintf("commit offsets for group %q", group))
}

// Committed returns the offsets that a group has stored for a topic.
func (c *Client) Committed(ctx context.Context, group, name string) (offsets Offsets, err error) {
	topic, err := c.Topic(ctx, name)
	if err != nil {
		return nil, err
	}
	err = c.retry(ctx, fmt.Sprintf("reading the offsets of group %q", group), func() (err error) {
		offsets, err = c.committed(ctx, group, topic)
		return err
	})
	return offsets, err
}

func (c *Client) committed(ctx context.Context, group string, topic Topic) (Offsets, error) {
	response, err := c.api.OffsetFetch(ctx, &kafka.OffsetFetchRequest{
		GroupID: group, Topics: map[string][]int{topic.Name: partitionNumbers[int](topic)},
	})
	if err != nil {
		return nil, unwrapCall(err)
	}
	offsets, err := Offsets{}, response.Error
	for _, partition := range response.Topics[topic.Name] {
		err = cmp.Or(err, partition.Error)
		if partition.CommittedOffset >= 0 {
			offsets[int32(partition.Partition)] = partition.CommittedOffset
		}
	}
	if errors.Is(err, kafka.GroupIdNotFound) {
		return Offsets{}, nil
	}
	return offsets, refused(err, fmt.Sprintf("read the offsets of group %q", group))
}

// Committer commits offsets in the background, for lag monitors. Reading never
// depends on them, so a failure is logged and holds nothing up.
type Committer struct {
	client       *Client
	group, topic string
	cancel       context.CancelFunc
	wake, done   chan struct{}

	mu     sync.Mutex
	latest Offsets
	closed bool
}

// NewCommitter starts a Committer, which must be closed.
func (c *Client) NewCommitter(group, topic string) *Committer {
	ctx, cancel := context.WithCancel(context.Background())
	committer := &Committer{
		client: c, group: group, topic: topic,
		cancel: cancel, wake: make(chan struct{}, 1), done: make(chan struct{}),
	}
	go committer.run(ctx)
	return committer
}

// Set replaces the offsets to commit. It copies them and does not block.
func (c *Committer) Set(offsets Offsets) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.closed {
		c.latest = maps.Clone(offsets)
		signal(c.wake)
	}
}

// Close waits for the last commit until ctx ends. A later Set does nothing.
func (c *Committer) Close(ctx context.Context) {
	defer c.cancel()
	defer context.AfterFunc(ctx, c.cancel)()
	c.mu.Lock()
	c.closed = true
	c.mu.Unlock()
	close(c.wake)
	<-c.done
}

func (c *Committer) run(ctx context.Context) {
	defer close(c.done)
	faults := outage{log: c.client.log, activity: fmt.Sprintf("committing offsets for group %q", c.group), grace: 5 * adminGrace}
	warned := false
	for range c.wake {
		err := faults.retry(ctx, func() error {
			c.mu.Lock()
			offsets := c.latest
			c.mu.Unlock()
			return c.client.commit(ctx, c.group, outsideGroup, "", c.topic, offsets)
		})
		if err != nil && !warned {
			c.client.log.Warn("offsets were not committed; only lag monitors are affected", zap.Error(err))
		}
		warned = err != nil
	}
}

// signal fills a channel of capacity one without blocking.
func signal(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
