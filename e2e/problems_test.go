package e2e

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/manifold"
)

// jsonRows writes each sample as a JSON array, with null for a gap.
func jsonRows(samples [][]float64) []string {
	rows := make([]string, len(samples))
	for i, sample := range samples {
		rows[i] = strings.NewReplacer(" ", ",", "NaN", "null").Replace(fmt.Sprint(sample))
	}
	return rows
}

func modelsDiffer(a, b *iterate.Iterate) float64 {
	if a.Problem == iterate.Karcher {
		return manifold.NewSPD(a.Dim, manifold.Retraction).Distance(slices.Concat(a.Matrix...), slices.Concat(b.Matrix...))
	}
	return math.Sqrt(synth.SubspaceError(a.Components, b.Components))
}

func TestEveryProblemRunsFromKafkaAcrossARestartAndAgreesWithFit(t *testing.T) {
	t.Parallel()
	incomplete, _ := synth.Incomplete{Samples: 3000, Dim: 20, Rank: 2, Condition: 3, Oversampling: 5, Noise: 0.01}.Draw(1)
	for name, c := range map[string]struct {
		samples [][]float64
		flags   []string
	}{
		"pca":        {synth.NewDrift(20, 2, 1).Take(3000), nil},
		"completion": {incomplete, []string{"--problem", "completion"}},
		"karcher":    {synth.Matrices(3000, 4, 20, 1), []string{"--problem", "karcher"}},
		"windows":    {synth.NewDrift(4, 2, 1).Take(3000), []string{"--problem", "karcher", "--covariance-window", "20"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			k, rows := newKafkaRun(t, kafkatest.New(t), 1), jsonRows(c.samples)
			k.Produce(k.topic, 0, rows[:1507]...)
			k.toEnd(c.flags...).expect(0)
			k.Produce(k.topic, 0, rows[1507:]...)
			resumed := k.toEnd(c.flags...).expect(0).last()
			k.expectFinal(3000, 0, 3000)

			args := append([]string{"--input", writeFile(t, "samples.jsonl", asText(rows)), "--rank", "2"}, c.flags...)
			whole := run(t, append([]string{"run"}, args...)...).expect(0).last()
			if fmt.Sprint(resumed.Components, resumed.Matrix) != fmt.Sprint(whole.Components, whole.Matrix) {
				t.Error("the restart changed the model")
			}
			fitted := run(t, append([]string{"fit"}, args...)...).expect(0, "converged")
			if apart := modelsDiffer(fitted.last(), whole); apart > 0.05 || fitted.last().Samples != 3000 {
				t.Errorf("the fit of %d samples is %g away", fitted.last().Samples, apart)
			}

			args[1] = writeFile(t, "few.jsonl", asText(rows[:20]))
			started := run(t, append([]string{"run", "--init", writeFile(t, "fit.json", fitted.stdout)}, args...)...).expect(0).last()
			if apart := modelsDiffer(fitted.last(), started); apart > 0.02 {
				t.Errorf("--init started %g away from the fit", apart)
			}
		})
	}
}

func TestFitSaysWhenItStopsShortAndWhatItCouldNotUse(t *testing.T) {
	t.Parallel()
	rows, trace := driftRows(500, 8), filepath.Join(t.TempDir(), "trace.jsonl")
	short := run(t, "fit", "--input", rowsFile(t, append(rows, "1,2")), "--max-passes", "1", "--trace", trace)
	it := short.expect(0, "stopped short", "--max-passes", "line 501").last()
	lines, err := os.ReadFile(trace)
	noError(t, err)
	if it.Samples != 500 || it.Rejected != 1 || uint64(strings.Count(string(lines), "\n")) != it.Epoch {
		t.Errorf("%d samples, %d rejected and %d epochs, with the trace\n%s", it.Samples, it.Rejected, it.Epoch, lines)
	}

	singular := rowsFile(t, []string{"1,1,1,1", "4,2,2,1"})
	run(t, "fit", "--input", singular, "--problem", "karcher").expect(1, "line 1", "not positive definite", "--shrinkage")
	run(t, "fit", "--input", singular, "--problem", "karcher", "--shrinkage", "0.1").expect(0, "converged")
	run(t, "fit", "--input", rowsFile(t, rows), "--problem", "karcher").expect(1, "--covariance-window")
	run(t, "fit", "--input", rowsFile(t, rows), "--rank", "8").expect(1, "rank (8) must be smaller")
	run(t, "fit").expect(2, "--input")
}

func TestFitDoesNotTraceOverItsInput(t *testing.T) {
	file := rowsFile(t, driftRows(50, 6))
	run(t, "fit", "--input", file, "--trace", file).expect(1, "would be overwritten")
	if it := run(t, "fit", "--input", file).expect(0).last(); it.Samples != 50 {
		t.Errorf("%d of 50 samples are left", it.Samples)
	}
}
