package engine

import (
	"io"
	"testing"
	"time"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/numeric/synth"
)

// A fileSource is a file whose position does not matter.
type fileSource struct{}

func (fileSource) Schema() *ingest.Schema { return testSchema }
func (fileSource) StateAt(int) ingest.State {
	return ingest.State{Schema: testSchema, File: new(ingest.FilePosition)}
}

func itemsOf(samples [][]float64) (items []ingest.Item) {
	for _, values := range samples {
		items = append(items, ingest.Item{Sample: ingest.Sample{Values: values}, Record: new(ingest.Record)})
	}
	return items
}

func step(t *testing.T, s *Shard, items []ingest.Item) {
	t.Helper()
	_, err := s.Step(items, 0)
	must(t, err)
}

func TestAShardAllocatesNothingPerSample(t *testing.T) {
	const dim = 6
	m, err := model.New(model.Spec{Rank: 2, Center: true}, dim)
	must(t, err)
	s, items := New(Options{}, Start{State: State{Learner: Learner{Model: m}}}, fileSource{}), itemsOf(synth.NewDrift(dim, 2, 1).Take(10_000))
	if allocations := testing.AllocsPerRun(3, func() { step(t, s, items) }); allocations > float64(len(items))/100 {
		t.Errorf("%v allocations for %d samples", allocations, len(items))
	}
}

func TestThereIsOneCopyOfAModelAtATimeAndNoneAtTheEnd(t *testing.T) {
	s := New(Options{NewModel: newModel, ExactEvery: 2}, Start{}, fileSource{})
	step(t, s, itemsOf(samples[:2]))
	first := s.Ready().(*Save)
	step(t, s, itemsOf(samples[2:4]))
	if s.Tick(); s.Ready() != nil || s.CanStep() || len(s.outbox.queue) != 1 {
		t.Fatalf("with a save running, %d writes are queued and CanStep is %v", len(s.outbox.queue), s.CanStep())
	}
	_, err := first.Encode(time.Time{})
	must(t, err)
	s.Advance(first)
	s.Stop(nil)
	s.Advance(s.Ready().(*Publish))
	if last := s.Ready().(*Save); first.state.Model == s.state.Model || last.state.Model != s.state.Model {
		t.Error("only the model of a shard that has stopped may be saved without a copy")
	}
}

func TestReadingWaitsWhileDeadLettersPileUp(t *testing.T) {
	var items []ingest.Item
	for line := range int64(maxWaitingLetters) {
		items = append(items, ingest.Item{Refusal: new(ingest.Refusal), Record: &ingest.Record{Place: ingest.Place{Line: line + 1}}})
	}
	s := New(Options{KeepRefused: true}, Start{}, fileSource{})
	for blocks := 0; s.CanStep(); blocks++ {
		if step(t, s, items); blocks > maxQueued {
			t.Fatal("the letters grow without bound")
		}
	}
	if s.Advance(s.Ready().(*DeadLetters)); !s.CanStep() {
		t.Error("reading does not go on")
	}
}

func TestAfterFallingBackNothingIsSavedUntilTheModelHasCaughtUp(t *testing.T) {
	start := Start{Newest: checkpoint.Mark{Sequence: 7, Samples: 5}}
	s := New(Options{NewModel: newModel}, start, fileSource{})
	step(t, s, itemsOf(samples[:4]))
	if s.Tick(); s.Ready() != nil {
		t.Fatal("an iterate would go back in samples")
	}
	step(t, s, itemsOf(samples[4:5]))
	if s.Tick(); s.Ready().(*Save).sequence != 8 {
		t.Error("the damaged checkpoint's sequence is used again")
	}

	s = New(Options{NewModel: newModel}, start, fileSource{})
	step(t, s, itemsOf(samples[:4]))
	if s.Stop(io.EOF); s.Ready() == nil {
		t.Error("an input that ends early leaves no result")
	}
}
