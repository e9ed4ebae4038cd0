package e2e

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/iterate"
)

// keyedProducer sends each line of its input under a key of its own, which librdkafka hashes to a partition.
const keyedProducer = `
import sys
from confluent_kafka import Producer

producer = Producer({"bootstrap.servers": sys.argv[1], "enable.idempotence": True})
for number, line in enumerate(sys.stdin):
    producer.produce(sys.argv[2], key=str(number), value=line.strip())
    producer.poll(0)
sys.exit(producer.flush(60))
`

func TestGroupFollowsADriftLikeOneDaemon(t *testing.T) {
	t.Parallel()
	const partitions, steps, step, jumpAt = 16, 15, 2000, 10_700
	python := os.Getenv("PYTHON")
	if python == "" && os.Getenv("REQUIRE_TOOLS") == "" {
		t.Skip("set PYTHON to an interpreter that has confluent-kafka")
	}
	stream := synth.NewDrift(60, 4, 1)
	stream.Speed = 1e-5
	var rows []string
	truths := map[uint64][][]float64{}
	for len(rows) < steps*step {
		if len(rows) == jumpAt {
			stream.Jump()
		}
		rows = append(rows, fleet{stream.Take(100)}.records(0)[0]...)
		truths[uint64(len(rows))] = stream.Truth()
	}
	// errorsOf returns the error at the end of each step.
	errorsOf := func(all []*iterate.Iterate) (errors [steps]float64) {
		for _, it := range all {
			if it.Samples%step == 0 {
				errors[it.Samples/step-1] = synth.SubspaceError(it.Components, truths[it.Samples])
			}
		}
		return errors
	}
	single := errorsOf(run(t, "run", "--input", writeFile(t, "stream.jsonl", strings.Join(rows, "\n")+"\n"),
		"--rank", "4", "--publish-interval", "0", "--publish-samples", fmt.Sprint(step)).expect(0).iterates())
	expectNear := func(what string, group, daemon float64) {
		t.Helper()
		if t.Logf("%s: %.2f times one daemon's error", what, group/daemon); !(group > 0 && group <= 1.5*daemon) {
			t.Errorf("%s: the bar is 1.5", what)
		}
	}

	live := newGroupRun(t, partitions)
	instances := awaitSharing(partitions, live.start("--rank", "4"), live.start("--rank", "4"))
	producer := exec.CommandContext(t.Context(), python, "-c", keyedProducer, live.address, live.topic)
	producer.Stderr = os.Stderr
	input, err := producer.StdinPipe()
	noError(t, err)
	noError(t, producer.Start())
	for i, lines := range slices.Collect(slices.Chunk(rows, step)) {
		_, err := io.WriteString(input, strings.Join(lines, "\n")+"\n")
		noError(t, err)
		awaitGroupSamples((i+1)*step, instances...)
	}
	noError(t, input.Close())
	noError(t, producer.Wait())
	all := instances[0].stop().iterates()
	instances[1].stop()

	merged, groupSum, singleSum := errorsOf(all), 0.0, 0.0
	for i := 2; i < steps; i++ {
		groupSum, singleSum = groupSum+merged[i], singleSum+single[i]
	}
	expectNear("live, on the way", groupSum, singleSum)
	expectNear("live, at the end", merged[steps-1], single[steps-1])
	first := slices.IndexFunc(all, func(it *iterate.Iterate) bool { return it.RegimeChange })
	if last := all[len(all)-1]; last.Regime != 1 || first < 0 || all[first].Samples <= 10_000 || all[first].Samples > 12_000 {
		t.Errorf("want one change of regime, soon after %d; there are %d, the first in iterate %d of %s", jumpAt, last.Regime, first, counts(all))
	}

	backlog := live
	backlog.group, backlog.sink = live.Name("backlog"), live.Name("backlog-sink")
	expectNear("on a backlog", errorsOf(backlog.toEnd("--rank", "4").expect(0).iterates())[steps-1], single[steps-1])
}
