package engine

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/online"
)

// Source tells a shard about the latest block, as an [ingest.Source] does without waiting.
type Source interface {
	Schema() *ingest.Schema
	StateAt(items int) ingest.State
}

// Options are a shard's settings.
type Options struct {
	Name string
	// NewModel is called when the first sample gives the dimension.
	NewModel func(*ingest.Schema) (*model.Model, error)
	// NewMonitor is nil unless samples are to be judged.
	NewMonitor NewMonitor
	// Review, unless it is nil, is shown each model of which a task makes an iterate, on that task's goroutines.
	Review func(*model.Model)
	// ExactEvery, unless it is 0, asks for an iterate at each multiple of that many
	// samples. Such an iterate is exact: it reaches the sink, however slow that is.
	ExactEvery uint64
	// StopAtRefusal makes Step fail before a record that it would refuse, and
	// KeepRefused makes dead letters of the records that it does refuse.
	StopAtRefusal, KeepRefused bool
	// Checkpoints is false if there is no store, so that a Save only makes the iterate.
	Checkpoints bool
	// Partial marks one partition of a group, which publishes to the group's merger.
	Partial bool
}

func (o *Options) review(m *model.Model) {
	if o.Review != nil {
		o.Review(m)
	}
}

// A Shard learns from one source. It serves one goroutine.
type Shard struct {
	options Options
	source  Source
	// state lacks its Place, which only the source follows; current adds it.
	state    State
	step     Step
	refusals refusals
	scores   []Score
	outbox   outbox
	// fleet is nil for a shard of one model.
	fleet *Fleet

	// began is the progress at the start, and snapped that of the latest snapshot.
	began, snapped Progress
	// catchUpTo is the most samples that an iterate may have shown. It is above the
	// model's count only after falling back to an older checkpoint, and no
	// snapshot is taken until the model has caught up.
	catchUpTo uint64
	// resumed is the checkpoint's iterate, until it is published again.
	resumed *Publish
	// These are set while a snapshot waits for the outbox to empty: for an exact
	// iterate, for a fleet that needs room in memory, or for the end.
	exactDue, fullDue, finalDue bool
	// exhausted means that the shard stopped at the end of its source.
	stopped, exhausted bool
}

// A Step is what one call of [Shard.Step] did. Its slices last until the next call.
type Step struct {
	// Used counts the block's items so far, and Accepted the samples of this call.
	Used, Accepted int
	Refusals       []Refusal
	Epochs         []online.Epoch
}

// New returns a shard whose source has been opened at the place of start.
func New(options Options, start Start, source Source) *Shard {
	s := &Shard{
		options: options, source: source, state: start.State, fleet: start.Fleet, began: start.progress(), catchUpTo: start.Newest.Samples,
		outbox: outbox{options: options, sequence: max(start.Newest.Sequence, start.Published), previous: start.Iterate},
	}
	if start.Model != nil {
		s.adopt(start.Model)
		_ = s.state.watch(&s.options, start.Place.Schema) // the first sample meets a failure again, and reports it
	}
	// A crash may have come between saving and publishing, so the saved iterate
	// goes out again under its own sequence. If consumers may have seen a later
	// one, or the model has a new name, the next snapshot takes its place.
	if it := start.Iterate; it != nil && it.Sequence == s.outbox.sequence && it.Name == options.Name && !options.Partial {
		s.resumed, s.snapped = &Publish{Iterate: it}, s.began
	}
	if s.fleet != nil {
		s.resumeFleet(start)
	}
	// For a file it waits for the first block, which shows that the file has not changed.
	switch file := source.StateAt(0).File; {
	case file == nil:
		s.republish()
	case file.Unchecked:
		s.catchUpTo = 0 // a pipe does not deliver again what a damaged checkpoint held
		s.republish()
	}
	return s
}

func (s *Shard) adopt(m *model.Model) {
	s.state.Model = m
	m.OnEpoch(func(epoch online.Epoch) { s.step.Epochs = append(s.step.Epochs, epoch) })
}

