package inspect_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/command/inspect"
	"github.com/streamopt/streamopt/iterate"
)

func TestTheSummaryIsReadableAndInert(t *testing.T) {
	report, err := inspect.NewReport(&checkpoint.Checkpoint{
		Name: "pumps", Mark: checkpoint.Mark{Sequence: 4, Samples: 90}, Rejected: 1,
		Source: json.RawMessage(`{"topic":"sensors","offsets":{"10":60,"2":31}}`),
		Iterate: &iterate.Iterate{
			Schema: iterate.Schema, Problem: iterate.PCA, Dim: 2, Rank: 1, HalfLife: new(300.0),
			Features: []string{"flow", "\x1b[2J"}, Mean: []float64{0, 0}, Scale: []float64{1, 1},
			Components: [][]float64{{1, 0}}, ExplainedVariance: []float64{2}, ExplainedVarianceRatio: []float64{0.75},
		},
	})
	if err != nil {
		t.Fatal(err)
	}
	var text strings.Builder
	if err := report.WriteText(&text); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"sequence 4", "90 accepted, 1 refused", "2:31, 10:60", "half-life of 300", `flow, \x1b[2J`, "75.0%"} {
		if !strings.Contains(text.String(), want) {
			t.Errorf("no %q in\n%s", want, text.String())
		}
	}
}
