package engine

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

// The topic is short and the model tiny, so that thousands of runs take a second.
const (
	topicLength = 12
	testDim     = 2
)

var (
	testSpec   = model.Spec{Rank: 1, Center: true, Memory: online.MemoryNone, Buffer: 4, Parameters: online.Parameters{MinBatch: 4, Inner: 1}}
	testSchema = &ingest.Schema{Dim: testDim}
	samples    = synth.NewDrift(testDim, 1, 1).Take(topicLength)
)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func newModel(*ingest.Schema) (*model.Model, error) { return model.New(testSpec, testDim) }

// calmModels returns the stored model after each number of samples, with no shard involved.
func calmModels(t *testing.T) [][]byte {
	m, err := newModel(nil)
	must(t, err)
	stored := [][]byte{nil}
	for _, values := range samples {
		must(t, m.Add(problem.Sample{Values: values}))
		state, err := m.MarshalBinary()
		must(t, err)
		stored = append(stored, state)
	}
	return stored
}

// A scenario is what a seed fixes: the topic, the settings, and how slow the store and the sink are.
type scenario struct {
	options Options
	topic   []ingest.Item
	calm    [][]byte
	// A write or a publication moves on at one in this many of its chances.
	storeDelay, sinkDelay int
	// ackEarly picks the tasks that a faulty driver advances before their effect is durable.
	ackEarly func(Task) bool
}

func newScenario(random *rand.Rand, calm [][]byte) *scenario {
	s := &scenario{
		options: Options{Name: "m", NewModel: newModel, KeepRefused: true, Checkpoints: true, Partial: random.IntN(4) == 0},
		calm:    calm, storeDelay: 1 << random.IntN(4), sinkDelay: 1 << random.IntN(5), ackEarly: func(Task) bool { return false },
	}
	if !s.options.Partial {
		s.options.ExactEvery = []uint64{0, 0, 3, 4}[random.IntN(4)]
	}
	left := samples
	for offset := range int64(topicLength) {
		item := ingest.Item{Record: &ingest.Record{Place: ingest.Place{Offset: offset}}}
		switch random.IntN(8) {
		case 0:
			item.Refusal = &ingest.Refusal{Reason: ingest.Malformed}
		case 1:
			item.Values = []float64{1} // it decodes, and the model refuses it
		default:
			item.Values, left = left[0], left[1:]
		}
		s.topic = append(s.topic, item)
	}
	return s
}

// A world is all that survives a crash.
type world struct {
	*scenario
	letters map[int64]bool
	newest  *checkpoint.Checkpoint
	// saved and published map a sequence to its number of samples.
	saved, published map[uint64]uint64
}

func (w world) clone() surroundings {
	w.letters, w.saved, w.published = maps.Clone(w.letters), maps.Clone(w.saved), maps.Clone(w.published)
	return &w
}

// apply makes a task's effect durable, and fails if that breaks the promise.
func (w *world) apply(r *running) error {
	switch task := r.task.(type) {
	case *DeadLetters:
		for _, letter := range task.Letters {
			w.letters[letter.Refusal.Place.Offset] = true
		}
	case *Save:
		return w.save(r.checkpoint, task.state.Place.Offsets[0])
	case *Publish:
		if it := task.Iterate; it != nil {
			if samples, saved := w.saved[it.Sequence]; !saved || samples != it.Samples {
				return fmt.Errorf("iterate %d was published before it was saved", it.Sequence)
			}
			w.published[it.Sequence] = it.Samples
		}
	}
	return nil
}

