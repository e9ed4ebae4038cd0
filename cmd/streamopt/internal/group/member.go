package group

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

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

// Options connect a member to the process around it, which reads the topic
// and writes to the sink. All are required.
type Options struct {
	Config *config.Run
	Spec   model.Spec
	Client *kafkaconn.Client
	Board  *monitor.Board
	Log    *zap.Logger

	// RunShard reads a partition until ctx ends, and then has until cleanup ends to save it.
	RunShard func(ctx, cleanup context.Context, shard *Shard) error
	// FindFeatures reads up to the topic's first sample, and sets Partition, Rank and Start.
	FindFeatures func(ctx context.Context, from ingest.State) (*Features, error)
	// LastSequence returns the highest sequence in the sink, or 0.
	LastSequence func(context.Context) uint64
	Publish      func(context.Context, *iterate.Iterate) error
	// Cleanup returns a context for the last writes, which ends a little after the given one.
	Cleanup func(context.Context) (context.Context, context.CancelFunc)
	// CheckNew may refuse to begin the model. It is asked when the checkpoint topic
	// holds nothing of it and has lost records; emptied says that it lost all.
	CheckNew func(ctx context.Context, emptied bool) error
}

// A Member is a daemon's part in a consumer group. It serves one generation after
// another, with a rebalance between them.
type Member struct {
	options    Options
	store      *Store
	membership *kafkaconn.Member
	// ends is, under --stop-at-end, what the topic of endsID held at the start.
	ends   map[int32]kafkaconn.Span
	endsID kafkaconn.TopicID

	// assignment is nil during a rebalance, and merged is empty until there has been a merge.
	assignment atomic.Pointer[kafkaconn.Assignment]
	merged     atomic.Pointer[Merged]
}

// NewMember opens the group's store and checks the settings against its model. It does not join yet.
func NewMember(ctx context.Context, topic kafkaconn.Topic, o Options) (*Member, error) {
	c := o.Config
	settings, err := json.Marshal(memberSettings(c, o.Spec))
	if err != nil {
		return nil, err
	}
	m := &Member{options: o, membership: o.Client.NewMember(kafkaconn.MemberOptions{
		Group: c.Group, Topic: topic.Name, SessionTimeout: c.SessionTimeout, Settings: settings, SkipLost: c.Input.OnDataLoss == config.ContinueOnDataLoss,
	})}
	m.merged.Store(new(Merged))
	if err := m.findEnds(ctx, topic); err != nil {
		return nil, err
	}
	m.store, err = openStore(ctx, o, topic.Partitions())
	if err != nil {
		return nil, err
	}
	features, err := m.store.Features(ctx, nil)
	if features != nil {
		err = checkModelSettings(c, features)
	}
	if err != nil {
		return nil, err
	}
	merged, err := m.store.Merged(ctx)
	if err != nil {
		return nil, err
	}
	m.follow(merged)
	return m, m.beginFleet(ctx)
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
	switch end := m.Merged(); {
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

// Merged returns the last merged state seen, or an empty one.
func (m *Member) Merged() *Merged { return m.merged.Load() }

// Probe returns the member's faults, and a lag of 0 for each partition that it
// owns just now. Any goroutine may call it.
func (m *Member) Probe() monitor.Probe {
	p := monitor.Probe{
		Lag: map[int32]int64{}, Faults: map[monitor.Part]error{monitor.Source: m.membership.Health(), monitor.Checkpoint: m.store.topic.Health()},
	}
	if assignment := m.assignment.Load(); assignment != nil {
		for _, partition := range assignment.Partitions {
			p.Lag[partition] = 0
		}
	}
	return p
}

// unlessEnded drops an error that only says that ctx has ended.
func unlessEnded(ctx context.Context, err error) error {
	if errors.Is(err, ctx.Err()) {
		return nil
	}
	return err
}
