package kafkaconn

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"sync/atomic"
	"time"

	"github.com/segmentio/kafka-go"
	"go.uber.org/zap"
)

const (
	// outsideGroup is the generation with which a client commits without joining.
	// Kafka refuses that while the group has members.
	outsideGroup = -1
	// commitGrace keeps the election of a new group's coordinator out of the log.
	commitGrace = 10 * time.Second
)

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
func (c *Client) Committed(ctx context.Context, group, name string) (Offsets, error) {
	topic, err := c.Topic(ctx, name)
	if err != nil {
		return nil, err
	}
	request := &kafka.OffsetFetchRequest{GroupID: group, Topics: map[string][]int{name: partitionNumbers[int](topic)}}
	offsets := Offsets{}
	return offsets, c.retry(ctx, fmt.Sprintf("reading the offsets of group %q", group), func() error {
		clear(offsets)
		response, err := c.api.OffsetFetch(ctx, request)
		if err != nil {
			return unwrapCall(err)
		}
		err = response.Error
		for _, partition := range response.Topics[name] {
			err = cmp.Or(err, partition.Error)
			if partition.CommittedOffset >= 0 {
				offsets[int32(partition.Partition)] = partition.CommittedOffset
			}
		}
		if errors.Is(err, kafka.GroupIdNotFound) {
			clear(offsets)
			return nil
		}
		return refused(err, fmt.Sprintf("read the offsets of group %q", group))
	})
}

// Committer commits offsets in the background, for lag monitors. Reading never
// depends on them, so a failure is logged and holds nothing up.
type Committer struct {
	latest atomic.Pointer[Offsets]
	// changed wakes the goroutine, and closing makes it commit what is left and end.
	changed, closing, done chan struct{}
	cancel                 context.CancelFunc
}

// NewCommitter starts a Committer, which must be closed.
func (c *Client) NewCommitter(group, topic string) *Committer {
	ctx, cancel := context.WithCancel(context.Background())
	committer := &Committer{changed: make(chan struct{}, 1), closing: make(chan struct{}), done: make(chan struct{}), cancel: cancel}
	go committer.run(ctx, c, group, topic)
	return committer
}

// Set replaces the offsets to commit. It copies them and does not block.
func (c *Committer) Set(offsets Offsets) {
	c.latest.Store(new(maps.Clone(offsets)))
	signal(c.changed)
}

// Close waits for the last commit until ctx ends. A later Set does nothing.
func (c *Committer) Close(ctx context.Context) {
	defer c.cancel()
	defer context.AfterFunc(ctx, c.cancel)()
	close(c.closing)
	<-c.done
}

func (c *Committer) run(ctx context.Context, client *Client, group, topic string) {
	defer close(c.done)
	faults := outage{log: client.log, activity: fmt.Sprintf("committing offsets for group %q", group), grace: commitGrace}
	for warned := false; ; {
		select {
		case <-c.changed:
		case <-c.closing:
			if len(c.changed) == 0 {
				return
			}
			<-c.changed
		}
		err := faults.retry(ctx, func() error { return client.commit(ctx, group, outsideGroup, "", topic, *c.latest.Load()) })
		if err != nil && !warned {
			client.log.Warn("offsets were not committed; only lag monitors are affected", zap.Error(err))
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
