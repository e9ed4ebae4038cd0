package group

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/engine"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/monitor"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/iterate"
)

// leaveTimeout bounds the request to leave the group, which only hastens a takeover.
const leaveTimeout = time.Second

var errEndReached = errors.New("the group has read to the end")

// A Host is the process around a member. It reads the topic and writes to the sink.
type Host interface {
	// RunShard reads a partition until ctx ends, and then has until cleanup ends to save it.
	RunShard(ctx, cleanup context.Context, shard *Shard) error
	// FindFeatures reads up to the topic's first sample, and sets Partition, Rank and Start.
	FindFeatures(ctx context.Context, from ingest.State) (*Features, error)
	// LastSequence returns the highest sequence in the sink, or 0.
	LastSequence(ctx context.Context) uint64
	Publish(ctx context.Context, it *iterate.Iterate) error
	// Cleanup returns a context for the last writes, which ends a little after ctx does.
	Cleanup(ctx context.Context) (context.Context, context.CancelFunc)
}

// MemberOptions are all required. CheckNew is as in [Options].
type MemberOptions struct {
	Config   *config.Run
	Spec     model.Spec
	Client   *kafkaconn.Client
	Host     Host
	Board    *monitor.Board
	Log      *zap.Logger
	CheckNew func(ctx context.Context, emptied bool) error
}

// A Member is a daemon's part in a consumer group. It serves one generation after
// another, with a rebalance between them.
type Member struct {
	options    MemberOptions
	store      *Store
	membership *kafkaconn.Member
	// ends is, under --stop-at-end, what the topic of endsID held at the start.
	ends   map[int32]kafkaconn.Span
	endsID kafkaconn.TopicID

	// assignment is nil during a rebalance, and merged until there has been a merge.
	assignment atomic.Pointer[kafkaconn.Assignment]
	merged     atomic.Pointer[Merged]
}

// NewMember opens the group's store and checks the settings against its model. It does not join yet.
func NewMember(ctx context.Context, topic kafkaconn.Topic, o MemberOptions) (*Member, error) {
	c := o.Config
	settings, err := json.Marshal(memberSettings(c, o.Spec))
	if err != nil {
		return nil, err
	}
	m := &Member{options: o, membership: o.Client.NewMember(kafkaconn.MemberOptions{
		Group: c.Group, Topic: topic.Name, SessionTimeout: c.SessionTimeout, Terms: settings, SkipLost: c.Input.OnDataLoss == config.ContinueOnDataLoss,
	})}
	if err := m.findEnds(ctx, topic); err != nil {
		return nil, err
	}
	m.store, err = Open(ctx, o.Client, Options{
		Model: c.Name, Topic: topic.Name, CheckpointTopic: c.CheckpointTopic, Partitions: topic.Partitions(),
		Latest: c.Input.Start == config.Latest, CheckNew: o.CheckNew,
	}, o.Log)
	if err != nil {
		return nil, err
	}
	o.Board.Probe(monitor.Checkpoint, m.store.topic.Health)
	features, err := m.store.Features(ctx, nil)
	if features != nil {
		err = checkModelSettings(c, features)
	}
	if err != nil {
		return nil, err
	}
	merged, err := m.store.Merged(ctx)
	m.follow(merged)
	return m, err
}

// findEnds finds where --stop-at-end stops, unless that is known for this topic.
// It needs every partition's leader, as does getting there.
func (m *Member) findEnds(ctx context.Context, topic kafkaconn.Topic) (err error) {
	if m.options.Config.Input.StopAtEnd && (m.ends == nil || m.endsID != topic.ID) {
		m.endsID = topic.ID
		m.ends, err = m.options.Client.Spans(ctx, topic.Name)
	}
	return err
}

// follow shows a merged state on the board, whoever made it.
func (m *Member) follow(merged *Merged) {
	if merged != nil && m.merged.Swap(merged) != merged && merged.Iterate != nil {
		m.options.Board.Followed(merged.Iterate)
	}
}

// Run serves the group until ctx ends, this member fails or, under --stop-at-end,
// the group's iterate covers the ends. It calls stop before it leaves the group.
func (m *Member) Run(ctx context.Context, stop func()) (err error) {
	defer func() {
		stop()
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), leaveTimeout)
		defer cancel()
		m.membership.Leave(ctx)
	}()
	for err == nil && ctx.Err() == nil {
		var assignment *kafkaconn.Assignment
		if assignment, err = m.membership.Next(ctx); err == nil {
			err = assignment.Hold(ctx, func(held context.Context) error { return m.runGeneration(held, assignment, ctx.Err) })
		}
	}
	switch end := m.Progress(); {
	case !errors.Is(err, errEndReached):
		return explainMismatch(unlessEnded(ctx, err), memberSettings(m.options.Config, m.options.Spec))
	case end.Samples > 0:
		return nil
	case end.Rejected > 0:
		return fmt.Errorf("no record could be used, out of %d", end.Rejected)
	default:
		return errors.New("the input holds no samples")
	}
}

// Progress returns the counts of the last merge seen.
func (m *Member) Progress() engine.Progress {
	if merged := m.merged.Load(); merged != nil {
		return engine.Progress{Samples: merged.Samples, Rejected: merged.Rejected}
	}
	return engine.Progress{}
}

// Partitions returns those that the member owns just now. Any goroutine may call it.
func (m *Member) Partitions() []int32 {
	if assignment := m.assignment.Load(); assignment != nil {
		return assignment.Partitions
	}
	return nil
}

// Health returns why the topic or the group cannot be reached, or nil. Any goroutine may call it.
func (m *Member) Health() error { return m.membership.Health() }

// unlessEnded drops an error that only says that ctx has ended.
func unlessEnded(ctx context.Context, err error) error {
	if errors.Is(err, ctx.Err()) {
		return nil
	}
	return err
}