func (w *world) save(c *checkpoint.Checkpoint, offset int64) error {
	var good, bad uint64
	for _, item := range w.topic[:offset] {
		if len(item.Values) == testDim {
			good++
		} else if bad++; !w.letters[item.Record.Place.Offset] {
			return fmt.Errorf("a checkpoint passed offset %d before its dead letter was kept", item.Record.Place.Offset)
		}
	}
	switch {
	case c.Samples != good || c.Rejected != bad || good > 0 && !bytes.Equal(c.Model, w.calm[good]):
		return fmt.Errorf("the model saved at offset %d has not had each record once", offset)
	case w.newest != nil && (c.Sequence <= w.newest.Sequence || c.Samples < w.newest.Samples):
		return fmt.Errorf("checkpoint %+v follows %+v", c.Mark, w.newest.Mark)
	}
	w.newest, w.saved[c.Sequence] = c, c.Samples
	return nil
}

// checkEnd is for a world in which a process has read to the end of the topic.
func (w *world) checkEnd() error {
	if w.newest == nil || w.newest.Samples+w.newest.Rejected != topicLength {
		return errors.New("the last checkpoint does not cover the topic")
	}
	counts := slices.Collect(maps.Values(w.published))
	for n := uint64(1); n <= w.newest.Samples; n++ {
		promised := n == w.newest.Samples || w.options.ExactEvery > 0 && n%w.options.ExactEvery == 0
		if promised && !slices.Contains(counts, n) {
			return fmt.Errorf("the iterate of %d samples never reached the sink", n)
		}
	}
	return nil
}

// A process is a driver whose every choice is random. It is also its shard's Source.
type process struct {
	*world
	random *rand.Rand
	shard  *Shard
	// block begins at offset, and the shard has had the first used of its items.
	offset, used int
	block        []ingest.Item
	tasks        []*running
	reachedEnd   bool
	// applyTask makes a task's effect durable.
	applyTask  func(*running) error
	beforeTick func()
}

// A running task has its effect and is advanced in two steps, so a crash can come between.
type running struct {
	task              Task
	checkpoint        *checkpoint.Checkpoint
	applied, advanced bool
}

func (*process) Schema() *ingest.Schema { return testSchema }

func (p *process) StateAt(items int) ingest.State {
	return ingest.State{Schema: testSchema, Offsets: map[int32]int64{0: int64(p.offset + items)}}
}

func (w *world) start(random *rand.Rand) (p *process, err error) {
	var start Start
	if w.newest != nil {
		if start, err = Restore(testSpec, checkpoint.Loaded{Checkpoint: w.newest, Newest: w.newest.Mark}); err != nil {
			return nil, err
		}
	}
	for sequence := range w.published {
		start.Published = max(start.Published, sequence)
	}
	p = &process{world: w, random: random, offset: int(start.Place.Offsets[0]), applyTask: w.apply, beforeTick: func() {}}
	p.shard = New(w.options, start, p)
	return p, nil
}

var errTaskFailed = errors.New("a task failed")

// act makes one thing happen.
func (p *process) act() error {
	for task := p.shard.Ready(); task != nil; task = p.shard.Ready() {
		p.tasks = append(p.tasks, &running{task: task})
	}
	for {
		switch choice := p.random.IntN(100); {
		case choice < 60 && len(p.tasks) > 0:
			r, delay := p.tasks[p.random.IntN(len(p.tasks))], p.storeDelay
			if _, publishes := r.task.(*Publish); publishes {
				delay = p.sinkDelay
			}
			if p.random.IntN(delay) == 0 {
				return p.moveOn(r)
			}
		case choice >= 60 && choice < 85 && p.shard.CanStep():
			return p.read()
		case choice >= 85 && choice < 99 && p.shard.CanStep():
			p.beforeTick()
			p.shard.Tick()
			return nil
		case choice == 99 && p.shard.CanStep():
			p.shard.Stop(nil)
			return nil
		case len(p.tasks) == 0 && p.shard.Done():
			return nil
		case len(p.tasks) == 0 && !p.shard.CanStep():
			return errors.New("the shard waits for nothing")
		}
	}
}

