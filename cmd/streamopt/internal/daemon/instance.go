package daemon

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/group"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/monitor"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
)

// leavePatience bounds the farewell to the group, which only hastens a takeover.
const leavePatience = time.Second

// An instance is a daemon's part in a consumer group. It serves one term after
// another, with a rebalance between them.
type instance struct {
	*Daemon
	client *kafkaconn.Client
	store  *group.Store
	// goal is, under --stop-at-end, what the topic of goalID held at the start.
	goal   map[int32]kafkaconn.Span
	goalID kafkaconn.TopicID

	term   atomic.Pointer[term]
	merged atomic.Pointer[group.Merged]
}

// openInstance checks the settings against the group's model. It does not join yet.
func (d *Daemon) openInstance(ctx context.Context) (err error) {
	c, in := d.config, &instance{Daemon: d}
	if err := d.serve(); err != nil {
		return err
	}
	if in.client, err = kafkaconn.Connect(ctx, settings.Cluster(c.Cluster), d.log); err != nil {
		return err
	}
	d.closers = append(d.closers, closerFunc(in.client.Close))
	// The source comes first, so that a mistyped topic creates none.
	topic, err := in.client.Topic(ctx, c.Input.Topic)
	if err != nil {
		return err
	}
	if err := in.setGoal(ctx, topic); err != nil {
		return err
	}
	if err := d.outputs.open(ctx, c); err != nil {
		return err
	}
	if in.store, err = group.Open(ctx, in.client, group.Options{
		Model: c.Name, Topic: c.Input.Topic, CheckpointTopic: c.CheckpointTopic, Partitions: topic.Partitions(), Latest: c.Input.Start == config.Latest,
		CheckNew: d.checkModelIsNew,
	}, d.log); err != nil {
		return err
	}
	if err := in.prepareModels(ctx, topic.Partitions()); err != nil {
		return err
	}
	d.board.Probe(monitor.Checkpoint, in.store.Health)
	d.board.TrackLag(func() map[int32]int64 { return in.term.Load().lag() })
	d.instance = in
	return nil
}

// setGoal finds where --stop-at-end stops, unless that is known for this topic.
// It needs every partition's leader, as does reaching the goal.
func (in *instance) setGoal(ctx context.Context, topic kafkaconn.Topic) (err error) {
	if in.config.Input.StopAtEnd && (in.goal == nil || in.goalID != topic.ID) {
		in.goalID = topic.ID
		in.goal, err = in.client.Spans(ctx, topic.Name)
	}
	return err
}

type closerFunc func()

func (f closerFunc) Close() error {
	f()
	return nil
}

func (in *instance) prepareModels(ctx context.Context, partitions int) error {
	features, err := in.store.Features(ctx, nil)
	if err == nil && features != nil {
		err = checkLastingTerms(in.config, features)
	}
	if err != nil {
		return err
	}
	merged, err := in.store.Merged(ctx)
	if err != nil {
		return err
	}
	if err := in.models.prepare(merged != nil && merged.Samples > 0); err != nil {
		return err
	}
	if start := in.models.start; start != nil {
		start.Samples /= uint64(partitions) // every partition brings its share
	}
	in.follow(merged)
	return nil
}

// follow shows a merged state on the board, whoever made it.
func (in *instance) follow(merged *group.Merged) {
	if merged != nil && in.merged.Swap(merged) != merged && merged.Iterate != nil {
		in.board.Followed(merged.Iterate)
	}
}

// run serves the group until ctx ends, this instance fails or, under
// --stop-at-end, the group's iterate covers the goal.
func (in *instance) run(ctx context.Context, stop func()) error {
	c, terms := in.config, liveTerms(in.config, in.models.spec)
	encoded, err := json.Marshal(terms)
	if err != nil {
		return err
	}
	member := in.client.NewMember(kafkaconn.MemberOptions{
		Group: c.Group, Topic: c.Input.Topic, SessionTimeout: c.SessionTimeout, Terms: encoded,
		SkipLost: c.Input.OnDataLoss == config.ContinueOnDataLoss,
	})
	defer func() {
		stop()
		farewell, cancel := context.WithTimeout(context.WithoutCancel(ctx), leavePatience)
		defer cancel()
		member.Leave(farewell)
	}()
	in.board.Probe(monitor.Source, func() error { return cmp.Or(member.Health(), in.term.Load().health()) })

	for err == nil && ctx.Err() == nil {
		var assignment *kafkaconn.Assignment
		if assignment, err = member.Next(ctx); err == nil {
			err = assignment.Hold(ctx, func(held context.Context) error { return in.serveTerm(held, assignment, ctx.Err) })
		}
	}
	switch {
	case errors.Is(err, errGoalReached):
		return in.verdict()
	case errors.Is(err, ctx.Err()):
		return nil
	default:
		return explainTerms(err, terms)
	}
}

// verdict fails a group that has come to the end and could use nothing.
func (in *instance) verdict() error {
	switch merged := in.merged.Load(); {
	case merged.Samples > 0:
		return nil
	case merged.Rejected > 0:
		return fmt.Errorf("no record could be used, out of %d", merged.Rejected)
	default:
		return errors.New("the input holds no samples")
	}
}
