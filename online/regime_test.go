package online_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
)

// regimesWhile feeds rows, asks for an estimate after every few, and returns by how much the regime rose.
func regimesWhile(t *testing.T, tracker *online.Tracker, rows [][]float64, cadence int) uint64 {
	t.Helper()
	first := tracker.Estimate().Regime
	last := first
	for part := range slices.Chunk(rows, cadence) {
		feed(t, tracker, part)
		regime := tracker.Estimate().Regime
		if regime < last {
			t.Fatalf("the regime fell from %d to %d after %d samples", last, regime, tracker.Samples())
		}
		last = regime
	}
	return last - first
}

func TestAGlitchHidesNoLaterJump(t *testing.T) {
	const dim, rank = 12, 2
	for _, glitch := range []int{20, 120, 400} {
		for _, calm := range []int{100, 250, 500, 800, 2500} {
			t.Run(fmt.Sprintf("a glitch of %d, then %d calm", glitch, calm), func(t *testing.T) {
				t.Parallel()
				for seed := range uint64(3) {
					usual := synth.NewDrift(dim, rank, seed)
					tracker := track(t, pca(dim, rank), online.Options{}, usual.Take(1500+37*int(seed)))
					regimesWhile(t, tracker, synth.NewDrift(dim, rank, seed+100).Take(glitch), 10)
					regimesWhile(t, tracker, usual.Take(calm), 50)
					if regimesWhile(t, tracker, synth.NewDrift(dim, rank, seed+200).Take(500), 50) == 0 {
						t.Errorf("seed %d: the jump was not counted", seed)
					}
				}
			})
		}
	}
}

// A short memory follows a jump unaided, but the jump is news all the same. A steady turn is not.
func TestOnlyTheJumpsOfAMovingStreamAreCounted(t *testing.T) {
	for _, c := range []struct{ speed, noise float64 }{{1e-4, 1}, {1e-3, 1}, {1e-4, 0.05}, {1e-3, 0.05}} {
		t.Run(fmt.Sprintf("speed %g, noise %g", c.speed, c.noise), func(t *testing.T) {
			t.Parallel()
			for seed := range uint64(3) {
				stream := synth.NewDrift(12, 2, seed)
				stream.Speed, stream.Noise = c.speed, c.noise
				tracker := track(t, pca(12, 2), online.Options{}, stream.Take(3000))
				turning := regimesWhile(t, tracker, stream.Take(6000), 1000)
				stream.Jump()
				if jumping := regimesWhile(t, tracker, stream.Take(1000), 100); turning != 0 || jumping != 1 {
					t.Errorf("seed %d: %d changes while it turned, and %d for a jump", seed, turning, jumping)
				}
			}
		})
	}
}
