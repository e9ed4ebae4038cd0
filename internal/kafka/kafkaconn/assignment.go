package kafkaconn

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/consumer"
	"golang.org/x/sync/errgroup"
)

const (
	// A member hears of a rebalance at its next heartbeat, so they are frequent.
	heartbeatInterval = 250 * time.Millisecond
	heartbeatVersion  = 4
)

// Assignment is a member's partitions between two rebalances.
type Assignment struct {
	Generation int32
	// Partitions is in increasing order, and may be empty.
	Partitions []int32
	// Topic is the topic as it was then.
	Topic Topic

	member   *Member
	memberID string
	// coordinator is empty after a failed heartbeat, since it may have moved.
	coordinator string
	// answered is when the last heartbeat that the coordinator answered was sent.
	answered atomic.Pointer[time.Time]
}

func (m *Member) newAssignment(coordinator string, generation int32, encoded []byte) (*Assignment, error) {
	var assigned consumer.Assignment
	if len(encoded) > 0 {
		if err := protocol.Unmarshal(encoded, subscriptionVersion, &assigned); err != nil {
			return nil, errMalformed
		}
	}
	a := &Assignment{Generation: generation, Topic: m.topic, member: m, memberID: m.id, coordinator: coordinator}
	a.answered.Store(new(time.Now()))
	for _, share := range assigned.AssignedPartitions {
		a.Partitions = append(a.Partitions, share.Partitions...)
	}
	// The leader may have seen a larger topic. Whichever of the two is behind
	// will notice the change, and join again.
	a.Partitions = slices.DeleteFunc(a.Partitions, func(partition int32) bool { return int(partition) >= a.Topic.Partitions() })
	slices.Sort(a.Partitions)
	return a, nil
}

// Hold runs work with a context that also ends when the partitions are revoked
// or the topic changes. The member stays in the group until work returns, and
// a rebalance waits for that. Afterwards the member must call Next or Leave.
func (a *Assignment) Hold(ctx context.Context, work func(context.Context) error) error {
	held, revoke := context.WithCancel(ctx)
	defer revoke()
	working, finish := context.WithCancel(context.WithoutCancel(ctx))
	defer finish()
	var keeping errgroup.Group
	keeping.Go(func() error {
		defer revoke()
		return a.watchTopic(held)
	})
	keeping.Go(func() error {
		defer revoke()
		return a.sendHeartbeats(working, revoke)
	})
	err := work(held)
	finish()
	return cmp.Or(err, keeping.Wait())
}

// sendHeartbeats calls revoke when a rebalance begins. It returns when ctx
// ends, or when the group has gone on without this member or may have.
func (a *Assignment) sendHeartbeats(ctx context.Context, revoke func()) error {
	m := a.member
	for sleep(ctx, heartbeatInterval) {
		sent := time.Now()
		err := a.heartbeat(ctx)
		if errors.Is(err, kafka.RebalanceInProgress) {
			revoke()
			err = nil
		}
		switch {
		case ctx.Err() != nil, m.mustJoinAgain(err):
			return nil //nolint:nilerr // joining again cures it
		case isPermanent(err):
			return err
		case err == nil:
			a.answered.Store(&sent)
		default:
			a.coordinator = ""
		}
		m.membership.note(err)
		if a.Lapsed() {
			return nil
		}
	}
	return nil
}

// Lapsed reports that the coordinator has been silent for a whole session, as after a pause
// of the process, so that the partitions may have other owners. Any goroutine may call it.
func (a *Assignment) Lapsed() bool {
	return time.Since(*a.answered.Load()) > a.member.options.SessionTimeout
}

// heartbeat gives up on a silent coordinator while there is time to find its successor.
func (a *Assignment) heartbeat(ctx context.Context) (err error) {
	m := a.member
	ctx, cancel := context.WithTimeout(ctx, m.options.SessionTimeout/2)
	defer cancel()
	if a.coordinator == "" {
		a.coordinator, err = m.client.coordinator(ctx, m.options.Group)
		if err != nil {
			return err
		}
	}
	response, err := askKmsg[*kmsg.HeartbeatResponse](ctx, m.client, a.coordinator,
		&kmsg.HeartbeatRequest{Version: heartbeatVersion, Group: m.options.Group, Generation: a.Generation, MemberID: a.memberID})
	if err != nil {
		return err
	}
	return refusal(response.ErrorCode, fmt.Sprintf("keep a member in group %q", m.options.Group))
}

// watchTopic returns when ctx ends, or the partitions must be dealt again.
// Every member then joins again, and the leader's joining starts the rebalance.
func (a *Assignment) watchTopic(ctx context.Context) error {
	m := a.member
	for !a.differs(m.topic) && sleep(ctx, refreshInterval) {
		if err := m.source.retry(ctx, func() error { return m.lookUp(ctx) }); isPermanent(err) {
			return err
		}
	}
	return nil
}

func (a *Assignment) differs(topic Topic) bool {
	return topic.ID.differs(a.Topic.ID) || topic.Partitions() != a.Topic.Partitions()
}

// Outdated reports whether the topic has been deleted, replaced or resized, so
// that the partitions may not exist.
func (a *Assignment) Outdated(ctx context.Context) bool {
	topic, err := a.member.client.lookUp(ctx, a.Topic.Name)
	return isMissing(err) || err == nil && a.differs(topic)
}

// Commit stores offsets under the group's name, for lag monitors. It tries once.
func (a *Assignment) Commit(ctx context.Context, offsets Offsets) error {
	return a.member.client.commit(ctx, a.member.options.Group, a.Generation, a.memberID, a.Topic.Name, offsets)
}
