package daemon

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/engine"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/problem"
)

// The clock in these tests is simulated, so they measure no machine.
const testInterval = time.Minute

// A world is a loop's surroundings: its source, store, dead-letter topic and
// sink. It notes each effect in order, and its sink is out until sinkBack is closed.
type world struct {
	checkpoint.Store
	t      *testing.T
	daemon *Daemon
	drift  *synth.Drift
	blocks chan *ingest.Block
	// saving, unless it is nil, holds every save up until it is closed.
	sinkBack, saving chan struct{}
	letterFault      error

	ctx  context.Context
	stop func()
	done chan error

	mu sync.Mutex
	// saveFaults is the number of saves that will fail.
	saveFaults int
	effects    []string
}

func newWorld(t *testing.T, flags ...string) *world {
	c, err := config.ParseRun(append([]string{"--input", "-", "--rank", "2", "--publish-interval", testInterval.String()}, flags...))
	must(t, err)
	c.DeadLetterTopic = "dead"
	w := &world{
		t: t, daemon: newDaemon(c, zap.NewNop()), drift: synth.NewDrift(testDim, 2, 1),
		blocks: make(chan *ingest.Block, 10), sinkBack: make(chan struct{}), done: make(chan error),
	}
	w.daemon.outputs.letters = w
	w.daemon.spec, err = settings.Model(c.Model)
	must(t, err)
	return w
}

// run starts the loop. store is w, or nil.
func (w *world) run(store checkpoint.Store, start engine.Start) {
	l := w.daemon.newLoop(start, wiring{
		source: w, store: store, publish: w.publish, log: zap.NewNop(),
		newModel: func(schema *ingest.Schema) (*model.Model, error) { return w.daemon.newModel(w.daemon.spec, schema) },
	})
	w.ctx, w.stop = context.WithCancel(w.t.Context())
	cleanup, cancel := outlive(w.ctx, cleanupTimeout)
	w.t.Cleanup(cancel)
	go func() { w.done <- l.run(w.ctx, cleanup, w.stop) }()
}

func (w *world) Next(ctx context.Context) (*ingest.Block, error) {
	select {
	case block := <-w.blocks:
		if block == nil {
			return nil, io.EOF
		}
		return block, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (*world) Schema() *ingest.Schema      { return &ingest.Schema{Dim: testDim} }
func (w *world) StateAt(int) ingest.State  { return ingest.State{Schema: w.Schema()} }
func (*world) PositionAt(int) ingest.State { return ingest.State{} }
func (*world) Ends() map[int32]int64       { return nil }
func (*world) Health() error               { return nil }

func (w *world) note(effect string, number uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.effects = append(w.effects, fmt.Sprint(effect, " ", number))
}

func (w *world) failSaves(n int) (before int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	before, w.saveFaults = w.saveFaults, n
	return before
}

func (w *world) Save(_ context.Context, c *checkpoint.Checkpoint) error {
	if w.saving != nil {
		<-w.saving
	}
	if left := w.failSaves(0); left > 0 {
		w.failSaves(left - 1)
		return errors.New("disk full")
	}
	w.note("save", c.Sequence)
	return nil
}

func (w *world) Write(_ context.Context, letters ...kafkaconn.DeadLetter) error {
	if w.letterFault == nil {
		w.note("letters", uint64(len(letters)))
	}
	return w.letterFault
}

func (w *world) publish(ctx context.Context, p *engine.Publish) error {
	select {
	case <-w.sinkBack:
		w.note("publish", p.Iterate.Sequence)
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// feed sends a block of bad records and then samples, and waits until the loop can do no more.
func (w *world) feed(bad, samples int) {
	block := new(ingest.Block)
	for line := range int64(bad) {
		block.Items = append(block.Items, ingest.Item{Refusal: new(ingest.Refusal), Record: &ingest.Record{Place: ingest.Place{Line: line + 1}}})
	}
	for _, values := range w.drift.Take(samples) {
		block.Items = append(block.Items, ingest.Item{Sample: ingest.Sample{Values: values}, Record: new(ingest.Record)})
	}
	w.blocks <- block
	synctest.Wait()
}

func (*world) tick() {
	time.Sleep(testInterval)
	synctest.Wait()
}

// finish ends the input, and returns the loop's result.
func (w *world) finish() error {
	close(w.blocks)
	return <-w.done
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
		w.run(w, engine.Start{})
		w.feed(3, 10)
		w.tick()
		w.expect("letters 3", "save 1", "publish 1") // while the source is silent
		must(t, w.finish())
		w.expect()
	})
}

func TestReadingGoesOnDuringASave(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		close(w.sinkBack)
		w.saving = make(chan struct{})
		w.run(w, engine.Start{})
		for range 3 {
			w.feed(0, 10)
			w.tick()
		}
		if accepted := w.daemon.board.Snapshot().Accepted; accepted != 30 {
			t.Errorf("%d samples were read", accepted)
		}
		close(w.saving)
		synctest.Wait()
		w.expect("save 1", "publish 1") // the ticks in between took no copy
		must(t, w.finish())
		w.expect("save 2", "publish 2")
	})
}

