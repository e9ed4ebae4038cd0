package daemon

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/monitor"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/problem"
)

// A world is a recorder's surroundings. It notes each effect in order, and its
// sink is out until sinkBack is closed.
type world struct {
	checkpoint.Store
	t        *testing.T
	recorder *recorder
	model    *model.Model
	drift    *synth.Drift
	sinkBack chan struct{}
	// saveFaults is the number of saves that will fail.
	saveFaults int

	mu      sync.Mutex
	effects []string
}

func newWorld(t *testing.T) *world {
	w := &world{t: t, drift: synth.NewDrift(testDim, 2, 1), sinkBack: make(chan struct{})}
	w.model = testModel(t)
	w.recorder = &recorder{
		store: w, writeLetters: w.writeLetters, publish: w.publish,
		board: monitor.NewBoard(monitor.Info{}), log: zap.NewNop(),
	}
	return w
}

func (w *world) note(effect string, number uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.effects = append(w.effects, fmt.Sprint(effect, " ", number))
}

func (w *world) Save(_ context.Context, c *checkpoint.Checkpoint) error {
	if w.saveFaults > 0 {
		w.saveFaults--
		return errors.New("disk full")
	}
	w.note("save", c.Sequence)
	return nil
}

func (w *world) writeLetters(_ context.Context, letters ...kafkaconn.DeadLetter) error {
	w.note("letters", uint64(len(letters)))
	return nil
}

func (w *world) publish(ctx context.Context, it *iterate.Iterate) error {
	select {
	case <-w.sinkBack:
		w.note("publish", it.Sequence)
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// submit hands over a snapshot, and waits until the recorder can do no more.
func (w *world) submit(j job) {
	for _, values := range w.drift.Take(10) {
		must(w.t, w.model.Add(problem.Sample{Values: values}))
	}
	j.state = &state{model: w.model.Clone(), place: ingest.State{Schema: &ingest.Schema{}}}
	w.recorder.submit(j)
	synctest.Wait()
}

func (w *world) expect(want ...string) {
	w.t.Helper()
	w.mu.Lock()
	defer w.mu.Unlock()
	if !slices.Equal(w.effects, want) {
		w.t.Fatalf("effects %q, want %q", w.effects, want)
	}
	w.effects = nil
}

func TestLettersPrecedeTheSaveWhichPrecedesThePublication(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		close(w.sinkBack)
		w.recorder.start(t.Context(), func() {})
		w.submit(job{letters: make([]kafkaconn.DeadLetter, 3)})
		must(t, w.recorder.finish())
		w.expect("letters 3", "save 1", "publish 1")
	})
}

// outOfRange returns a copy of m whose data, by its stored state, all lay between 1000 and 1001.
func outOfRange(t *testing.T, m *model.Model) *model.Model {
	stored, err := m.MarshalBinary()
	must(t, err)
	// The state ends with the features' least values, their greatest, and their counts.
	tail := codec.NewWriter(nil)
	for _, v := range []float64{1000, 1001, 100} {
		tail.Floats(new(slices.Repeat([]float64{v}, testDim)))
	}
	copy(stored[len(stored)-len(tail.Encoded()):], tail.Encoded())
	m, err = model.Restore(model.Spec{Center: true}, stored)
	must(t, err)
	return m
}

func TestAModelOutsideTheRangeOfItsDataIsNeitherSavedNorPublished(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		close(w.sinkBack)
		w.recorder.start(t.Context(), func() {})
		for w.model.LastEpoch().Epoch == 0 {
			must(t, w.model.Add(problem.Sample{Values: w.drift.Take(1)[0]}))
		}
		stray := job{state: &state{model: outOfRange(t, w.model), place: ingest.State{Schema: &ingest.Schema{}}}}
		w.recorder.submit(stray)
		synctest.Wait()
		if troubles := w.recorder.board.Snapshot().Troubles; len(troubles) != 1 || !strings.Contains(troubles[0].Message, "left the range") {
			t.Errorf("the troubles are %v", troubles)
		}
		w.expect()
		w.submit(job{})
		if w.expect("save 1", "publish 1"); len(w.recorder.board.Snapshot().Troubles) > 0 {
			t.Error("the trouble outlasted its cause")
		}
		w.recorder.submit(stray)
		if err := w.recorder.finish(); err == nil || !strings.Contains(err.Error(), "the mean of feature 1") {
			t.Errorf("the run ended with %v", err)
		}
		w.expect()
	})
}

func TestUnwrittenLettersHoldBackTheCheckpoint(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, refused, stopped := newWorld(t), errors.New("not authorised"), false
		w.recorder.writeLetters = func(context.Context, ...kafkaconn.DeadLetter) error { return refused }
		w.recorder.start(t.Context(), func() { stopped = true })
		w.submit(job{letters: make([]kafkaconn.DeadLetter, 1)})
		w.submit(job{})
		if err := w.recorder.finish(); !errors.Is(err, refused) || !stopped {
			t.Errorf("got %v, and stopped is %v", err, stopped)
		}
		w.expect()
	})
}

func TestSavingGoesOnThroughASinkOutageAndOnlyTheNewestWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.recorder.start(t.Context(), func() {})
		for range 4 {
			w.submit(job{})
		}
		w.expect("save 1", "save 2", "save 3", "save 4")
		close(w.sinkBack)
		must(t, w.recorder.finish())
		w.expect("publish 1", "publish 4")
	})
}

func TestAnExactIterateIsNeverOvertaken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.recorder.start(t.Context(), func() {})
		w.submit(job{})
		w.submit(job{exact: true})
		w.submit(job{exact: true})
		w.expect("save 1", "save 2")
		if w.recorder.idle() {
			t.Error("the worker would not wait")
		}
		close(w.sinkBack)
		must(t, w.recorder.finish())
		w.expect("publish 1", "publish 2", "save 3", "publish 3")
	})
}

func TestAFailedSaveIsRetriedAndNeverPublished(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		close(w.sinkBack)
		w.saveFaults = len(savePauses)
		w.recorder.start(t.Context(), func() {})
		w.submit(job{})
		time.Sleep(time.Minute)
		w.expect("save 1", "publish 1")

		w.saveFaults = len(savePauses) + 1
		w.submit(job{})
		if err := w.recorder.finish(); err == nil {
			t.Error("a lasting fault went unreported")
		}
		w.expect()
	})
}

// The clock in these tests is simulated, so they measure no machine.
func TestStoppingDuringAnOutageTakesTheGraceAndFailsOnlyWithoutACheckpoint(t *testing.T) {
	for _, saved := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t)
			if !saved {
				w.recorder.store = nil
			}
			ctx, stop := context.WithCancel(t.Context())
			windUp, cancel := outlive(ctx, grace)
			defer cancel()
			w.recorder.start(windUp, stop)
			w.submit(job{exact: true})
			time.Sleep(time.Hour)

			stop()
			stopped := time.Now()
			for range 3 {
				w.submit(job{exact: true})
			}
			if err := w.recorder.finish(); (err == nil) != saved || time.Since(stopped) != grace {
				t.Errorf("with a checkpoint %v: got %v after %s", saved, err, time.Since(stopped))
			}
		})
	}
}
