package engine

import (
	"github.com/streamopt/streamopt/cmd/streamopt/internal/alarm"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/problem"
)

// maxWaitingScores is the number of scores that make a task even while others are
// queued, which in the end stops the reading until they have been written.
const maxWaitingScores = 4096

// NewMonitor returns the monitor for a model: the stored one, or a new one if
// stored is empty. Several goroutines may call it at once.
type NewMonitor func(m *model.Model, schema *ingest.Schema, stored []byte) (*alarm.Monitor, error)

// Scores asks for verdicts to be written and shown, in order. No checkpoint passes
// their samples before, so a crash can repeat a score and cannot lose one.
type Scores struct{ Scores []Score }

func (*Scores) task() {}

// A Score is the verdict on a sample. Key is empty outside a fleet.
type Score struct {
	Key string
	alarm.Verdict
	// OfSample is false for the verdict that only ends a forgotten key's alarm.
	OfSample bool
}

// watch gives the learner its monitor, if the run asks for one.
func (l *Learner) watch(options *Options, schema *ingest.Schema) error {
	if options.NewMonitor == nil || l.monitor != nil {
		return nil
	}
	monitor, err := options.NewMonitor(l.Model, schema, l.storedMonitor)
	if err == nil {
		l.monitor, l.storedMonitor = monitor, nil
	}
	return err
}

// judge scores a sample that the model has accepted. The monitor has a model of its own, which has not seen it.
func (l *Learner) judge(item *ingest.Item) Score {
	if l.monitor == nil {
		return Score{}
	}
	whole := *item
	if whole.Values = l.Model.Matrix(problem.Sample(item.Sample)); whole.Values == nil && item.Indices == nil {
		return Score{} // it is inside a covariance window
	}
	return Score{item.Key, l.monitor.Judge(&whole), true}
}

// monitorState is nil for a learner that has never had a monitor. A run without
// alarms hands on the state that it found.
func (l *Learner) monitorState() []byte {
	if l.monitor == nil {
		return l.storedMonitor
	}
	return l.monitor.State()
}

func (l *Learner) inAlarm() bool { return l.monitor != nil && l.monitor.InAlarm() }

func (s *Shard) keepScore(score Score) {
	if score.OfSample {
		s.scores = append(s.scores, score)
	}
}

// endAlarm tells that a key is being forgotten, if it is in alarm. Such a key is always resident.
func (s *Shard) endAlarm(m *member) {
	if m.resident != nil && m.resident.inAlarm() {
		s.scores = append(s.scores, Score{Key: m.key, Verdict: alarm.Verdict{Event: m.resident.monitor.Forget()}})
	}
}

func (s *Shard) queueScores() {
	if len(s.scores) > 0 {
		s.outbox.queue, s.scores = append(s.outbox.queue, &Scores{s.scores}), nil
	}
}

// saving reports whether anything but scores is queued. Those come all the
// time, and must not keep a snapshot from being taken.
func (o *outbox) saving() bool {
	for _, task := range o.queue {
		if _, scores := task.(*Scores); !scores {
			return true
		}
	}
	return false
}
