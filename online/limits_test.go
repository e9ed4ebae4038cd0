package online_test

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
)

// meanResidualRatio is the mean residual that a model's limits expect, over that of some new samples.
func meanResidualRatio(e *online.Estimate, samples [][]float64) float64 {
	_, outside := varianceAbout(e, samples)
	return e.Limits(0.01).Residual.Mean / outside
}

func TestAYoungModelsLimitsAllowForWhatItHasLearnedSince(t *testing.T) {
	const seeds = 8
	for _, samples := range []int{130, 260} {
		ratio := 0.0
		for seed := range uint64(seeds) {
			stream := synth.NewDrift(60, 12, seed)
			e := track(t, pca(60, 12), online.Options{}, stream.Take(samples)).Estimate()
			ratio += meanResidualRatio(e, stream.Take(500)) / seeds
		}
		t.Logf("after %d samples the limits expect %.3f times the residual", samples, ratio)
		atMost(t, "the error in the expected residual", math.Abs(ratio-1), 0.06)
	}
}

func TestLimitsStartAfreshInANewRegime(t *testing.T) {
	stream := synth.NewDrift(20, 3, 1)
	tracker := track(t, pca(20, 3), online.Options{}, stream.Take(6000))
	stream.Jump()
	stream.Noise = 0.3
	feed(t, tracker, stream.Take(1000))
	atMost(t, "the expected residual over the real one", meanResidualRatio(tracker.Estimate(), stream.Take(1000)), 1.2)
}

func TestSpikesDoNotSetTheLimits(t *testing.T) {
	stream := synth.NewDrift(20, 3, 1)
	rows := stream.Take(600)
	floats.Scale(1e4, rows[500])
	e := track(t, pca(20, 3), online.Options{Buffer: 64}, rows).Estimate()
	atMost(t, "the expected residual over the real one", meanResidualRatio(e, stream.Take(1000)), 1.2)
}

// One sample in twenty has three times the noise, which no χ² describes.
func TestLimitsHoldUnderAHeavyTail(t *testing.T) {
	stream := synth.NewDrift(20, 3, 1)
	var rows [][]float64
	for range 600 {
		stream.Noise = 3
		rows = append(rows, stream.Take(1)...)
		stream.Noise = 1
		rows = append(rows, stream.Take(19)...)
	}
	e := track(t, pca(20, 3), online.Options{Buffer: 128}, rows[:6000]).Estimate()
	limit, beyond := e.Limits(0.01).Residual.Upper, 0.0
	for i := range rows[6000:] {
		if _, residual := varianceAbout(e, rows[6000+i:][:1]); residual > limit {
			beyond++
		}
	}
	atMost(t, "the rate of false alarms", beyond/6000, 0.016)
}
