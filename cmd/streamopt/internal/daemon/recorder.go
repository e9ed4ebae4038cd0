package daemon

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/monitor"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/iterate"
)

// savePauses separate the attempts at one checkpoint. They ride out a hiccup;
// a lasting fault ends the run, which loses nothing and gets noticed.
var savePauses = []time.Duration{100 * time.Millisecond, 400 * time.Millisecond, time.Second}

// A job is the worker's request to the recorder.
type job struct {
	letters []kafkaconn.DeadLetter
	// At most one of these is set: a state to save and publish, or an iterate
	// that an earlier run saved.
	state *state
	saved *iterate.Iterate
	// exact marks an iterate that must reach the sink. Any other may be
	// overtaken by a newer one while the sink is slow.
	exact bool
	// sole marks a state that was copied after awaitSole.
	sole bool
}

// A publication is an iterate that has been saved.
type publication struct {
	iterate *iterate.Iterate
	exact   bool
}

// A recorder writes dead letters, saves and publishes, in that order. It goes
// on saving while the sink is out, holding only the newest iterate.
type recorder struct {
	name string
	// store is nil for a run without checkpoints.
	store        checkpoint.Store
	writeLetters func(context.Context, ...kafkaconn.DeadLetter) error
	publish      func(context.Context, *iterate.Iterate) error
	// report takes the place of publish for one partition of a group.
	report func(context.Context, *state, *iterate.Iterate) error
	// turns, if set, is shared with other recorders, and held for each save.
	turns turns
	board *monitor.Board
	log   *zap.Logger

	// sequence is the last one spent.
	sequence uint64
	// previous is the last iterate handed to the sink.
	previous         *iterate.Iterate
	waiting, sending publication
	// fault is why the newest state was not recorded, or nil.
	fault error

	// jobs has one slot, which bounds the copies of the model in memory.
	jobs chan job
	// sole is full from awaitSole until that job is recorded.
	sole      chan struct{}
	recording atomic.Bool
	done      chan struct{}
	err       error // readable once done is closed
}

// start runs the recorder until finish, a failure or the end of ctx.
func (r *recorder) start(ctx context.Context, onFailure func()) {
	r.jobs, r.sole, r.done = make(chan job, 1), make(chan struct{}, 1), make(chan struct{})
	go func() {
		defer close(r.done)
		r.err = r.run(ctx)
		if errors.Is(r.err, context.Canceled) {
			r.err = r.unfinished(context.Cause(ctx))
		}
		if r.err != nil {
			onFailure()
		}
	}()
}

// unfinished judges a recorder that ran out of time. With a checkpoint nothing
// is lost: the next start publishes its iterate and reads on from its place.
func (r *recorder) unfinished(cause error) error {
	if r.store == nil {
		return fmt.Errorf("the last iterate was not published: %w", cause)
	}
	if r.partial() {
		r.log.Warn("the last checkpoint may not have been saved; the next owner reads on from the one before", zap.Error(cause))
		return nil
	}
	r.log.Warn("the last iterate was not published; the next start makes up for it", zap.Error(cause))
	return nil
}

// partial reports whether the model is only a part of the one that is published.
func (r *recorder) partial() bool { return r.report != nil }

func (r *recorder) idle() bool { return len(r.jobs) == 0 && !r.recording.Load() }

// submit waits for room. A job that comes after a failure is dropped whole,
// so the last checkpoint stays true.
func (r *recorder) submit(j job) {
	select {
	case r.jobs <- j:
	case <-r.done:
	}
}

// awaitSole waits until the next copy of a model would be the only one in
// memory. It reports false if the recorder has ended.
func (r *recorder) awaitSole() bool {
	select {
	case r.sole <- struct{}{}:
		return true
	case <-r.done:
		return false
	}
}

// finish waits until every job is saved and the last iterate published.
func (r *recorder) finish() error {
	close(r.jobs)
	<-r.done
	return r.err
}

func (r *recorder) run(ctx context.Context) (err error) {
	sent := make(chan error, 1)
	for open := true; err == nil; {
		if r.sending.iterate == nil && r.waiting.iterate != nil {
			r.sending, r.waiting, r.previous = r.waiting, publication{}, r.waiting.iterate
			go func(it *iterate.Iterate) { sent <- r.publish(ctx, it) }(r.previous)
		}
		if !open && r.sending.iterate == nil {
			return r.fault
		}
		// A restart republishes only the newest checkpoint's iterate, so none
		// is saved over one that is exact and still unpublished.
		jobs := r.jobs
		if !open || r.waiting.exact || r.sending.exact {
			jobs = nil
		}
		var j job
		select {
		case j, open = <-jobs:
			if err = r.record(ctx, j); j.sole {
				<-r.sole
			}
		case err = <-sent:
			r.sending = publication{}
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	return err
}

func (r *recorder) record(ctx context.Context, j job) error {
	r.recording.Store(true)
	defer r.recording.Store(false)
	if len(j.letters) > 0 {
		if err := r.writeLetters(ctx, j.letters...); err != nil {
			return fmt.Errorf("cannot write to the dead-letter topic: %w", err)
		}
	}
	if j.saved != nil {
		r.waiting = publication{j.saved, j.exact}
	}
	if j.state == nil {
		return nil
	}
	if r.turns != nil {
		release, err := r.turns.take(ctx)
		if err != nil {
			return err
		}
		defer release()
	}
	it, fault := j.state.iterate(r.name, r.sequence+1, r.previous)
	if r.noteFault(fault); fault != nil {
		return nil
	}
	r.sequence++
	if r.store != nil {
		c, err := j.state.checkpoint(r.name, r.sequence, it)
		if err != nil {
			return err
		}
		if err := r.save(ctx, c); err != nil {
			return fmt.Errorf("cannot save the checkpoint: %w", err)
		}
	}
	if r.partial() {
		return r.report(ctx, j.state, it)
	}
	if it != nil {
		r.waiting = publication{it, j.exact}
	}
	return nil
}

// noteFault tells of a model that has left the range of its data, or is back in
// it. Meanwhile the model is neither saved nor published, so consumers keep the
// last sound iterate and a restart resumes from the last sound checkpoint.
func (r *recorder) noteFault(fault error) {
	switch {
	case fault != nil && r.fault == nil:
		r.log.Error("saving and publishing nothing until the model recovers; if it does not, begin a new one under another --name", zap.Error(fault))
	case fault == nil && r.fault != nil:
		r.log.Info("the model is back in the range of its data")
	}
	if fault != nil || r.fault != nil {
		r.board.Report(monitor.Sink, fault)
	}
	r.fault = fault
}

func (r *recorder) save(ctx context.Context, c *checkpoint.Checkpoint) error {
	for attempt := 0; ; attempt++ {
		r.board.Begin(monitor.Checkpoint)
		err := r.store.Save(ctx, c)
		r.board.Report(monitor.Checkpoint, err)
		if err == nil {
			r.board.Saved()
			return nil
		}
		if attempt == len(savePauses) {
			return err
		}
		r.log.Warn("cannot save the checkpoint; trying again", zap.Error(err))
		select {
		case <-time.After(savePauses[attempt]):
		case <-ctx.Done():
			return err
		}
	}
}
