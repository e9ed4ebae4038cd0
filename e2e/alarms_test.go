package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

// alarmEvent is written out again here, so that renaming a field fails a test.
type alarmEvent struct {
	Event, ID, Name, Key, Outcome string
	Time                          time.Time
	First, Last                   struct {
		Line, Partition, Offset int
		Time                    time.Time
	}
	Samples int
	Peak    float64
	Sensors []struct {
		Index                     int
		Feature                   string
		Share, Observed, Expected float64
	}
}

func parseAlarms(t *testing.T, text string) (events []alarmEvent) {
	t.Helper()
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.DisallowUnknownFields()
	for decoder.More() {
		var event alarmEvent
		noError(t, decoder.Decode(&event))
		events = append(events, event)
	}
	return events
}

// faultyRows are those of plantCSV without the header. In the range of rows given, s3 reads 50.
func faultyRows(seed uint64, n, from, to int) []string {
	rows := strings.Split(plantCSV(seed, n, 0), "\n")[1 : n+1]
	for i := from; i < to; i++ {
		cells := strings.Split(rows[i], ",")
		cells[3] = "50"
		rows[i] = strings.Join(cells, ",")
	}
	return rows
}

// textOf is empty for a file that does not exist yet.
func textOf(path string) string {
	text, _ := os.ReadFile(path)
	return string(text)
}

func valuesOf(k kafkaRun, topic string) string {
	var values []string
	for _, record := range k.Read(topic) {
		values = append(values, string(record.Value))
	}
	return asText(values)
}

// distinctLines keeps the first of equal lines.
func distinctLines(text string) string {
	seen := map[string]bool{}
	return strings.Join(slices.DeleteFunc(slices.Collect(strings.Lines(text)), func(line string) bool {
		repeated := seen[line]
		seen[line] = true
		return repeated
	}), "")
}

func TestAlarmsTellWhenAndWhichSensor(t *testing.T) {
	t.Parallel()
	noon := time.Date(2025, 3, 1, 12, 0, 0, 0, time.UTC)
	rows := faultyRows(1, 800, 600, 650)
	for i := range rows {
		rows[i] = noon.Add(time.Duration(i)*time.Second).Format(time.RFC3339) + "," + rows[i]
	}
	input, scores := writeFile(t, "pump.csv", "time,s0,s1,s2,s3,s4,s5\n"+asText(rows)), filepath.Join(t.TempDir(), "scores")
	iterates := filepath.Join(t.TempDir(), "iterates")
	out := run(t, "run", "--input", input, "--output", iterates, "--alarm-output", "-", "--score-output", scores).expect(0, "an alarm has started")

	events := parseAlarms(t, out.stdout)
	if len(events) != 2 || events[0].Event != "start" || events[1].Outcome != "recovered" || events[0].ID != events[1].ID {
		t.Fatalf("events:\n%s", out.stdout)
	}
	if e := events[0]; !e.Time.Equal(noon.Add(600*time.Second)) || e.First.Line != 602 || e.Name != "pump" || e.Sensors[0].Feature != "s3" || e.Sensors[0].Observed != 50 {
		t.Errorf("starts with %+v", e)
	}
	if lines := parseScores(t, textOf(scores)); len(lines) != len(rows) || lines[599].Anomaly || lines[600].Alarm != events[0].ID {
		t.Errorf("%d scores, and those around the fault are %+v", len(lines), lines[599:601])
	}
	if !sameButForTime(parseIterates(t, textOf(iterates))[0], run(t, "run", "--input", input).expect(0).last()) {
		t.Error("alarms change the iterate")
	}
}

func TestAlarmsServeEveryProblem(t *testing.T) {
	t.Parallel()
	input := writeFile(t, "plant.csv", asText(faultyRows(2, 1500, 1405, 1500)))
	for name, c := range map[string]struct {
		scores int
		flags  []string
	}{
		"completion": {1500, []string{"--problem", "completion"}},
		"auto":       {1500, []string{"--rank", "auto", "--robust"}},
		"karcher":    {150, []string{"--problem", "karcher", "--covariance-window", "10", "--shrinkage", "0.01", "--alarm-warm-up", "130"}},
	} {
		out := run(t, append([]string{"run", "--input", input, "--output", os.DevNull, "--score-output", "-"}, c.flags...)...).expect(0)
		scores := parseScores(t, out.stdout)
		if s := scores[len(scores)*1405/1500]; len(scores) != c.scores || !s.Anomaly || s.Contributors[0].Index != 3 {
			t.Errorf("%s: %d scores, and at the fault %+v", name, len(scores), s)
		}
	}
}

