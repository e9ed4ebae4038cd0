package kafkaconn

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/consumer"
	"github.com/segmentio/kafka-go/protocol/joingroup"
	"github.com/segmentio/kafka-go/protocol/syncgroup"

	"github.com/streamopt/streamopt/internal/option"
)

const (
	// rebalanceTimeout is how long the coordinator waits for a live member to join again.
	rebalanceTimeout = 30 * time.Second
	// describePatience covers a rebalance, during which a broker hides the members' settings.
	describePatience = 5 * time.Second
	// protocolType makes Kafka's tools show the group as one of consumers.
	protocolType = "consumer"
	// subscriptionVersion is that of subscriptions and assignments. Reading any
	// later one as this passes over the fields that were added at its end.
	subscriptionVersion = 0
)

// MemberOptions say how to take part in a consumer group.
type MemberOptions struct {
	Group, Topic string
	// SessionTimeout is how long a silent member keeps its partitions.
	SessionTimeout time.Duration
	// Settings must be the same for all members. The broker enforces that, since
	// their hash names the group's protocol.
	Settings []byte
	// SkipLost waits for a deleted topic to come back, in place of failing with a [*LostError].
	SkipLost bool
}

// SettingsError says that a group's members hold other settings.
type SettingsError struct {
	Group string
	// Theirs is nil if the broker would not tell.
	Theirs []byte
}

func (e *SettingsError) Error() string {
	return fmt.Sprintf("group %q has members with other settings, or of another program", e.Group)
}

// Member is a place in a consumer group. It serves one goroutine, except for Health.
type Member struct {
	client  *Client
	options MemberOptions
	// id is empty until the coordinator has given one.
	id string
	// topic is the topic as last seen.
	topic  Topic
	absent absence

	membership, source outage
}

// NewMember returns a member that joins at its first Next. It must Leave.
func (c *Client) NewMember(options MemberOptions) *Member {
	return &Member{
		client: c, options: options,
		membership: outage{log: c.log, activity: fmt.Sprintf("taking part in group %q", options.Group), grace: adminGrace},
		source:     outage{log: c.log, activity: fmt.Sprintf("looking up topic %q", options.Topic)},
	}
}

// Next joins the group, and waits for the member's next assignment. Other settings
// in the group give a [*SettingsError].
func (m *Member) Next(ctx context.Context) (assignment *Assignment, err error) {
	err = m.membership.retry(ctx, func() error {
		for {
			if err := m.source.retry(ctx, func() error { return m.lookUp(ctx) }); err != nil {
				return err
			}
			assignment, err = m.join(ctx)
			if !m.mustJoinAgain(err) {
				return m.explain(ctx, err)
			}
		}
	})
	return assignment, err
}

// mustJoinAgain recognises the answers that are a normal part of a rebalance.
func (m *Member) mustJoinAgain(err error) bool {
	code, _ := errors.AsType[kafka.Error](err)
	if code == kafka.UnknownMemberId {
		m.id = ""
	}
	return slices.Contains([]kafka.Error{kafka.RebalanceInProgress, kafka.IllegalGeneration, kafka.UnknownMemberId, kafka.MemberIDRequired}, code)
}

// explain makes final the refusals that waiting will not cure.
func (m *Member) explain(ctx context.Context, err error) error {
	switch code, _ := errors.AsType[kafka.Error](err); code {
	case kafka.InconsistentGroupProtocol:
		return permanent(&SettingsError{m.options.Group, m.othersSettings(ctx)})
	case kafka.InvalidSessionTimeout:
		return permanent(fmt.Errorf("the brokers refuse a %s of %s: it must lie between their group.min.session.timeout.ms "+
			"(usually 6 s) and group.max.session.timeout.ms", option.SessionTimeout, m.options.SessionTimeout))
	case kafka.GroupMaxSizeReached:
		return permanent(err)
	default:
		return err
	}
}

