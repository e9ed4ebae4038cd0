package engine

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/alarm"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/ingest"
)

// blockAt is a source whose latest block begins at an offset.
type blockAt struct{ offset int64 }

func (*blockAt) Schema() *ingest.Schema { return testSchema }

func (b *blockAt) StateAt(items int) ingest.State {
	return ingest.State{Schema: testSchema, Offsets: map[int32]int64{0: b.offset + int64(items)}}
}

// doInOrder does a task that comes after that many scores, and returns their number after it.
func doInOrder(t *testing.T, task Task, written int64) int64 {
	t.Helper()
	switch task := task.(type) {
	case *Scores:
		for _, score := range task.Scores {
			if *score.Line.Offset != written {
				t.Fatalf("the score of offset %d, want %d", *score.Line.Offset, written)
			}
			written++
		}
	case *Save:
		c, err := task.Encode(time.Time{})
		must(t, err)
		if int64(c.Samples) > written || len(c.Monitor) == 0 {
			t.Fatalf("a save of %d samples and %d bytes of monitor, with %d scores written", c.Samples, len(c.Monitor), written)
		}
	}
	return written
}

func TestNoCheckpointPassesAnUnwrittenScore(t *testing.T) {
	options := Options{Name: "m", NewModel: newModel, Checkpoints: true, NewMonitor: func(*model.Model, *ingest.Schema, []byte) (*alarm.Monitor, error) {
		return alarm.New(alarm.Options{WarmUp: 400, Lines: true}, alarm.Shape{Dim: testDim})
	}}
	savesBehindScores := 0
	for seed := range uint64(200) {
		random, source := rand.New(rand.NewPCG(seed, 0)), new(blockAt)
		shard := New(options, Start{}, source)
		var running []Task
		var stepped, written int64
		for !shard.Done() {
			for task := shard.Ready(); task != nil; task = shard.Ready() {
				running = append(running, task)
			}
			switch action := random.IntN(4); {
			case action == 0 && len(running) > 0:
				written = doInOrder(t, running[0], written)
				shard.Advance(running[0])
				running = running[1:]
			case action == 1:
				queued, saving := len(shard.outbox.queue), shard.outbox.saving()
				if shard.Tick(); queued > 0 && !saving && shard.outbox.saving() {
					savesBehindScores++
				}
			case !shard.CanStep():
			case stepped == topicLength:
				shard.Stop(nil)
			default:
				source.offset = stepped
				item := ingest.Item{Sample: ingest.Sample{Values: samples[stepped]}, Record: &ingest.Record{Place: ingest.Place{Offset: stepped}}}
				_, err := shard.Step([]ingest.Item{item}, 0)
				must(t, err)
				stepped++
			}
		}
		if written != topicLength {
			t.Fatalf("seed %d: %d scores at the end", seed, written)
		}
	}
	if savesBehindScores == 0 {
		t.Error("no tick took a snapshot while scores were being written")
	}
}
