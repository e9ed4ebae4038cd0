package engine

import (
	"fmt"
	"time"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/online"
)

// A Task is slow work for the driver: *DeadLetters, *Scores, a *Save or a *Publish.
// A fleet also has a *Load, and a *Snapshot and a *SaveFleet in place of the *Save.
// The shard changes nothing that a running task uses, so another goroutine may do it.
type Task interface{ task() }

func (*DeadLetters) task() {}
func (*Save) task()        {}
func (*Publish) task()     {}

// DeadLetters asks for refused records to be written to the dead-letter topic.
type DeadLetters struct{ Letters []Letter }

// Publish asks for the iterate of a saved state to be sent to the sink.
type Publish struct {
	// Iterate is nil for a fleet, and for a partial shard without samples.
	Iterate *iterate.Iterate
	// These bring the sink up to a fleet's Snapshot. The Forgotten keys are to be
	// removed first, since some may have returned.
	Snapshot  uint64
	Forgotten []string
	Iterates  []*iterate.Iterate
	// The rest is for a group's merger. Latest is the timestamp of the last record read.
	Progress
	Latest time.Time
	Digest *online.Digest

	// exact is false for an iterate that a newer one may overtake while the sink is slow.
	exact bool
}

// Save asks for a snapshot to be encoded, and its checkpoint to be stored.
type Save struct {
	state State
	exact bool
	// These are set when the task is given out. The iterate's signs and movement refer to previous.
	options  Options
	sequence uint64
	previous *iterate.Iterate
	// Encode sets one of these.
	publish    *Publish
	outOfRange error
}

// Encode does the snapshot's computing: it makes the iterate, and returns the
// checkpoint to store. That is nil without Checkpoints, and for a model that has
// left the range of its data.
func (s *Save) Encode(now time.Time) (c *checkpoint.Checkpoint, err error) {
	m, p := s.state.Model, &Publish{Progress: s.state.progress(), Latest: s.state.latest, exact: s.exact}
	if p.Samples > 0 {
		s.options.review(m)
		p.Iterate, s.outOfRange = s.iterate(now)
		if s.options.Partial {
			p.Digest = m.Digest()
		}
	}
	s.publish = p
	if s.outOfRange != nil || !s.options.Checkpoints {
		return nil, nil //nolint:nilerr // the shard goes on, since the model may recover
	}
	c, err = s.state.checkpoint(s.options.Name, s.sequence, now)
	if err != nil {
		return nil, err
	}
	c.Iterate, c.Monitor = p.Iterate, s.state.monitorState()
	if m != nil {
		c.Model, err = m.MarshalBinary()
	}
	if err != nil {
		return nil, fmt.Errorf("cannot encode the model: %w", err)
	}
	return c, nil
}

func (s *Save) iterate(now time.Time) (*iterate.Iterate, error) {
	it, err := s.state.Model.Iterate(s.previous)
	if err != nil {
		return nil, err
	}
	it.Sequence, it.Rejected, it.SetAside = s.sequence, s.state.Rejected, iterate.SetAside(s.state.Place.Counts)
	s.state.label(it, s.options.Name, now)
	return it, nil
}
