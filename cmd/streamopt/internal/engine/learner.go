package engine

import (
	"github.com/streamopt/streamopt/cmd/streamopt/internal/alarm"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/problem"
)

// A Learner is all that is computed from one stream of samples: a shard's only
// one, or that of one key of a fleet. It serves one goroutine at a time.
type Learner struct {
	// Model is nil until the first sample has given the dimension.
	Model *model.Model
	// monitor is nil without alarms. Until there is one, storedMonitor holds what a checkpoint had of it.
	monitor       *alarm.Monitor
	storedMonitor []byte
}

// add learns a sample. An error refuses it.
func (l *Learner) add(item *ingest.Item) error { return l.Model.Add(problem.Sample(item.Sample)) }

func (l *Learner) clone() Learner {
	if l.Model == nil {
		return Learner{}
	}
	return Learner{Model: l.Model.Clone(), storedMonitor: l.monitorState()}
}

func (l *Learner) samples() uint64 {
	if l.Model == nil {
		return 0
	}
	return l.Model.Samples()
}

// A storedLearner is the State of a key's record.
type storedLearner struct{ model, monitor []byte }

func (s *storedLearner) pass(c *codec.Codec) {
	c.Bytes(&s.model)
	c.Bytes(&s.monitor)
}

func (l *Learner) encode() (_ []byte, err error) {
	s := storedLearner{monitor: l.monitorState()}
	s.model, err = l.Model.MarshalBinary()
	if err != nil {
		return nil, err
	}
	const room = 32 // for the two lengths, and a store's checksum
	c := codec.NewWriter(make([]byte, 0, len(s.model)+len(s.monitor)+room))
	s.pass(c)
	return c.Encoded(), nil
}

func decodeLearner(state []byte) (s storedLearner, err error) {
	c := codec.NewReader(state)
	s.pass(c)
	return s, c.Finish()
}