// join tries once to take part in a rebalance.
func (m *Member) join(ctx context.Context) (*Assignment, error) {
	o, action := m.options, fmt.Sprintf("admit a member to group %q", m.options.Group)
	coordinator, err := m.client.coordinator(ctx, o.Group)
	if err != nil {
		return nil, err
	}
	subscription, err := protocol.Marshal(subscriptionVersion, consumer.Subscription{Topics: []string{o.Topic}, UserData: o.Settings})
	if err != nil {
		return nil, err
	}
	sum := sha256.Sum256(o.Settings)
	name := fmt.Sprintf("%s-%x", clientID, sum[:8])
	joined, err := ask[*joingroup.Response](ctx, m.client, coordinator, &joingroup.Request{
		GroupID: o.Group, MemberID: m.id, ProtocolType: protocolType, Protocols: []joingroup.RequestProtocol{{Name: name, Metadata: subscription}},
		SessionTimeoutMS: int32(o.SessionTimeout.Milliseconds()), RebalanceTimeoutMS: int32(rebalanceTimeout.Milliseconds()),
	})
	if err != nil {
		return nil, fmt.Errorf("the rebalance has not ended: %w", err)
	}
	m.id = cmp.Or(joined.MemberID, m.id)
	if err := refusal(joined.ErrorCode, action); err != nil {
		return nil, err
	}
	dealt, err := m.deal(joined.Members)
	if err != nil {
		return nil, err
	}
	synced, err := ask[*syncgroup.Response](ctx, m.client, coordinator, &syncgroup.Request{
		GroupID: o.Group, GenerationID: joined.GenerationID, MemberID: m.id, ProtocolType: protocolType, ProtocolName: name, Assignments: dealt,
	})
	if err != nil {
		return nil, err
	}
	if err := refusal(synced.ErrorCode, action); err != nil {
		return nil, err
	}
	return m.newAssignment(coordinator, joined.GenerationID, synced.Assignments)
}

// deal hands the partitions round the members. Only the group's leader is told of any.
func (m *Member) deal(members []joingroup.ResponseMember) (dealt []syncgroup.RequestAssignment, err error) {
	slices.SortFunc(members, func(a, b joingroup.ResponseMember) int { return cmp.Compare(a.MemberID, b.MemberID) })
	for i, member := range members {
		share := consumer.TopicPartition{Topic: m.options.Topic}
		for partition := i; partition < m.topic.Partitions(); partition += len(members) {
			share.Partitions = append(share.Partitions, int32(partition))
		}
		encoded, err := protocol.Marshal(subscriptionVersion, consumer.Assignment{AssignedPartitions: []consumer.TopicPartition{share}})
		if err != nil {
			return nil, err
		}
		dealt = append(dealt, syncgroup.RequestAssignment{MemberID: member.MemberID, Assignment: encoded})
	}
	return dealt, nil
}

// lookUp asks once about the topic, and never creates it. Unless losses are
// skipped, it fails for good when the topic is gone or replaced.
func (m *Member) lookUp(ctx context.Context) error {
	// A reader also knows how many records were lost, so it has the time to fail first.
	const deletionGrace = 2 * missingGrace
	topic, err := m.client.lookUp(ctx, m.options.Topic)
	if m.absent.note(err) > deletionGrace && !m.options.SkipLost {
		return permanent(&LostError{Topic: m.options.Topic, Deleted: true})
	}
	if err != nil {
		return err
	}
	if topic.ID.differs(m.topic.ID) && !m.options.SkipLost {
		return permanent(&LostError{Topic: topic.Name, Deleted: true, Recreated: true})
	}
	m.topic = topic
	return nil
}

// othersSettings returns the settings of the group's first member, or nil.
func (m *Member) othersSettings(ctx context.Context) []byte {
	ctx, cancel := context.WithTimeout(ctx, m.options.SessionTimeout+describePatience)
	defer cancel()
	for {
		response, err := m.client.api.DescribeGroups(ctx, &kafka.DescribeGroupsRequest{GroupIDs: []string{m.options.Group}})
		if err != nil || len(response.Groups) != 1 || len(response.Groups[0].Members) == 0 {
			return nil
		}
		if subscription := response.Groups[0].Members[0].MemberMetadata; len(subscription.Topics) > 0 {
			return subscription.UserData
		}
		sleep(ctx, heartbeatInterval)
	}
}

// Health returns why the topic or the group cannot be reached just now, or nil.
// Any goroutine may call it.
func (m *Member) Health() error { return cmp.Or(m.source.err(), m.membership.err()) }

// Leave gives the partitions up at once. If that fails, or ctx ends first, the
// broker takes them back after the session timeout.
func (m *Member) Leave(ctx context.Context) {
	if m.id != "" {
		_, _ = m.client.api.LeaveGroup(ctx, &kafka.LeaveGroupRequest{GroupID: m.options.Group, Members: []kafka.LeaveGroupRequestMember{{ID: m.id}}})
	}
}
