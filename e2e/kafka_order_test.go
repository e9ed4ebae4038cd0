package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/iterate"
)

// A turningStream holds CSV rows, and the true subspace after every hop of them.
type turningStream struct {
	rows   []string
	truths [][][]float64
}

const turningSamples, turningHop, turningWarmUp = 30_000, 500, 2000

func newTurningStream(speed float64) (s turningStream) {
	drift := synth.NewDrift(60, 4, 1)
	drift.Speed = speed
	for range turningSamples / turningHop {
		for _, sample := range drift.Take(turningHop) {
			s.rows = append(s.rows, strings.ReplaceAll(strings.Trim(fmt.Sprintf("%.3f", sample), "[]"), " ", ","))
		}
		s.truths = append(s.truths, drift.Truth())
	}
	return s
}

// errorsOf returns the mean error after the warm-up, and the last.
func (s turningStream) errorsOf(t *testing.T, iterates []*iterate.Iterate) (onTheWay, final float64) {
	t.Helper()
	if len(iterates) != len(s.truths) {
		t.Fatalf("published %s", counts(iterates))
	}
	const first = turningWarmUp / turningHop
	for i := first; i < len(iterates); i++ {
		if iterates[i].RegimeChange {
			t.Errorf("a change of regime was announced at %d samples", iterates[i].Samples)
		}
		final = synth.SubspaceError(iterates[i].Components, s.truths[i])
		onTheWay += final / float64(len(iterates)-first)
	}
	return onTheWay, final
}

func TestKafkaABacklogOnSixteenPartitionsIsLearntAsIfInOrder(t *testing.T) {
	t.Parallel()
	const bar = 1.15
	kafkatest.Apache(t)
	python := os.Getenv("PYTHON")
	if python == "" && os.Getenv("REQUIRE_TOOLS") == "" {
		t.Skip("set PYTHON to an interpreter that has confluent-kafka")
	}
	flags := []string{"--rank", "4", "--publish-interval", "0", "--publish-samples", fmt.Sprint(turningHop)}
	for _, speed := range []float64{1e-5, 1e-4} {
		stream := newTurningStream(speed)
		inOrder := run(t, append([]string{"run", "--input", rowsFile(t, stream.rows)}, flags...)...).expect(0)
		wantOnTheWay, wantFinal := stream.errorsOf(t, inOrder.iterates())
		for _, partitioner := range []string{"round-robin", "keyed", "sticky"} {
			t.Run(fmt.Sprint(partitioner, " at ", speed), func(t *testing.T) {
				k := newKafkaRun(t, kafkatest.Apache(t), 16)
				producer := exec.CommandContext(t.Context(), python, "testdata/produce_lines.py", k.Brokers, k.topic, partitioner)
				producer.Stdin, producer.Stderr = strings.NewReader(asText(stream.rows)), os.Stderr
				noError(t, producer.Run())

				onTheWay, final := stream.errorsOf(t, k.toEnd(flags...).expect(0).iterates())
				t.Logf("the error is %.3f times that in order on the way, and %.3f times at the end", onTheWay/wantOnTheWay, final/wantFinal)
				if onTheWay > bar*wantOnTheWay || final > bar*wantFinal {
					t.Errorf("it may be %g times", bar)
				}
			})
		}
	}
}
