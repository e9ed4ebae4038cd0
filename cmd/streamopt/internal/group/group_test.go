package group

import (
	"math"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

const testDim = 6

var testSpec = model.Spec{Rank: 2, Center: true, Memory: online.MemoryAll}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func storeOptions(client *kafkaconn.Client, checkpoints string) Options {
	return Options{Client: client, Log: zap.NewNop(), Config: &config.Run{Name: "m", Input: config.Input{Topic: "t"}, CheckpointTopic: checkpoints}}
}

// newInstances returns a function that opens the same group's store once more.
func newInstances(t *testing.T, kafka *kafkatest.Cluster, checkpoints string) func() *Store {
	client, err := kafkaconn.Connect(t.Context(), kafka.Config(), nil)
	must(t, err)
	t.Cleanup(client.Close)
	return func() *Store {
		s, err := openStore(t.Context(), storeOptions(client, checkpoints), 2)
		must(t, err)
		_, err = s.Features(t.Context(), &Features{Width: testDim, Rank: testSpec.Rank})
		must(t, err)
		return s
	}
}

func digestOf(t *testing.T, samples uint64) *online.Digest {
	m, err := model.New(testSpec, testDim)
	must(t, err)
	for _, values := range synth.NewDrift(testDim, 2, 1).Take(int(samples)) {
		must(t, m.Add(problem.Sample{Values: values}))
	}
	return m.Digest()
}

func TestAFormerOwnerThatWakesUndoesNothing(t *testing.T) {
	kafka := kafkatest.New(t)
	open := newInstances(t, kafka, kafka.Name("checkpoints"))
	save := func(p *Partition, sequence, samples uint64) {
		must(t, p.Save(t.Context(), &checkpoint.Checkpoint{Mark: checkpoint.Mark{Sequence: sequence, Samples: samples}}))
		must(t, p.Report(t.Context(), Report{Position: Position{Samples: samples}, Sequence: sequence, Digest: digestOf(t, samples)}))
	}
	resume := func(samples uint64) *Partition {
		p := open().Partition(1)
		if loaded, err := p.Load(t.Context()); err != nil || loaded.Newest.Samples != samples {
			t.Fatalf("resumed at %d samples, want %d; %v", loaded.Newest.Samples, samples, err)
		}
		return p
	}
	former := resume(0)
	save(former, 1, 100)
	save(resume(100), 2, 300)
	save(former, 2, 150)
	save(former, 3, 200)
	if kafka.Fake != nil {
		kafka.Fake.Compact()
	}
	resume(300)
	if reported, err := open().NewMerger(testSpec, 0).Poll(t.Context()); err != nil || reported[1].Samples != 300 {
		t.Errorf("the merger sees %+v, %v", reported, err)
	}
}

func TestAFormerMergerThatWakesPublishesNothingStale(t *testing.T) {
	kafka := kafkatest.New(t)
	open := newInstances(t, kafka, kafka.Topic(1, "cleanup.policy=compact"))
	owner, former, present := open().Partition(0), open().NewMerger(testSpec, 0), open().NewMerger(testSpec, 0)
	reportAndPoll := func(m *Merger, samples uint64) {
		must(t, owner.Report(t.Context(), Report{Position: Position{Samples: samples}, Digest: digestOf(t, samples)}))
		_, err := m.Poll(t.Context())
		must(t, err)
	}
	merge := func(m *Merger) checkpoint.Mark {
		merged, err := m.Merge(t.Context(), nil)
		if must(t, err); merged == nil {
			return checkpoint.Mark{}
		}
		return checkpoint.Mark{Sequence: merged.Iterate.Sequence, Samples: merged.Iterate.Samples}
	}
	reportAndPoll(former, 100)
	reportAndPoll(present, 200)
	if first, late := merge(present), merge(former); first != (checkpoint.Mark{Sequence: 1, Samples: 200}) || late.Sequence != 0 {
		t.Fatalf("published %+v and then %+v", first, late)
	}
	if reportAndPoll(former, 150); former.HasNews() {
		t.Error("a stale report is news")
	}
	if reportAndPoll(former, 300); merge(former) != (checkpoint.Mark{Sequence: 2, Samples: 300}) {
		t.Error("the former merger does not count on from the other's iterate")
	}
}

// A traffic feeds weighings with reports.
type traffic struct {
	weighing
	now time.Time
}

func newTraffic(t *testing.T, memory online.Memory, halfLives ...*float64) *traffic {
	f := &traffic{weighing: weighing{memory: memory, spans: map[int32]kafkaconn.Span{}}, now: time.Unix(1e9, 0)}
	for i, halfLife := range halfLives {
		f.reports = append(f.reports, Report{Partition: int32(i), HalfLife: halfLife, Digest: digestOf(t, 1)})
	}
	return f
}

// pass merges several times, with that many new samples in each partition, and returns the share of the first.
func (f *traffic) pass(merges int, samples ...uint64) float64 {
	for range merges {
		f.now = f.now.Add(5 * time.Second)
		for i, n := range samples {
			if r := &f.reports[i]; n > 0 {
				r.Samples, r.Offset, r.Latest = r.Samples+n, r.Offset+int64(n), f.now
			}
		}
		f.before = f.ledger()
	}
	return f.before.Shares()[0]
}

func TestPartitionsCountByTheirRecentShare(t *testing.T) {
	expect := func(what string, got, want float64) {
		t.Helper()
		if !(math.Abs(got-want) <= 0.02*want) {
			t.Errorf("%s: %.4g, want %.4g", what, got, want)
		}
	}
	expect("a hundredth of the rate", newTraffic(t, 500, nil, nil).pass(50, 10, 990), 0.01)
	expect("the same, memory chosen", newTraffic(t, online.MemoryAuto, new(25.0), new(6400.0)).pass(50, 10, 990), 0.01)

	// One half-life of the other's samples halves an idle partition's share, as in a single model.
	f := newTraffic(t, 10_000, nil, nil)
	f.pass(2000, 50, 50)
	expect("idle for a half-life", f.pass(100, 0, 100), 0.25)

	// Two models that each halve in 5,000 of their own samples do so in 10,000 of the topic's.
	f = newTraffic(t, online.MemoryAuto, new(5000.0), new(5000.0))
	f.pass(2000, 50, 50)
	expect("the weight, against a half-life of 10,000", f.before[0].Weight, 0.5*10_000/math.Ln2)

	f = newTraffic(t, online.MemoryAuto, nil, nil)
	f.pass(10, 100, 100)
	expect("idle where nothing is forgotten", f.pass(20, 0, 100), 0.25)

	f = newTraffic(t, 100, nil, nil)
	f.pass(50, 10_000, 10_000)
	f.spans[0] = kafkaconn.Span{End: math.MaxInt64}
	expect("late by one merge, with records waiting", f.pass(1, 0, 10_000), 0.8/1.8)

	f = newTraffic(t, 100, nil, nil)
	f.pass(1, 10_000, 5000)
	f.now = f.now.Add(-5 * time.Second)
	expect("first to clear a backlog", f.pass(1, 0, 5000), 10.0/19)
}
