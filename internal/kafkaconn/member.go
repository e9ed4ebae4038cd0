package kafkaconn

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/consumer"
	"github.com/segmentio/kafka-go/protocol/describegroups"
)

const (
	// A member hears of a rebalance at its next heartbeat, so they are frequent.
	heartbeatInterval = 250 * time.Millisecond
	rejoinPause       = 250 * time.Millisecond
	// describePatience covers a rebalance, during which a broker hides the members' terms.
	describePatience = 5 * time.Second
)

// MemberOptions say how to take part in a consumer group.
type MemberOptions struct {
	Group, Topic string
	// SessionTimeout is how long a silent member keeps its partitions.
	SessionTimeout time.Duration
	// Terms must be the same for all members. The broker enforces that, since
	// their hash names the group's protocol.
	Terms []byte
}

// TermsError says that a group's members hold other terms.
type TermsError struct {
	Group string
	// Theirs is nil if the broker would not tell.
	Theirs []byte
}

func (e *TermsError) Error() string {
	return fmt.Sprintf("group %q has members with other settings, or of another program", e.Group)
}

// Member is a place in a consumer group, kept by kafka-go's ConsumerGroup.
type Member struct {
	client  *Client
	options MemberOptions
	group   *kafka.ConsumerGroup
	health  outage
	// hangUp closes the group's connections, which kafka-go would wait on.
	hangUp context.CancelFunc
}

// NewMember begins to join a group. The member must Leave.
func (c *Client) NewMember(options MemberOptions) (*Member, error) {
	connected, hangUp := context.WithCancel(context.Background())
	group, err := kafka.NewConsumerGroup(kafka.ConsumerGroupConfig{
		ID: options.Group, Topics: []string{options.Topic}, Brokers: c.config.addresses(),
		Dialer: &kafka.Dialer{ClientID: clientID, DialFunc: func(_ context.Context, _, address string) (net.Conn, error) {
			return c.lend(connected, address)
		}},
		GroupBalancers: []kafka.GroupBalancer{balancer{terms: options.Terms}},
		SessionTimeout: options.SessionTimeout, HeartbeatInterval: heartbeatInterval, JoinGroupBackoff: rejoinPause,
		WatchPartitionChanges: true, PartitionWatchInterval: refreshInterval,
	})
	if err != nil {
		hangUp()
		return nil, err
	}
	return &Member{
		client: c, options: options, group: group, hangUp: hangUp,
		health: outage{log: c.log, activity: fmt.Sprintf("joining group %q", options.Group), grace: adminGrace},
	}, nil
}

// balancer deals the partitions round the members.
type balancer struct {
	kafka.RoundRobinGroupBalancer
	terms []byte
}

func (b balancer) ProtocolName() string {
	sum := sha256.Sum256(b.terms)
	return fmt.Sprintf("%s-%x", clientID, sum[:8])
}

func (b balancer) UserData() ([]byte, error) { return b.terms, nil }

// lend gives kafka-go a connection that has passed TLS and SASL, and that closes with ctx.
func (c *Client) lend(ctx context.Context, address string) (net.Conn, error) {
	connection, err := c.config.dial(ctx, address)
	if err != nil {
		return nil, &brokerError{address, err}
	}
	socket := connection.socket.Conn
	_ = socket.SetDeadline(time.Time{}) // a closed socket fails at its first use
	return lentConn{socket, connection.close, context.AfterFunc(ctx, connection.close)}, nil
}

type lentConn struct {
	net.Conn
	drop   func()
	forget func() bool
}

func (c lentConn) Close() error {
	c.forget()
	c.drop()
	return nil
}

// Next waits for the member's next assignment. Other terms in the group give a [*TermsError].
func (m *Member) Next(ctx context.Context) (*Assignment, error) {
	for {
		generation, err := m.group.Next(ctx)
		switch code, _ := errors.AsType[kafka.Error](err); {
		case err == nil:
			m.health.note(nil)
			return m.newAssignment(generation), nil
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case code == kafka.InconsistentGroupProtocol:
			return nil, &TermsError{m.options.Group, m.othersTerms(ctx)}
		case code == kafka.InvalidSessionTimeout:
			return nil, fmt.Errorf("the brokers refuse a --session-timeout of %s: it must lie between their group.min.session.timeout.ms "+
				"(usually 6 s) and group.max.session.timeout.ms", m.options.SessionTimeout)
		case code == kafka.GroupAuthorizationFailed, code == kafka.TopicAuthorizationFailed,
			code == kafka.InvalidGroupId, code == kafka.GroupMaxSizeReached:
			return nil, refusal(int16(code), fmt.Sprintf("admit a member to group %q", m.options.Group), "")
		case code != kafka.RebalanceInProgress && code != kafka.UnknownMemberId:
			m.health.note(err)
		}
	}
}

func (m *Member) othersTerms(ctx context.Context) []byte {
	ctx, cancel := context.WithTimeout(ctx, m.options.SessionTimeout+describePatience)
	defer cancel()
	for {
		members, err := m.describe(ctx)
		if err != nil || len(members) == 0 {
			return nil
		}
		var subscription consumer.Subscription
		if metadata := members[0].MemberMetadata; len(metadata) > 0 {
			_ = protocol.Unmarshal(metadata, 0, &subscription) // another program's has no terms
			return subscription.UserData
		}
		sleep(ctx, rejoinPause)
	}
}

func (m *Member) describe(ctx context.Context) ([]describegroups.ResponseGroupMember, error) {
	coordinator, err := m.client.coordinator(ctx, m.options.Group)
	if err != nil {
		return nil, err
	}
	response, err := ask[*describegroups.Response](ctx, m.client, coordinator, &describegroups.Request{Groups: []string{m.options.Group}})
	if err != nil || len(response.Groups) != 1 {
		return nil, err
	}
	return response.Groups[0].Members, nil
}

// Health returns why joining is being retried, or nil.
func (m *Member) Health() error { return m.health.err() }

// Leave gives the partitions up at once. If ctx ends first, the broker takes
// them back after the session timeout.
func (m *Member) Leave(ctx context.Context) {
	defer m.hangUp()
	defer context.AfterFunc(ctx, m.hangUp)()
	_ = m.group.Close() // it never fails
}

// Assignment is a member's partitions between two rebalances.
type Assignment struct {
	Generation int32
	// Partitions is in increasing order, and may be empty.
	Partitions []int32

	topic      string
	generation *kafka.Generation
}

func (m *Member) newAssignment(generation *kafka.Generation) *Assignment {
	a := &Assignment{Generation: generation.ID, topic: m.options.Topic, generation: generation}
	for _, assigned := range generation.Assignments[a.topic] {
		a.Partitions = append(a.Partitions, int32(assigned.ID))
	}
	slices.Sort(a.Partitions)
	return a
}

// Hold runs work with a context that also ends when the partitions are revoked.
// The rebalance waits for work to return, up to the session timeout. If work
// returns before they are revoked, the member must Leave.
func (a *Assignment) Hold(ctx context.Context, work func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	returned := make(chan struct{})
	defer close(returned)
	a.generation.Start(func(generation context.Context) {
		// Returning sooner would make a member that is about to leave join again.
		<-generation.Done()
		cancel()
		<-returned
	})
	return work(ctx)
}

// Commit stores offsets under the group's name, for lag monitors. It tries once.
func (a *Assignment) Commit(offsets Offsets) error {
	committed := make(map[int]int64, len(offsets))
	for partition, offset := range offsets {
		committed[int(partition)] = offset
	}
	return a.generation.CommitOffsets(map[string]map[int]int64{a.topic: committed})
}
