package daemon

import (
	"context"
	"fmt"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
)

// restore puts the worker and its recorder where the store says they were.
// where names the store in messages.
func (w *worker) restore(ctx context.Context, spec model.Spec, where string) error {
	r := w.recorder
	if r.store == nil {
		return nil
	}
	loaded, err := r.store.Load(ctx)
	if err != nil {
		return err
	}
	saved := loaded.Checkpoint
	if saved == nil {
		r.log.Info("no checkpoint yet", zap.String("checkpoints", where))
		return nil
	}
	for _, damage := range loaded.Damaged {
		r.log.Error("falling back to an older checkpoint", zap.Error(damage))
	}
	if w.state, err = restoreState(spec, saved); err != nil {
		return fmt.Errorf("cannot resume from %s: %w; to begin a new model, give another --name, or another --checkpoint-dir if you set one", where, err)
	}
	w.floor, r.sequence, r.previous = loaded.Newest.Samples, loaded.Newest.Sequence, saved.Iterate
	if saved.Iterate != nil && !r.partial() {
		w.board.Restored(saved.Iterate)
	}
	r.log.Info("resuming", zap.String("checkpoints", where), zap.Uint64("sequence", saved.Sequence), zap.Uint64("samples", saved.Samples))
	return nil
}

// rejoin decides what the sink hears first, given the last sequence in it.
//
// A crash may have come between saving and publishing, so the saved iterate
// goes out again under its own sequence. If consumers may have seen a later
// one, or the model has a new name, the next snapshot takes its place.
func (w *worker) rejoin(published uint64) {
	r := w.recorder
	r.sequence = max(r.sequence, published)
	if it := r.previous; it != nil && it.Sequence == r.sequence && it.Name == r.name {
		w.unrepeated, w.recorded = it, w.progress()
	}
}

// begin does what depends on the kind of source. For a file, the saved iterate
// waits for the first block, which shows that the file has not changed.
func (w *worker) begin() {
	switch file := w.source.State().File; {
	case file == nil:
		w.repeat()
	case file.Unchecked:
		w.floor = 0 // a pipe does not deliver again what a damaged checkpoint held
		w.repeat()
	}
}

// repeat publishes the saved iterate again, if that is still to do.
func (w *worker) repeat() {
	if w.unrepeated != nil {
		w.recorder.submit(job{saved: w.unrepeated, exact: w.schedule.samples > 0})
		w.unrepeated = nil
	}
}

// pin saves where a model without samples begins. Otherwise a restart with
// --start latest would begin later, and miss what came between.
func (w *worker) pin(ctx context.Context) error {
	w.place = w.source.State()
	return w.recorder.record(ctx, job{state: &w.state})
}
