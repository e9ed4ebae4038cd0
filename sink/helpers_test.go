package sink_test

import (
	"context"
	"math"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/streamopt/streamopt/iterate"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// shaped returns a valid iterate whose numbers are as long as numbers get.
func shaped(name string, sequence uint64, dim, rank int) *iterate.Iterate {
	const long = 2.2250738585072014e-308
	filled := func(n int, value float64) []float64 {
		values := make([]float64, n)
		for i := range values {
			values[i] = value
		}
		return values
	}
	it := &iterate.Iterate{
		Schema: iterate.Schema, Name: name, Problem: iterate.PCA, Dim: dim, Rank: rank,
		Sequence: sequence, Time: time.Unix(int64(sequence), 0).UTC(), Samples: math.MaxUint64,
		Mean: filled(dim, -long), Scale: filled(dim, long),
		ExplainedVariance: filled(rank, long), ExplainedVarianceRatio: filled(rank, long),
	}
	for i := range rank {
		it.Components = append(it.Components, filled(dim, -1.2345678901234567e-100))
		it.Components[i][i] = 1
	}
	return it
}

func small(name string, sequence uint64) *iterate.Iterate { return shaped(name, sequence, 2, 1) }

func encoded(t *testing.T, it *iterate.Iterate) string {
	t.Helper()
	line, err := it.Encode()
	must(t, err)
	return string(line)
}

func patiently(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 90*time.Second)
	t.Cleanup(cancel)
	return ctx
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expectError(t *testing.T, err error, phrase string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), phrase) {
		t.Fatalf("got the error %v, want one with %q", err, phrase)
	}
}
