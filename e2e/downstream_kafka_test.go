package e2e

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
	"github.com/streamopt/streamopt/iterate"
)

func publishIterates(t *testing.T, cluster *kafkatest.Cluster, topic string, iterates ...*iterate.Iterate) {
	t.Helper()
	for _, it := range iterates {
		cluster.ProduceRecords(&kgo.Record{Topic: topic, Key: []byte(it.Name), Value: []byte(encodeIterate(t, it))})
	}
}

func (p *process) awaitLines(n int) {
	p.t.Helper()
	p.await(fmt.Sprintf("%d lines", n), func() bool { return strings.Count(p.stdout.String(), "\n") >= n })
}

func TestScoreKeepsKeysTimesAndPlacesAndResumes(t *testing.T) {
	t.Parallel()
	cluster := kafkatest.New(t)
	samples, models, scores := cluster.Topic(2), cluster.Topic(1), cluster.Name("scores")
	publishIterates(t, cluster, models, lineModel("line", 1))
	then := time.Now().Add(-time.Hour).Truncate(time.Millisecond)
	cluster.ProduceRecords(
		&kgo.Record{Topic: samples, Partition: 1, Key: []byte("pump"), Timestamp: then, Value: []byte("[3,4,2]")},
		&kgo.Record{Topic: samples, Partition: 1, Key: []byte{0xff}, Value: []byte("[[3,4,0],[6,8,0]]")},
		&kgo.Record{Topic: samples, Partition: 1, Value: []byte("[broken")},
	)
	args := []string{"score", "--brokers", cluster.Brokers, "--topic", samples, "--sink-topic", models, "--score-topic", scores, "--stop-at-end"}
	run(t, args...).expect(0, "partition 1 offset 2")
	cluster.Produce(samples, 0, "[9,12,0]")
	run(t, args...).expect(0, "resuming", `"scored":1`)

	records := cluster.Read(scores)
	var got []string
	for _, record := range records {
		s := parseScores(t, string(record.Value)+"\n")[0]
		if s.Key+string(s.KeyBytes) != string(record.Key) || !s.Timestamp.Equal(record.Timestamp) {
			t.Errorf("the record with key %q at %v holds %s", record.Key, record.Timestamp, record.Value)
		}
		got = append(got, fmt.Sprintf("%d/%d/%d %q %.0f %v", s.Partition, s.Offset, s.Index, record.Key, s.Coordinates, s.Anomaly))
	}
	want := []string{`1/0/0 "pump" [5] true`, `1/1/0 "\xff" [5] false`, `1/1/1 "\xff" [10] false`, `0/0/0 "" [15] false`}
	if !slices.Equal(got, want) || !records[0].Timestamp.Equal(then) {
		t.Errorf("got %q, want %q with the first at %v", got, want, then)
	}
}

func TestScoreLosesNothingWhenKilled(t *testing.T) {
	t.Parallel()
	const rounds, perRound = 4, 3000
	cluster := kafkatest.New(t)
	samples, scores := cluster.Topic(1), cluster.Topic(1)
	model := writeFile(t, "model.json", encodeIterate(t, lineModel("line", 1)))
	args := []string{"score", "--brokers", cluster.Brokers, "--topic", samples, "--iterate", model, "--score-topic", scores}
	for range rounds {
		_, before := cluster.Span(scores, 0)
		cluster.Produce(samples, 0, slices.Repeat([]string{"[3,4,0]"}, perRound)...)
		p := start(t, args...)
		p.await("a score", func() bool { _, end := cluster.Span(scores, 0); return end > before })
		p.kill()
	}
	run(t, append(args, "--stop-at-end")...).expect(0)
	offsets := map[int]bool{}
	for _, record := range cluster.Read(scores) {
		offsets[parseScores(t, string(record.Value)+"\n")[0].Offset] = true
	}
	if len(offsets) != rounds*perRound {
		t.Errorf("%d of %d records have a score", len(offsets), rounds*perRound)
	}
}