func TestAKillRepeatsScoresAndLosesNone(t *testing.T) {
	t.Parallel()
	k := newKafkaRun(t, kafkatest.New(t), 1)
	rows, scores, alarms := faultyRows(3, 1500, 700, 1100), filepath.Join(t.TempDir(), "scores"), k.Name("alarms")
	flags := []string{"--score-output", scores, "--alarm-topic", alarms, "--name", "plant"}
	// Each process is killed after scoring, and only the second saves before.
	for i, interval := range []string{"1h", "20ms", "1h"} {
		k.Produce(k.topic, 0, rows[400*i:400*(i+1)]...)
		p := k.start(append(flags, "--publish-interval", interval)...)
		p.await("the scores", func() bool { return strings.Contains(textOf(scores), fmt.Sprintf(`"offset":%d,`, 400*i+399)) })
		if interval != "1h" {
			p.awaitSamples(uint64(400 * (i + 1)))
		}
		p.kill()
	}
	overwrite(t, scores, textOf(scores)+`{"partition":0,"offs`)
	k.Produce(k.topic, 0, rows[1200:]...)
	k.toEnd(flags...).expect(0)

	calmScores, calmAlarms := k.Name("calm-scores"), filepath.Join(t.TempDir(), "alarms")
	k.dir, k.sink = t.TempDir(), k.Name("calm-sink")
	k.toEnd("--score-topic", calmScores, "--alarm-output", calmAlarms, "--name", "plant").expect(0)
	if got := textOf(scores); strings.Count(got, "\n") != len(rows)+800 || distinctLines(got) != valuesOf(k, calmScores) {
		t.Errorf("%d scores, %d of them distinct, are not those of a calm run", strings.Count(got, "\n"), strings.Count(distinctLines(got), "\n"))
	}
	if got, want := distinctLines(valuesOf(k, alarms)), textOf(calmAlarms); got != want || len(parseAlarms(t, want)) != 2 {
		t.Errorf("alarms:\n%swant two:\n%s", got, want)
	}
}

func TestEachKeyHasItsOwnAlarms(t *testing.T) {
	t.Parallel()
	own := map[string][]string{"a": faultyRows(4, 700, 0, 0), "b": faultyRows(5, 700, 500, 700), "c": faultyRows(6, 700, 0, 0)}
	var rows []string
	for i := range 700 {
		rows = append(rows, "a,"+own["a"][i], "b,"+own["b"][i], "c,"+own["c"][i])
	}
	dir := t.TempDir()
	input, scores, alarms := filepath.Join(dir, "fleet.csv"), filepath.Join(dir, "scores"), filepath.Join(dir, "alarms")
	flags := []string{"run", "--input", input, "--by", "1", "--checkpoint-dir", filepath.Join(dir, "state"), "--resident-keys", "1", "--score-output", scores, "--alarm-output", alarms}
	for _, n := range []int{900, 1800, len(rows)} {
		overwrite(t, input, asText(rows[:n]))
		run(t, flags...).expect(0)
	}
	together := parseScores(t, textOf(scores))
	alone := parseScores(t, run(t, "run", "--input", rowsFile(t, own["b"]), "--output", os.DevNull, "--score-output", "-").expect(0).stdout)
	for i, want := range alone {
		if got := together[3*i+1]; got.Key != "b" || got.Residual != want.Residual || got.Anomaly != want.Anomaly {
			t.Fatalf("sample %d of b scores %+v, and alone %+v", i, got, want)
		}
	}
	run(t, append(flags, "--forget-after", "1ms")...).expect(0)
	if events := parseAlarms(t, textOf(alarms)); len(events) != 2 || events[0].Name != "fleet/b" || events[1].Key != "b" || events[1].Outcome != "forgotten" {
		t.Errorf("alarms:\n%s", textOf(alarms))
	}
}

func TestAnAlarmMovesWithItsPartition(t *testing.T) {
	t.Parallel()
	g := newGroupRun(t, 2)
	healthy, faulty := faultyRows(7, 900, 0, 0), faultyRows(8, 900, 550, 700)
	scores, alarms := g.Name("scores"), g.Name("alarms")
	for _, part := range [][2]int{{0, 600}, {600, 900}} {
		g.Produce(g.topic, 0, healthy[part[0]:part[1]]...)
		g.Produce(g.topic, 1, faulty[part[0]:part[1]]...)
		g.toEnd("--score-topic", scores, "--alarm-topic", alarms).expect(0)
	}
	if n := len(parseScores(t, distinctLines(valuesOf(g.kafkaRun, scores)))); n != 1800 {
		t.Errorf("%d scores", n)
	}
	text := valuesOf(g.kafkaRun, alarms)
	if e := parseAlarms(t, text); len(e) != 2 || e[0].ID != e[1].ID || e[1].First.Partition != 1 || e[1].First.Offset != 550 || e[1].Last.Offset < 699 {
		t.Errorf("alarms:\n%s", text)
	}
}

func TestAlarmOutputsSpoilNoOtherFile(t *testing.T) {
	t.Parallel()
	const samples, notes = `{"anomaly":0,"x":1,"y":2}` + "\n", "my notes"
	input, other := writeFile(t, "samples.jsonl", samples), writeFile(t, "notes.txt", notes)
	run(t, "run", "--input", input, "--score-output", input).expect(1, "--score-output", "another use")
	run(t, "run", "--input", input, "--alarm-output", other).expect(1, "--alarm-output", "holds something else")
	if textOf(input) != samples || textOf(other) != notes {
		t.Error("a refused file was changed")
	}
	run(t, "run", "--input", input, "--alarm-output", "-").expect(2, "needs standard output to itself")
	run(t, "run", "--input", input, "--alarm-output", "a", "--score-output", "./a").expect(2, "must differ")
	run(t, "run", "--input", input, "--alarm-topic", "a").expect(2, "needs --brokers")
	run(t, "run", "--input", input, "--alarm-hold", "5").expect(2, "apply only with --alarms")
}
