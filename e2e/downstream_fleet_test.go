package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
	"github.com/streamopt/streamopt/iterate"
)

// axesModel keeps the first axes of three, for a key of the fleet "plant".
func axesModel(key string, sequence uint64, rank int) *iterate.Iterate {
	return &iterate.Iterate{
		Schema: iterate.Schema, Name: "plant/" + key, Key: key, Problem: iterate.PCA, Dim: 3, Rank: rank, Sequence: sequence,
		Mean: []float64{0, 0, 0}, Scale: []float64{1, 1, 1},
		Components: [][]float64{{1, 0, 0}, {0, 1, 0}}[:rank], ExplainedVariance: []float64{2, 1}[:rank],
	}
}

func TestConsumersFollowOneKeyThroughChangesOfRankAndATombstone(t *testing.T) {
	t.Parallel()
	cluster := kafkatest.New(t)
	models := cluster.Topic(1)
	publishIterates(t, cluster, models, axesModel("a/b", 1, 1), axesModel("x/a/b", 70, 2), axesModel("b", 80, 2))
	args := []string{"watch", "--brokers", cluster.Brokers, "--sink-topic", models, "--key", "a/b"}
	piped, table := start(t, append(args, "--count", "3")...), start(t, append(args, "--json=false")...)
	piped.awaitLines(1)
	table.awaitLines(2)
	publishIterates(t, cluster, models, axesModel("a/b", 2, 2))
	cluster.ProduceRecords(&kgo.Record{Topic: models, Key: []byte("plant/a/b")})
	publishIterates(t, cluster, models, axesModel("b", 81, 2), axesModel("a/b", 3, 1))

	var seen []string
	for _, it := range piped.wait().expect(0, "forgotten").iterates() {
		seen = append(seen, fmt.Sprint(it.Key, it.Sequence))
	}
	if got := strings.Join(seen, " "); got != "a/b1 a/b2 a/b3" {
		t.Errorf("a pipe got %s", got)
	}
	table.awaitLines(5)
	rows := strings.Split(table.stop().expect(0).stdout, "\n")
	if !strings.HasSuffix(rows[2], "plant/a/b  ← rank 2, was 1") || !strings.HasSuffix(rows[3], "plant/a/b  ← forgotten") {
		t.Errorf("the table is %q", rows)
	}

	python := startPythonConsumer(t, cluster, models+"/a/b", "5", "6", "7")
	if second, third := python.await(2), python.await(3); !floats.Equal(second, []float64{5, 6}) || !floats.Equal(third, []float64{5}) {
		t.Errorf("Python printed\n%s", python.output.String())
	}
}

func TestWatchGivesEachKeysLastIterateFromTheDaemon(t *testing.T) {
	t.Parallel()
	cluster := kafkatest.New(t)
	const keys, each = 200, 20
	var input strings.Builder
	for i, row := range driftRows(keys*each, 4) {
		fmt.Fprintf(&input, `{"device": "ポンプ/%d", "x": [%s]}`+"\n", i%keys, row)
	}
	to := []string{"--brokers", cluster.Brokers, "--sink-topic", cluster.Name("models")}
	want := map[string]*iterate.Iterate{}
	for _, it := range run(t, append([]string{
		"run", "--input", writeFile(t, "fleet.jsonl", input.String()), "--by", "device", "--rank", "2", "--name", "plant", "--publish-samples", "7", "--output", "-",
	}, to...)...).expect(0).iterates() {
		want[it.Key] = it
	}

	for _, it := range run(t, append([]string{"watch", "--name", "plant", "--count", fmt.Sprint(keys)}, to...)...).expect(0, "--key").iterates() {
		if want[it.Key] == nil || it.Samples != each || !sameButForTime(it, want[it.Key]) {
			t.Fatalf("watch gave %q iterate %d, of %d samples", it.Key, it.Sequence, it.Samples)
		}
		delete(want, it.Key)
	}
	if len(want) > 0 {
		t.Errorf("%d keys were left out", len(want))
	}
}