func TestScoreResumesAtTheStartOfAnUnfinishedWindow(t *testing.T) {
	t.Parallel()
	cluster := kafkatest.New(t)
	samples := cluster.Topic(1)
	model := writeFile(t, "model.json", encodeIterate(t, &iterate.Iterate{
		Schema: iterate.Schema, Name: "window", Problem: iterate.Karcher, Dim: 2, Rank: 2, CovarianceWindow: 3, Matrix: [][]float64{{1, 1.5}, {1.5, 3}},
	}))
	for i, values := range [][]string{{"[9,0]", "[10,0]", "[11,3]", "[9,0]", "[1,null]"}, {"[10,0]", "[11,3]"}} {
		cluster.Produce(samples, 0, values...)
		out := run(t, "score", "--brokers", cluster.Brokers, "--topic", samples, "--iterate", model, "--stop-at-end").expect(0)
		if scores := parseScores(t, out.stdout); len(scores) != 1 || scores[0].Offset != 2+4*i || scores[0].Residual > 1e-9 {
			t.Errorf("run %d scores:\n%s", i, out.stdout)
		}
	}
}

func TestScoreRemembersATopicsHeaderWhenItResumes(t *testing.T) {
	t.Parallel()
	cluster := kafkatest.New(t)
	samples := cluster.Topic(1)
	it := lineModel("line", 1)
	it.Features = []string{"a", "b", "c"}
	model := writeFile(t, "model.json", encodeIterate(t, it))
	cluster.Produce(samples, 0, "c,b,a")
	for round := range 2 {
		cluster.Produce(samples, 0, "0,4,3")
		out := run(t, "score", "--brokers", cluster.Brokers, "--topic", samples, "--iterate", model, "--stop-at-end").expect(0)
		if scores := parseScores(t, out.stdout); len(scores) != 1 || scores[0].Residual > 1e-9 {
			t.Errorf("run %d scores:\n%s", round, out.stdout)
		}
	}
}

func TestScoreFollowsOneModel(t *testing.T) {
	t.Parallel()
	cluster := kafkatest.New(t)
	samples, models := cluster.Topic(1), cluster.Topic(1)
	args := []string{"score", "--brokers", cluster.Brokers, "--topic", samples, "--sink-topic", models}
	p := start(t, args...)
	p.awaitLog("waiting for the first iterate")
	cluster.Produce(samples, 0, "[3,4,0]")
	publishIterates(t, cluster, models, lineModel("line", 1))
	p.awaitLines(1)

	moved := lineModel("line", 2)
	moved.Mean = []float64{3, 4, 0}
	publishIterates(t, cluster, models, moved, lineModel("other", 9))
	var last scoreLine
	for lines := 2; last.Sequence != 2 && lines < 1000; lines++ {
		cluster.Produce(samples, 0, "[3,4,0]")
		p.awaitLines(lines)
		last = parseScores(t, p.stdout.String())[lines-1]
	}
	if last.Sequence != 2 || last.Coordinates[0] != 0 {
		t.Errorf("the last score is %+v", last)
	}
	run(t, args...).expect(1, "choose one with --name")

	renamed := lineModel("line", 3)
	renamed.Features = []string{"a", "b", "c"}
	publishIterates(t, cluster, models, renamed)
	p.await("score to stop", func() bool {
		cluster.Produce(samples, 0, "[3,4,0]")
		return strings.Contains(p.stderr.String(), "start score again")
	})
	p.wait().expect(1)
}

func TestWatchStartsAtTheNewestAndDropsRepeats(t *testing.T) {
	t.Parallel()
	cluster := kafkatest.New(t)
	models := cluster.Topic(1)
	const name = "red\x1b[31m"
	publishIterates(t, cluster, models, lineModel(name, 1), lineModel(name, 2))
	args := []string{"watch", "--brokers", cluster.Brokers, "--sink-topic", models}
	piped, table := start(t, append(args, "--count", "2")...), start(t, append(args, "--json=false")...)
	piped.awaitLines(1)
	table.awaitLines(2)
	jumped := lineModel(name, 3)
	jumped.RegimeChange, jumped.Movement = true, math.Pi/4
	publishIterates(t, cluster, models, lineModel(name, 2), lineModel(name, 1), jumped, lineModel(name, 4))

	if seen := piped.wait().expect(0).iterates(); len(seen) != 2 || seen[0].Sequence != 2 || seen[1].Sequence != 3 {
		t.Errorf("a pipe got:\n%s", piped.stdout.String())
	}
	table.awaitLines(4)
	rows := strings.Split(table.stop().expect(0).stdout, "\n")
	if got := strings.Join(strings.Fields(rows[2])[1:], " "); got != `3 0 0 90.00% 45.000° 0 all red\x1b[31m ← change of regime` {
		t.Errorf("the table is %q", rows)
	}
	run(t, "watch", "--brokers", cluster.Brokers, "--sink-topic", cluster.Name("missing")).expect(1, "missing")
	run(t, "watch").expect(2, "--brokers and --sink-topic")
}
