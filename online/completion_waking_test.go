package online_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

// Counters of errors or of traffic lie almost still, and then leap by thousands of their usual deviations.
func TestAQuietFeatureThatWakesThrowsNoStandardisedMeanOut(t *testing.T) {
	const dim, n = 12, 3000
	for seed := range uint64(3) {
		rows := mapped(synth.NewDrift(dim, 2, seed).Take(n), func(i, j int, v float64) float64 {
			if awake := (i+170*j)/150%6 == 5; j < 4 && !awake {
				return v * 1e-5
			} else if j < 4 {
				return 5 + v
			}
			return v
		})
		for _, share := range []float64{0, 0.3} {
			for _, memory := range []online.Memory{online.MemoryAuto, 20} {
				p := mustProblem(problem.NewCompletion(problem.SubspaceOptions{Dim: dim, Rank: 2, Standardize: true}))
				tracker, furthest := track(t, p, online.Options{Memory: memory}, nil), 0.0
				for part := range slices.Chunk(withGaps(rows, share), 100) {
					feed(t, tracker, part)
					mean := tracker.Estimate().Mean
					furthest = max(furthest, slices.Max(mean), -slices.Min(mean))
				}
				atMost(t, fmt.Sprintf("seed %d, gaps %g, memory %v: the furthest mean", seed, share, memory), furthest, 8)
			}
		}
	}
}
