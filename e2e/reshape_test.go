package e2e

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
	"github.com/streamopt/streamopt/iterate"
)

var longFlags = []string{"--pivot", "tag,value", "--window", "1s", "--time-field", "time"}

// longPlant returns n samples of three sensors, as a table and as one JSON record a reading.
func longPlant(n int) (table string, readings []string) {
	random := rand.New(rand.NewPCG(3, 3))
	table = "a,b,c\n"
	for second := range n {
		x := random.NormFloat64()
		cells := strings.Split(fmt.Sprintf("%.3f,%.3f,%.3f", x, 2*x+random.NormFloat64(), random.NormFloat64()), ",")
		table += strings.Join(cells, ",") + "\n"
		for i, cell := range cells {
			readings = append(readings, fmt.Sprintf(`{"tag":"%c","time":%d.%d,"value":%s}`, 'a'+i, 1_700_000_000+second, i, cell))
		}
	}
	return table, readings
}

func expectSameSamples(t *testing.T, got, want *iterate.Iterate) {
	t.Helper()
	if got.Samples != want.Samples || got.Rejected != 0 || got.SetAside != want.SetAside ||
		!slices.Equal(got.Features, want.Features) || !reflect.DeepEqual(got.Components, want.Components) {
		t.Errorf("%d samples (%+v) give %v %v, want %d and %v", got.Samples, got.SetAside, got.Features, got.Components, want.Samples, want.Components)
	}
}

func TestKillsInTheMiddleOfSamplesLoseNoReading(t *testing.T) {
	t.Parallel()
	table, readings := longPlant(120)
	k := newKafkaRun(t, kafkatest.New(t), 1)
	sent := 0
	for _, upTo := range []int{100, 200, 301} {
		k.Produce(k.topic, 0, readings[sent:upTo]...)
		p := k.start(longFlags...)
		p.awaitSamples(uint64(upTo / 3))
		p.kill()
		sent = upTo
	}
	k.Produce(k.topic, 0, append(readings[sent:], readings[0])...)
	want := run(t, "run", "--input", writeFile(t, "wide.csv", table), "--rank", "2").expect(0).last()
	want.SetAside.Late = 1
	expectSameSamples(t, k.toEnd(longFlags...).expect(0, "counted as late").last(), want)
}

func TestAGroupMakesSamplesInEachPartition(t *testing.T) {
	t.Parallel()
	_, readings := longPlant(60)
	g := newGroupRun(t, 2)
	// Both partitions have a sample open when the group's first one closes.
	g.Produce(g.topic, 0, readings[:2]...)
	g.Produce(g.topic, 1, readings[90:92]...)
	time.Sleep(2 * time.Millisecond) // so that the timestamps keep this order
	g.Produce(g.topic, 0, readings[2:90]...)
	g.Produce(g.topic, 1, readings[92:]...)
	got := g.toEnd(longFlags...).expect(0).last()
	if got.Samples != 60 || got.Dim != 3 || got.SetAside != (iterate.SetAside{}) {
		t.Errorf("%d samples of %d features, and %+v", got.Samples, got.Dim, got.SetAside)
	}
}

func TestFitGroupsRowsInAnyOrderAndScoreReadsThemToo(t *testing.T) {
	t.Parallel()
	table, readings := longPlant(50)
	wide, inOrder := writeFile(t, "wide.csv", table), writeFile(t, "long.jsonl", strings.Join(readings, "\n"))
	slices.Sort(readings) // by tag
	byTag := writeFile(t, "by-tag.jsonl", strings.Join(readings, "\n"))
	want := run(t, "fit", "--input", wide, "--rank", "2").expect(0)
	expectSameSamples(t, run(t, append([]string{"fit", "--input", byTag, "--rank", "2"}, longFlags...)...).expect(0).last(), want.last())

	model := writeFile(t, "model.json", want.stdout)
	residuals := func(args ...string) (all []float64) {
		for line := range strings.Lines(run(t, append([]string{"score", "--iterate", model, "--input"}, args...)...).expect(0).stdout) {
			var score struct{ Residual float64 }
			noError(t, json.Unmarshal([]byte(line), &score))
			all = append(all, score.Residual)
		}
		return all
	}
	if got, want := residuals(append([]string{inOrder}, longFlags...)...), residuals(wide); len(got) != 50 || got[0] == 0 || !slices.Equal(got, want) {
		t.Errorf("the residuals are %v, want %v", got, want)
	}
}

func TestInspectPrintsACommandThatRuns(t *testing.T) {
	t.Parallel()
	_, readings := longPlant(40)
	k := newKafkaRun(t, kafkatest.New(t), 1)
	k.Produce(k.topic, 0, readings...)
	home := launch{env: append(os.Environ(), "XDG_STATE_HOME="+t.TempDir())}
	inspect := func(args ...string) (report struct {
		Format, Command string
		Features        []string
		Found           map[string]string
		Sequence        int
	}) {
		noError(t, json.Unmarshal([]byte(home.start(t, append([]string{"inspect"}, args...)...).wait().expect(0).stdout), &report))
		return report
	}
	topic := []string{"--brokers", k.address, "--topic", k.topic}
	for _, source := range [][]string{{"--input", writeFile(t, "long.jsonl", strings.Join(readings, "\n"))}, topic} {
		report := inspect(source...)
		if report.Format != "json" || !slices.Equal(report.Features, []string{"a", "b", "c"}) || !strings.Contains(report.Found["left_out"], "tag (--pivot)") {
			t.Errorf("inspect says %+v", report)
		}
		args := strings.Fields(report.Command)[1:]
		if source[0] == "--brokers" {
			args = append(args, "--stop-at-end")
		}
		if it := home.start(t, args...).wait().expect(0).last(); it.Dim != 3 || it.Samples != 4 {
			t.Errorf("%s gives %d samples of %d features", report.Command, it.Samples, it.Dim)
		}
	}
	if saved, records := inspect(topic...), inspect(append(topic, "--records")...); saved.Sequence == 0 || records.Command == "" {
		t.Errorf("with a checkpoint, inspect says %+v, and with --records %+v", saved, records)
	}
	run(t, "inspect", "--input", writeFile(t, "words.txt", "no numbers\nat all\n")).expect(1, "no sample could be read", "line 1")
	run(t, "inspect", "--records").expect(2, "say which records")
}