// outOfRange returns a model whose data, by its stored state, all lay between 1000 and 1001.
func (w *world) outOfRange() *model.Model {
	m, err := model.New(w.daemon.spec, testDim)
	must(w.t, err)
	for m.LastEpoch().Epoch == 0 {
		must(w.t, m.Add(problem.Sample{Values: w.drift.Take(1)[0]}))
	}
	stored, err := m.MarshalBinary()
	must(w.t, err)
	// The state holds the features' least values, their greatest, and their counts, by which they are found.
	counts, extent := codec.NewWriter(nil), codec.NewWriter(nil)
	counts.Floats(new(slices.Repeat([]float64{float64(m.Samples())}, testDim)))
	end := bytes.LastIndex(stored, counts.Encoded()) + len(counts.Encoded())
	for _, v := range []float64{1000, 1001, 100} {
		extent.Floats(new(slices.Repeat([]float64{v}, testDim)))
	}
	copy(stored[end-len(extent.Encoded()):], extent.Encoded())
	m, err = model.Restore(w.daemon.spec, stored)
	must(w.t, err)
	return m
}

func TestAModelOutsideTheRangeOfItsDataIsNeitherSavedNorPublished(t *testing.T) {
	for _, recovers := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t)
			close(w.sinkBack)
			w.run(w, engine.Start{State: engine.State{Learner: engine.Learner{Model: w.outOfRange()}}})
			w.tick()
			if troubles := w.daemon.board.Snapshot().Troubles; len(troubles) != 1 || !strings.Contains(troubles[0].Message, "left the range") {
				t.Errorf("the troubles are %v", troubles)
			}
			if !recovers {
				if err := w.finish(); err == nil || !strings.Contains(err.Error(), "the mean of feature 1") {
					t.Errorf("the run ended with %v", err)
				}
				w.expect()
				return
			}
			w.expect()
			w.feed(0, 2000) // these bring the range back round the model
			w.tick()
			if w.expect("save 1", "publish 1"); len(w.daemon.board.Snapshot().Troubles) > 0 {
				t.Error("the trouble outlasted its cause")
			}
			must(t, w.finish())
		})
	}
}

func TestUnwrittenLettersHoldBackTheCheckpoint(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.letterFault = errors.New("not authorised")
		w.run(w, engine.Start{})
		w.feed(1, 10)
		w.tick()
		if err := <-w.done; !errors.Is(err, w.letterFault) || w.ctx.Err() == nil {
			t.Errorf("got %v, and the context has %v", err, w.ctx.Err())
		}
		w.expect()
	})
}

func TestSavingGoesOnThroughASinkOutageAndOnlyTheNewestWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.run(w, engine.Start{})
		for range 4 {
			w.feed(0, 10)
			w.tick()
		}
		w.expect("save 1", "save 2", "save 3", "save 4")
		close(w.sinkBack)
		must(t, w.finish())
		w.expect("publish 1", "publish 4")
	})
}

func TestAnExactIterateIsNeverOvertaken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, "--publish-samples", "20")
		w.run(w, engine.Start{})
		w.feed(0, 10)
		w.tick()
		w.feed(0, 70)
		w.tick()
		w.expect("save 1", "save 2")
		if accepted := w.daemon.board.Snapshot().Accepted; accepted != 60 {
			t.Errorf("reading waits after %d samples", accepted)
		}
		close(w.sinkBack)
		must(t, w.finish())
		w.expect("publish 1", "publish 2", "save 3", "publish 3", "save 4", "publish 4", "save 5", "publish 5")
	})
}

func TestAFailedSaveIsRetriedAndNeverPublished(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		close(w.sinkBack)
		w.failSaves(len(savePauses))
		w.run(w, engine.Start{})
		w.feed(0, 10)
		w.tick()
		w.tick()
		w.expect("save 1", "publish 1")

		w.failSaves(len(savePauses) + 1)
		w.feed(0, 10)
		if err := w.finish(); err == nil {
			t.Error("a lasting fault went unreported")
		}
		w.expect()
	})
}

func TestStoppingDuringAnOutageTakesTheCleanupTimeoutAndFailsOnlyWithoutACheckpoint(t *testing.T) {
	for _, saved := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, "--publish-samples", "10")
			if saved {
				w.run(w, engine.Start{})
			} else {
				w.run(nil, engine.Start{})
			}
			w.feed(0, 100)
			time.Sleep(time.Hour)

			w.stop()
			stopped := time.Now()
			if err := <-w.done; (err == nil) != saved || time.Since(stopped) != cleanupTimeout {
				t.Errorf("with a checkpoint %v: got %v after %s", saved, err, time.Since(stopped))
			}
		})
	}
}
