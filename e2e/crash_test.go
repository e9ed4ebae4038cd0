package e2e

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
	"github.com/streamopt/streamopt/iterate"
)

const kills = 50

// killAtRandom lets p publish up to three iterates and run a moment longer,
// so that kills land in starting, optimising, saving and publishing. There
// must be enough input for three.
func killAtRandom(p *process, rng *rand.Rand) result {
	p.t.Helper()
	lines := rng.IntN(4)
	p.await("iterates", func() bool { return strings.Count(p.stdout.String(), "\n") >= lines })
	time.Sleep(time.Duration(rng.IntN(8000)) * time.Microsecond)
	return p.kill()
}

// withoutRepeats drops repeats as a consumer does, and fails if an iterate
// was changed or taken back.
func withoutRepeats(t *testing.T, published []*iterate.Iterate) []*iterate.Iterate {
	t.Helper()
	for i := 1; i < len(published); i++ {
		before, after := published[i-1], published[i]
		if after.Sequence < before.Sequence || after.Samples < before.Samples ||
			after.Sequence == before.Sequence && !sameButForTime(before, after) {
			t.Fatalf("iterate %s was taken back", counts(published[i-1:i+1]))
		}
	}
	return slices.CompactFunc(published, sameButForTime)
}

func expectSameModel(t *testing.T, dir, referenceDir string) {
	t.Helper()
	got, want := newestCheckpoint(t, dir), newestCheckpoint(t, referenceDir)
	if got.Samples != want.Samples || got.Rejected != want.Rejected || !bytes.Equal(got.Model, want.Model) {
		t.Fatalf("the model of %d samples and %d refusals differs from the uninterrupted one of %d and %d",
			got.Samples, got.Rejected, want.Samples, want.Rejected)
	}
}

func TestKillsChangeNoBitOfAFileRunAndDropNoIterate(t *testing.T) {
	t.Parallel()
	const hop, lead, mostLives = 100, 2000, 4 * kills
	rows, rng := driftRows(mostLives*lead, 6), rand.New(rand.NewPCG(1, 1))
	file, dir, referenceDir := rowsFile(t, nil), t.TempDir(), t.TempDir()
	args := []string{"run", "--input", file, "--rank", "2", "--publish-samples", "100", "--publish-interval", "0", "--checkpoint-dir"}

	// The file grows ahead of the daemon, however fast the machine is.
	var published []*iterate.Iterate
	for killed, lives, reached := 0, 0, 0; killed < kills; lives++ {
		if lives == mostLives {
			t.Fatalf("only %d of %d processes lived to be killed", killed, lives)
		}
		overwrite(t, file, asText(rows[:reached+lead]))
		r := killAtRandom(start(t, append(args, dir)...), rng)
		if r.status != 0 {
			r.expect(-1)
			killed++
		}
		if published = append(published, r.iterates()...); len(published) > 0 {
			reached = int(published[len(published)-1].Samples)
		}
	}
	published = withoutRepeats(t, append(published, run(t, append(args, dir)...).expect(0).iterates()...))

	reference := run(t, append(args, referenceDir)...).expect(0).iterates()
	if len(reference) < lead/hop || !slices.EqualFunc(published, reference, sameButForTime) {
		t.Errorf("published %s\nwithout kills %s", counts(published), counts(reference))
	}
	expectSameModel(t, dir, referenceDir)
}

func TestKillsChangeNoBitOfATopicRunAndLoseNoDeadLetter(t *testing.T) {
	t.Parallel()
	const perLife = 400
	kafka := kafkatest.New(t)
	topic, dead := kafka.Topic(1), kafka.Name("dead")
	rows, rng := driftRows(kills*perLife, 6), rand.New(rand.NewPCG(2, 2))
	dir, referenceDir := t.TempDir(), t.TempDir()
	args := []string{"run", "--brokers", kafka.Brokers, "--topic", topic, "--rank", "2", "--checkpoint-dir"}
	busy := append(slices.Clone(args), dir, "--dead-letter-topic", dead, "--publish-interval", "1ms", "--publish-samples", "97")

	var published []*iterate.Iterate
	var bad []string
	for chunk := range slices.Chunk(rows, perLife) {
		chunk[perLife/2] += ",1"
		bad = append(bad, chunk[perLife/2])
		kafka.Produce(topic, 0, chunk...)
		published = append(published, killAtRandom(start(t, busy...), rng).expect(-1).iterates()...)
	}
	last := run(t, append(busy, "--stop-at-end")...).expect(0)
	withoutRepeats(t, append(published, last.iterates()...))
	if it := last.last(); it.Samples != uint64(len(rows)-kills) || it.Rejected != kills {
		t.Errorf("%d samples and %d refusals from %d records", it.Samples, it.Rejected, len(rows))
	}

	run(t, append(args, referenceDir, "--stop-at-end")...).expect(0)
	expectSameModel(t, dir, referenceDir)
	for _, letter := range kafka.Read(dead) {
		bad = slices.DeleteFunc(bad, func(row string) bool { return row == string(letter.Value) })
	}
	if len(bad) > 0 {
		t.Errorf("no dead letter for %q", bad)
	}
}
