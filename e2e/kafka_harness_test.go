package e2e

import (
	"bytes"
	"maps"
	"slices"
	"testing"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
	"github.com/streamopt/streamopt/iterate"
)

// A kafkaRun is a source topic, a sink topic and a checkpoint directory, over
// which a test starts the daemon once or several times.
type kafkaRun struct {
	*kafkatest.Cluster
	t                *testing.T
	topic, sink, dir string
	// address is the listener that the daemon is given.
	address string
}

func newKafkaRun(t *testing.T, cluster *kafkatest.Cluster, partitions int, settings ...string) kafkaRun {
	t.Helper()
	return kafkaRun{
		Cluster: cluster, t: t, address: cluster.Brokers,
		topic: cluster.Topic(partitions, settings...), sink: cluster.Name("sink"), dir: t.TempDir(),
	}
}

// args also publishes to standard output, which tests can watch during an outage.
func (k kafkaRun) args(flags ...string) []string {
	return append([]string{
		"run", "--brokers", k.address, "--topic", k.topic, "--sink-topic", k.sink, "--output", "-",
		"--checkpoint-dir", k.dir, "--rank", "2", "--publish-interval", "50ms",
	}, flags...)
}

func (k kafkaRun) start(flags ...string) *process {
	k.t.Helper()
	return start(k.t, k.args(flags...)...)
}

func (k kafkaRun) toEnd(flags ...string) result {
	k.t.Helper()
	return k.start(append(flags, "--stop-at-end")...).wait()
}

// published reads the sink with the independent client, and checks that no
// iterate in it takes an earlier one back.
func (k kafkaRun) published() []*iterate.Iterate {
	k.t.Helper()
	var all []*iterate.Iterate
	for _, record := range k.Read(k.sink) {
		it, err := iterate.Parse(record.Value)
		noError(k.t, err)
		if string(record.Key) != it.Name {
			k.t.Fatalf("the iterate of %q has the key %q", it.Name, record.Key)
		}
		// A write that was given up can still land after its successor.
		if i := slices.IndexFunc(all, func(seen *iterate.Iterate) bool { return seen.Sequence == it.Sequence }); i >= 0 {
			if !sameButForTime(all[i], it) {
				k.t.Fatalf("two different iterates have the sequence %d", it.Sequence)
			}
			continue
		}
		if n := len(all); n > 0 && (it.Sequence > all[n-1].Sequence) && it.Samples < all[n-1].Samples {
			k.t.Fatalf("the sink goes back: %s", counts(append(all, it)))
		}
		all = append(all, it)
	}
	return all
}

// expectFinal checks the sink's last iterate; offsets are by partition.
func (k kafkaRun) expectFinal(samples, rejected uint64, offsets ...int64) {
	k.t.Helper()
	want := map[int32]int64{}
	for partition, offset := range offsets {
		want[int32(partition)] = offset
	}
	all := k.published()
	if len(all) == 0 {
		k.t.Fatal("the sink is empty")
	}
	if last := all[len(all)-1]; last.Samples != samples || last.Rejected != rejected || !maps.Equal(last.Offsets, want) {
		k.t.Fatalf("ended with %d samples, %d rejected, offsets %v; want %d, %d, %v",
			last.Samples, last.Rejected, last.Offsets, samples, rejected, want)
	}
}

// expectModelOf checks that the saved model is, bit for bit, that of an
// undisturbed run over a file of these rows.
func (k kafkaRun) expectModelOf(rows []string) {
	k.t.Helper()
	reference := k.t.TempDir()
	run(k.t, "run", "--input", rowsFile(k.t, rows), "--rank", "2", "--checkpoint-dir", reference).expect(0)
	if got, want := newestCheckpoint(k.t, k.dir), newestCheckpoint(k.t, reference); !bytes.Equal(got.Model, want.Model) {
		k.t.Fatalf("the model of %d samples is not that of the %d rows", got.Samples, want.Samples)
	}
}