func (s *Shard) republish() {
	if s.resumed != nil {
		s.resumed.exact = s.options.ExactEvery > 0
		s.outbox.waiting, s.resumed = s.resumed, nil
	}
}

// CanStep is false once the shard has stopped, and while it waits for tasks to finish.
func (s *Shard) CanStep() bool {
	return !s.stopped && !s.exactDue && !s.fullDue && !s.outbox.full() && (s.fleet == nil || !s.fleet.paused)
}

// Step learns from the items of the source's latest block, beginning at from. It
// returns early when an exact iterate is due, or a fleet needs a Load: call it again
// from Used once CanStep allows. After an error, call Stop.
//
// This is the path of every sample, and allocates nothing for one that is accepted.
func (s *Shard) Step(items []ingest.Item, from int) (Step, error) {
	s.republish()
	s.step = Step{Used: from, Refusals: s.step.Refusals[:0], Epochs: s.step.Epochs[:0]}
	var err error
	if s.fleet != nil {
		err = s.stepFleet(items)
	} else {
		err = s.stepModel(items)
	}
	if s.step.Used > from {
		s.state.latest = items[s.step.Used-1].Record.Time
	}
	if s.refusals.full() {
		s.queueLetters()
	}
	if len(s.scores) >= maxWaitingScores {
		s.queueScores()
	}
	return s.step, err
}

func (s *Shard) stepModel(items []ingest.Item) error {
	var due uint64 // 0 is never reached by a sample that is accepted
	if every := s.options.ExactEvery; every > 0 {
		due = (s.state.samples()/every + 1) * every
	}
	for ; s.step.Used < len(items) && !s.exactDue; s.step.Used++ {
		if err := s.learn(&items[s.step.Used], due); err != nil {
			return err
		}
	}
	return nil
}

func (s *Shard) learn(item *ingest.Item, due uint64) error {
	if item.Refusal != nil {
		return s.refuse(item.Record, item.Refusal.Reason, item.Refusal.Message)
	}
	if s.state.Model == nil {
		m, err := s.options.NewModel(s.source.Schema())
		if err != nil {
			return err
		}
		s.adopt(m)
	}
	if s.state.monitor == nil && s.options.NewMonitor != nil {
		if err := s.state.watch(&s.options, s.source.Schema()); err != nil {
			return err
		}
	}
	if err := s.state.add(item); err != nil {
		return s.refuse(item.Record, reasonOf(err), err.Error())
	}
	if s.state.monitor != nil {
		s.keepScore(s.state.judge(item))
	}
	s.step.Accepted++
	s.exactDue = s.state.Model.Samples() == due
	return nil
}

// Retune gives the model the tuning of spec, as a restart with other settings would.
func (s *Shard) Retune(spec model.Spec) error {
	if s.state.Model == nil {
		return nil
	}
	stored, err := s.state.Model.MarshalBinary()
	if err != nil {
		return err
	}
	retuned, err := model.Restore(spec, stored)
	if err == nil {
		s.adopt(retuned)
	}
	return err
}

// Tick takes a snapshot, unless the last is still being written: the next tick will have a fresher one.
func (s *Shard) Tick() {
	if !s.stopped && !s.exactDue && s.outbox.idle() {
		s.snapshot(true)
	}
}

// Stop ends the reading, and asks for a last snapshot. The cause is [io.EOF] at the
// end of the source, nil for a request to stop, and otherwise a failure.
func (s *Shard) Stop(cause error) {
	s.stopped, s.finalDue = true, true
	s.exhausted = cause == io.EOF //nolint:errorlint // a broken connection can wrap io.EOF
	switch {
	case s.exhausted:
		s.catchUpTo = 0 // there is nothing more to catch up with
		s.republish()
	case cause != nil && s.Progress().equal(s.began):
		s.snapped = s.began // a source that is refused must leave no trace
	}
}

