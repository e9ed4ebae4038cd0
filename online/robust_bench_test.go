package online_test

import (
	"testing"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
)

// BenchmarkStages times 20,000 samples of 200 features, with and without each stage.
func BenchmarkStages(b *testing.B) {
	clean := synth.NewDrift(200, 5, 1).Take(20000)
	for _, c := range []struct {
		name    string
		rank    int
		options online.Options
		rows    [][]float64
	}{
		{"default", 5, online.Options{}, clean},
		{"robust", 5, robustly, clean},
		{"robust, wild cells", 5, robustly, synth.WildCells(0.05, 10)(clean, 2)},
		{"auto rank", 64, autoRank, clean},
	} {
		b.Run(c.name, func(b *testing.B) {
			for b.Loop() {
				track(b, pca(200, c.rank), c.options, c.rows)
			}
		})
	}
	b.Run("asking whether to be robust", func(b *testing.B) {
		tracker := track(b, pca(200, 5), online.Options{}, clean)
		for b.Loop() {
			tracker.NeedsRobust()
		}
	})
}
