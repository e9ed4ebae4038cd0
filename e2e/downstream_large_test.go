package e2e

import (
	"reflect"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
	"github.com/streamopt/streamopt/sink"
)

// The broker keeps its default limit of 1 MB a record, and so do the consumers.
func TestKafkaAModelOfEmbeddingsReachesEveryConsumerAndResumes(t *testing.T) {
	t.Parallel()
	cluster := kafkatest.Apache(t)
	const dim, rank, first, all = 1536, 256, 280, 300
	rows, source, models := driftRows(all, dim), cluster.Topic(1), cluster.Name("models")
	daemon := []string{
		"run", "--brokers", cluster.Brokers, "--topic", source, "--checkpoint-topic", cluster.Name("checkpoints"),
		"--rank", "256", "--publish-interval", "0", "--stop-at-end", "--output", "-", "--sink-topic",
	}
	cluster.Produce(source, 0, rows[:first]...)
	run(t, append(daemon, models)...).expect(0)
	cluster.Produce(source, 0, rows[first:]...)
	resumed := run(t, append(daemon, models)...).expect(0, "resum")
	want := resumed.last()
	if want.Samples != all || want.Rank != rank || len(encodeIterate(t, want)) < 8e6 {
		t.Fatalf("%d samples at rank %d in %d bytes", want.Samples, want.Rank, len(encodeIterate(t, want)))
	}

	subscriber, err := sink.Subscribe(t.Context(), cluster.Config(), models, sink.SubscribeOptions{})
	noError(t, err)
	noError(t, subscriber.Close())
	from := []string{"--brokers", cluster.Brokers, "--sink-topic", models}
	watched := run(t, append([]string{"watch", "--count", "1"}, from...)...).expect(0).last()
	if !reflect.DeepEqual(subscriber.Latest(), want) || !reflect.DeepEqual(watched, want) {
		t.Error("a subscriber or watch has another iterate than the one published")
	}
	scored := parseScores(t, run(t, append([]string{"score", "--input", rowsFile(t, rows[:1])}, from...)...).expect(0).stdout)[0]
	projected, err := want.Project(cells(t, rows[0]))
	noError(t, err)
	python := startPythonConsumer(t, cluster, models, strings.Split(rows[0], ",")...).await(want.Sequence)
	if !floats.EqualApprox(scored.Coordinates, projected, 1e-9) || !floats.EqualApprox(python, projected, 1e-9) {
		t.Error("score or Python has other coordinates than the iterate gives")
	}
}