// Pin asks for a checkpoint of where a model without samples begins. Otherwise a
// restart at the end of a topic would begin later, and miss what came between.
func (s *Shard) Pin() {
	if s.fleet != nil {
		s.queueSnapshot(s.current(), true, nil)
	} else {
		s.outbox.queue = append(s.outbox.queue, &Save{state: s.current()})
	}
}

// Ready returns a task that may begin now, or nil. Call it until it returns nil.
func (s *Shard) Ready() Task {
	// A publication goes first, so that it runs while the model is being copied.
	if task := s.outbox.next(); task != nil {
		return task
	}
	if (s.exactDue || s.fullDue || s.finalDue) && len(s.outbox.queue) == 0 {
		s.snapshot(s.fullDue || s.finalDue)
		s.exactDue, s.fullDue, s.finalDue = false, false, false
	}
	if len(s.outbox.queue) == 0 { // scores do not wait for a tick
		s.queueScores()
	}
	return s.outbox.next()
}

// Advance records that a task has succeeded. After a failure the shard must be
// dropped, and a new one begun from the store.
func (s *Shard) Advance(task Task) {
	s.outbox.advance(task)
	switch task := task.(type) {
	case *Load:
		s.fleet.loaded(task)
	case *Snapshot:
		s.encoded(task)
	case *Publish:
		if s.fleet != nil {
			s.fleet.confirm(task.Snapshot)
		}
	}
}

// Done reports whether the shard has stopped, and every task has been advanced.
func (s *Shard) Done() bool { return s.stopped && !s.finalDue && s.outbox.empty() }

// snapshot queues the dead letters and scores so far and then a save, if the state has changed.
// No other is queued before. Unless full is set, a fleet publishes only its exact iterates.
func (s *Shard) snapshot(full bool) {
	if s.fleet != nil {
		s.snapshotFleet(full) // it pauses the reading, so it goes first; its save comes last
	}
	s.queueLetters()
	s.queueScores()
	if s.fleet == nil {
		s.snapshotModel()
	}
}

// snapshotModel queues a copy of the state. There is one copy of a model at a time.
//
// Until a sample is accepted the place is not saved: the likely cause is a wrong
// setting, and the corrected run should miss nothing. A group's partition is
// read only once the group has a sample, so it is exempt.
func (s *Shard) snapshotModel() {
	state := s.current()
	now := state.progress()
	if now.Samples == 0 && !s.options.Partial || now.Samples < s.catchUpTo || now.equal(s.snapped) {
		return
	}
	s.snapped = now
	save := &Save{state: state, exact: s.exactDue || s.options.Partial}
	if !s.stopped { // a model that has stopped changing needs no copy
		save.state.Learner = state.clone()
	}
	s.outbox.queue = append(s.outbox.queue, save)
}

// current returns the state at the place reached. It shares the shard's model.
func (s *Shard) current() State {
	state := s.state
	state.Place = s.source.StateAt(s.step.Used)
	return state
}

// Progress returns how far the shard has read.
func (s *Shard) Progress() Progress { return new(s.current()).progress() }

// Latest returns the timestamp of the last record read, or the zero time.
func (s *Shard) Latest() time.Time { return s.state.latest }

// OutOfRange returns why the newest snapshot was neither saved nor published, or
// nil. While a model is outside the range of its data, consumers keep the last
// sound iterate and a restart resumes from the last sound checkpoint.
func (s *Shard) OutOfRange() error { return s.outbox.outOfRange }

// CheckInput fails a run that could use nothing. One that was stopped before
// anything arrived has done no wrong, nor has a resumed one that found only a
// few stray records left.
func (s *Shard) CheckInput() error {
	const maxStrayRecords = 10
	refused := s.state.Rejected - s.began.Rejected
	switch {
	case s.state.samples() > s.began.Samples, s.began.Samples > 0 && (!s.exhausted || refused <= maxStrayRecords):
		return nil
	case refused > 0:
		return fmt.Errorf("no record could be used, out of %d; the first was %w", refused, s.refusals.first)
	case s.exhausted:
		return errors.New("the input holds no samples")
	default:
		return nil
	}
}