func (p *process) read() error {
	if p.used == len(p.block) {
		if p.offset+p.used == len(p.topic) {
			p.reachedEnd = true
			p.shard.Stop(io.EOF)
			return nil
		}
		p.offset, p.used = p.offset+p.used, 0
		p.block = p.topic[p.offset:min(p.offset+p.random.IntN(len(p.topic)/2), len(p.topic))]
	}
	step, err := p.shard.Step(p.block, p.used)
	p.used = step.Used
	return err
}

func (p *process) moveOn(r *running) (err error) {
	if p.random.IntN(100) == 0 {
		return errTaskFailed // with or without its effect
	}
	// Encoding late shows that the snapshot shares nothing with the model that read on.
	if save, saves := r.task.(*Save); saves && r.checkpoint == nil {
		r.checkpoint, err = save.Encode(time.Time{})
		if r.checkpoint == nil {
			return errors.Join(errors.New("a snapshot gave no checkpoint"), err)
		}
	}
	if !r.advanced && (r.applied || p.ackEarly(r.task)) {
		r.advanced = true
		p.shard.Advance(r.task)
	} else {
		r.applied = true
		err = p.applyTask(r)
	}
	p.tasks = slices.DeleteFunc(p.tasks, func(r *running) bool { return r.applied && r.advanced })
	return err
}

// surroundings are a world of one model or of a fleet.
type surroundings interface {
	start(*rand.Rand) (*process, error)
	checkEnd() error
	clone() surroundings
}

// finish starts one process after another, until one has read to the end and
// done every task. It calls beforeStep, unless that is nil, before each step.
func finish(w surroundings, random *rand.Rand, beforeStep func() error) error {
	for {
		p, err := w.start(random)
		for err == nil && (!p.shard.Done() || len(p.tasks) > 0) {
			if beforeStep != nil {
				err = beforeStep()
			}
			if err == nil {
				err = p.act()
			}
		}
		switch {
		case err == nil && p.reachedEnd:
			return w.checkEnd()
		case err != nil && !errors.Is(err, errTaskFailed):
			return err
		}
	}
}

// crashThroughout runs the world that each seed makes. Before one step in oneIn it also
// lets a copy of the world crash and carry on to the end, which makes one more schedule.
func crashThroughout(seeds uint64, oneIn int, newWorld func(*rand.Rand) surroundings) (schedules int, err error) {
	for seed := range seeds {
		random := rand.New(rand.NewPCG(seed, 0))
		w := newWorld(random)
		if err := finish(w, random, func() error {
			if random.IntN(oneIn) > 0 {
				return nil
			}
			schedules++
			return finish(w.clone(), random, nil)
		}); err != nil {
			return schedules, fmt.Errorf("seed %d: %w", seed, err)
		}
	}
	return schedules, nil
}

// simulate crashes a single model before every step.
func simulate(t *testing.T, seeds uint64, change func(*scenario)) (schedules int, err error) {
	calm := calmModels(t)
	return crashThroughout(seeds, 1, func(random *rand.Rand) surroundings {
		w := &world{scenario: newScenario(random, calm), letters: map[int64]bool{}, saved: map[uint64]uint64{}, published: map[uint64]uint64{}}
		change(w.scenario)
		return w
	})
}

const simulatedSeeds = 200

func TestEachRecordCountsOnceWhereverTheCrashComes(t *testing.T) {
	schedules, err := simulate(t, simulatedSeeds, func(*scenario) {})
	must(t, err)
	if t.Log(schedules, "schedules"); schedules < 3000 {
		t.Errorf("only %d schedules were tried", schedules)
	}
}

// A driver that advances a task early lets the next one overtake it.
func TestTheSimulationNoticesABrokenOrder(t *testing.T) {
	for want, ackEarly := range map[string]func(Task) bool{
		"before its dead letter was kept": is[*DeadLetters],
		"published before it was saved":   is[*Save],
		"never reached the sink":          is[*Publish],
	} {
		_, err := simulate(t, simulatedSeeds, func(s *scenario) { s.ackEarly = ackEarly })
		if t.Log(err); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func is[T Task](task Task) bool {
	_, ok := task.(T)
	return ok
}
