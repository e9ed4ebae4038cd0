package compare

import (
	"cmp"
	"context"
	"fmt"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/command/fit"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

// load reads the file, or draws the problem's recipe, under the paper's cost.
func load(ctx context.Context, c *config.Compare, spec model.Spec, log *zap.Logger) (*model.Finite, error) {
	if c.Input.File != "" {
		loaded, err := fit.Load(ctx, c.Input, spec, true, log)
		if err != nil {
			return nil, err
		}
		return loaded.Model, nil
	}
	width := c.Recipe.Dim
	if spec.Problem == iterate.Karcher {
		width *= width
	}
	samples, err := model.NewFinite(spec, width, true)
	if err != nil {
		return nil, err
	}
	for i, row := range draw(c.Recipe, spec) {
		if err := samples.Add(problem.Sample{Values: row}); err != nil {
			return nil, fmt.Errorf("synthetic sample %d: %w", i+1, err)
		}
	}
	return samples, nil
}

func draw(r config.Recipe, spec model.Spec) [][]float64 {
	switch spec.Problem {
	case iterate.Completion:
		rows, _ := synth.Incomplete{
			Samples: r.Samples, Dim: r.Dim, Rank: cmp.Or(spec.Rank, min(5, r.Dim-1)),
			Condition: r.Condition, Oversampling: r.Oversampling, Noise: 1e-10,
		}.Draw(spec.Seed)
		return rows
	case iterate.Karcher:
		return synth.Matrices(r.Samples, r.Dim, r.Condition, spec.Seed)
	default:
		return synth.Spiked(r.Samples, r.Dim, spec.Seed)
	}
}

// describe names the problem that e solves.
func describe(p iterate.Problem, e *online.Estimate) string {
	if p == iterate.Karcher {
		return fmt.Sprintf("Karcher mean of %d matrices of order %d", e.Samples, len(e.Matrix))
	}
	name := "PCA"
	if p == iterate.Completion {
		name = "completion"
	}
	return fmt.Sprintf("%s of %d samples, dimension %d, rank %d", name, e.Samples, len(e.Mean), len(e.Components))
}
