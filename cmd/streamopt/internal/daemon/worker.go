package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"sync/atomic"
	"time"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/monitor"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/problem"
)

// A schedule says when snapshots are due. Zero turns either part off.
type schedule struct {
	interval time.Duration
	samples  uint64
}

// nextMultiple returns the count, above n, at which a snapshot is due.
func (s schedule) nextMultiple(n uint64) uint64 {
	if s.samples == 0 {
		return math.MaxUint64
	}
	return (n/s.samples + 1) * s.samples
}

func (s schedule) timer(ctx context.Context) (context.Context, context.CancelFunc) {
	if s.interval == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, s.interval)
}

// A worker owns one model and the source that feeds it. It shares nothing
// with other workers but the board.
type worker struct {
	source   *ingest.Source
	schedule schedule
	refusals *refusals
	recorder *recorder
	board    *monitor.Board
	// newModel is called once, when the first sample gives the dimension.
	newModel func(*ingest.Schema) (*model.Model, error)
	// onTick runs at every interval, whether or not anything changed.
	onTick func()

	state
	// recorded is the progress of the latest snapshot.
	recorded progress
	// floor is the most samples that an iterate may have shown. It is above
	// the model's count only after falling back to an older checkpoint, and
	// nothing is recorded until the model has caught up.
	floor uint64
	// finished means that the model changes no more, and needs no copying.
	finished bool
	// unrepeated is the checkpoint's iterate, until it is published again.
	unrepeated *iterate.Iterate
	// consumed holds a topic's offsets after the latest block, for lag.
	consumed atomic.Pointer[map[int32]int64]
}

// run reads until the source ends or fails, or ctx ends, and then has the
// final state recorded, for which it has until windUp ends. It calls stop,
// which must end ctx, when it fails.
func (w *worker) run(ctx, windUp context.Context, stop func()) error {
	w.recorder.start(windUp, stop)
	began := w.progress()
	w.begin()
	err := w.read(ctx)
	exhausted := err == io.EOF //nolint:errorlint // a broken connection can wrap io.EOF
	switch {
	case exhausted:
		err, w.floor = nil, 0 // there is nothing more to catch up with
		w.repeat()
	case errors.Is(err, ctx.Err()):
		err = nil
	default:
		stop()
		if w.progress().equal(began) {
			w.recorded = began // a source that is refused must leave no trace
		}
	}
	w.refusals.logUnlogged()
	w.finished = true
	w.snapshot(false)
	if err = errors.Join(err, w.recorder.finish()); err != nil || w.recorder.partial() {
		return err
	}
	return w.verdict(began, exhausted)
}

func (w *worker) read(ctx context.Context) error {
	for {
		if err := cmp.Or(w.readForAnInterval(ctx), ctx.Err()); err != nil {
			return err
		}
		w.onTick()
		// A busy recorder will get a fresher snapshot next time.
		if w.recorder.idle() {
			w.snapshot(false)
		}
	}
}

// readForAnInterval leaves w.place exactly where the model stopped.
func (w *worker) readForAnInterval(ctx context.Context) error {
	timer, cancel := w.schedule.timer(ctx)
	defer cancel()
	for {
		block, err := w.source.Next(timer)
		if err != nil {
			w.place = w.source.State()
			if errors.Is(err, timer.Err()) {
				return nil
			}
			return err
		}
		w.repeat()
		before := w.samples()
		used, err := w.consume(ctx, block.Items)
		if w.report(before); used > 0 {
			w.latest = block.Items[used-1].Record.Time
		}
		if err != nil {
			w.place = w.source.StateAt(used)
			return err
		}
		if w.refusals.full() {
			w.recorder.submit(job{letters: w.refusals.take()})
		}
	}
}

// consume returns how many items it used. This is the path of every sample, so
// it takes no lock, reads no clock and allocates nothing; it looks at ctx only
// after a snapshot.
func (w *worker) consume(ctx context.Context, items []ingest.Item) (used int, err error) {
	due := w.schedule.nextMultiple(w.samples())
	for i := range items {
		item := &items[i]
		if w.model == nil && item.Refusal == nil {
			if w.model, err = w.newModel(w.source.Schema()); err != nil {
				return i, err
			}
		}
		if refusal := w.add(item); refusal != nil {
			if err := w.refusals.refuse(item.Record, refusal); err != nil {
				return i, err
			}
			w.rejected++
		} else if w.model.Samples() == due {
			w.place = w.source.StateAt(i + 1)
			w.snapshot(true)
			if err := ctx.Err(); err != nil {
				return i + 1, err
			}
			due = w.schedule.nextMultiple(due)
		}
	}
	return len(items), nil
}

func (w *worker) add(item *ingest.Item) *ingest.Refusal {
	if item.Refusal != nil {
		return item.Refusal
	}
	if err := w.model.Add(problem.Sample(item.Sample)); err != nil {
		return modelRefusal(err)
	}
	return nil
}

func (w *worker) report(samplesBefore uint64) {
	w.board.Progress(int(w.samples() - samplesBefore))
	if w.consumed.Load() != nil {
		w.consumed.Store(new(w.source.State().Offsets))
	}
	if w.model != nil {
		e := w.model.LastEpoch()
		w.board.SetEpoch(monitor.Epoch{Batch: e.Batch, Beta: e.Beta, Sigma2: e.Sigma2, Step: e.Step, GradNorm: e.GradNorm})
	}
}

// trackLag lets lag be called from here on, and returns w.
func (w *worker) trackLag() *worker {
	w.consumed.Store(new(w.source.State().Offsets))
	return w
}

// lag counts the records waiting in each partition. Any goroutine may call it.
func (w *worker) lag() map[int32]int64 {
	lag, consumed := map[int32]int64{}, *w.consumed.Load()
	for partition, end := range w.source.Ends() {
		lag[partition] = max(end-consumed[partition], 0)
	}
	return lag
}

// snapshot hands the recorder the dead letters so far and, if it has changed,
// a copy of the state. Until a sample is accepted the place is not recorded:
// the likely cause is a wrong flag, and the corrected run should miss nothing.
// A group's partition is read only once the group has a sample, so it is exempt.
func (w *worker) snapshot(exact bool) {
	j := job{letters: w.refusals.take(), exact: exact}
	now := w.progress()
	if (now.samples > 0 || w.recorder.partial()) && now.samples >= w.floor && !now.equal(w.recorded) {
		w.recorded = now
		j.state = &state{model: w.model, place: w.place, rejected: w.rejected, latest: w.latest}
		if !w.finished && w.model != nil {
			const largeBuffer = 1 << 19 // values; copies of a smaller one may as well queue
			j.sole = w.model.Width()*w.model.BufferSize() > largeBuffer && w.recorder.awaitSole()
			j.state.model = w.model.Clone()
		}
	}
	if j.state != nil || len(j.letters) > 0 {
		w.recorder.submit(j)
	}
}

// verdict fails a run that could use nothing. One that was stopped before
// anything arrived has done no wrong, nor has a resumed one that found only a
// few stray records left.
func (w *worker) verdict(began progress, exhausted bool) error {
	const strays = 10
	refused := w.rejected - began.rejected
	switch {
	case w.samples() > began.samples, began.samples > 0 && (!exhausted || refused <= strays):
		return nil
	case refused > 0:
		return fmt.Errorf("no record could be used, out of %d; the first was %s", refused, w.refusals.first)
	case exhausted:
		return errors.New("the input holds no samples")
	default:
		return nil
	}
}
