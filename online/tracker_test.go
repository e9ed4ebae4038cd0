package online_test

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/manifold"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

func TestOnePassMatchesExactPCA(t *testing.T) {
	rows := synth.NewDrift(40, 4, 1).Take(8000)
	components, variances := exactPCA(rows, 4)
	for algorithm := online.AbaSRG; algorithm <= online.SGD; algorithm++ {
		e := track(t, pca(40, 4), online.Options{Memory: online.MemoryAll, Parameters: online.Parameters{Algorithm: algorithm}}, rows).Estimate()
		checkSound(t, e)
		atMost(t, algorithm.String()+": the error", synth.SubspaceError(e.Components, components), 2e-5)
		atMost(t, algorithm.String()+": the variances' error", floats.Distance(e.Variances, variances, 1)/floats.Sum(variances), 2e-3)
		for j := range components {
			atMost(t, "a component's error", 1-math.Abs(floats.Dot(e.Components[j], components[j])), 1e-4)
		}
	}
}

// meanError follows a stream, and averages the error of an estimate every 100 samples.
func meanError(t *testing.T, p problem.Problem, memory online.Memory, stream *synth.Drift, hide float64) (mean float64) {
	tracker := track(t, p, online.Options{Memory: memory}, withGaps(stream.Take(1000), hide))
	const hops = 80
	for range hops {
		feed(t, tracker, withGaps(stream.Take(100), hide))
		mean += stream.Error(tracker.Estimate().Components) / hops
	}
	return mean
}

func TestAutoMemoryKeepsUpWithTheBestFixedOne(t *testing.T) {
	for name, c := range map[string]struct {
		speed, hide float64
		jumpEvery   int
		problem     func(dim, rank int) problem.Problem
	}{
		"still": {problem: pca}, "drift": {speed: 1e-4, problem: pca}, "jumps": {jumpEvery: 3050, problem: pca},
		"completion, drift": {speed: 1e-4, hide: 0.5, problem: completion}, "completion, jumps": {jumpEvery: 3050, hide: 0.5, problem: completion},
	} {
		errorWith := func(memory online.Memory) float64 {
			stream := synth.NewDrift(24, 2, 5)
			stream.Speed, stream.JumpEvery = c.speed, c.jumpEvery
			return meanError(t, c.problem(24, 2), memory, stream, c.hide)
		}
		best := min(errorWith(50), errorWith(150), errorWith(500), errorWith(online.MemoryAll))
		atMost(t, name+": the error over the best fixed memory's", errorWith(online.MemoryAuto)/best, 1.25)
	}
}

func TestAJumpIsMarkedAndAStillStreamIsNot(t *testing.T) {
	stream := synth.NewDrift(30, 3, 6)
	tracker := track(t, pca(30, 3), online.Options{}, stream.Take(20000))
	if e := tracker.Estimate(); e.Regime != 0 || e.HalfLife < 5000 {
		t.Fatalf("a still stream gave regime %d and half-life %g", e.Regime, e.HalfLife)
	}
	stream.Jump()
	feed(t, tracker, stream.Take(400))
	e := tracker.Estimate()
	if atMost(t, "the error after the jump", stream.Error(e.Components), 0.05); e.Regime != 1 {
		t.Errorf("regime %d after one jump", e.Regime)
	}
}

func TestMeanScaleAndVarianceFollowTheMemory(t *testing.T) {
	rows := synth.NewDrift(20, 2, 7).Take(16000)
	_, variances := exactPCA(rows, 2)
	for name, c := range map[string]struct{ shift, scale float64 }{"shift": {1e6, 1}, "louder": {0, 1e6}, "quieter": {0, 0.1}, "nudge": {1, 1}} {
		changed := mapped(rows, func(i, _ int, v float64) float64 {
			if i >= 8000 {
				return c.shift + c.scale*v
			}
			return v
		})
		e := track(t, pca(20, 2), online.Options{}, changed).Estimate()
		atMost(t, name+": the mean's error", math.Abs(floats.Sum(e.Mean)/20-c.shift)/c.scale, 0.1)
		atMost(t, name+": the variance's error", math.Abs(e.Variances[0]/(c.scale*c.scale)/variances[0]-1), 0.15)
		atMost(t, name+": spikes", float64(e.Spikes), 64)
	}
}

func TestAHalfLifeHalvesTheWeightOfThePast(t *testing.T) {
	for _, halfLife := range []int{20, 2000} {
		rows := mapped(synth.NewDrift(6, 1, 8).Take(11*halfLife), func(i, _ int, v float64) float64 { return v/1000 + float64(i/(10*halfLife)) })
		e := track(t, pca(6, 1), online.Options{Memory: online.Memory(halfLife), SpikeLimit: math.Inf(1)}, rows).Estimate()
		atMost(t, fmt.Sprint("the mean's distance from ½ at half-life ", halfLife), math.Abs(e.Mean[0]-0.5), 0.05)
	}
}

func TestComponentsKeepTheirSignsAndPlaces(t *testing.T) {
	stream := synth.NewDrift(20, 3, 9)
	stream.Spread, stream.Speed = []float64{5, 5, 4.9}, 5e-5
	tracker := track(t, pca(20, 3), online.Options{}, stream.Take(1000))
	before := tracker.Estimate()
	for range 300 {
		feed(t, tracker, stream.Take(50))
		now := tracker.Estimate()
		for j := range now.Components {
			if along := floats.Dot(now.Components[j], before.Components[j]); along < 0.9 {
				t.Fatalf("after %d samples, component %d has product %.2f with its former self", now.Samples, j, along)
			}
		}
		before = now
	}
}

func TestComponentsThatReallyCrossChangePlaces(t *testing.T) {
	stream := synth.NewDrift(20, 2, 10)
	tracker := track(t, pca(20, 2), online.Options{Memory: 500}, stream.Take(2000))
	slices.Reverse(stream.Spread)
	feed(t, tracker, stream.Take(4000))
	atMost(t, "the first component's error", 1-math.Abs(floats.Dot(tracker.Estimate().Components[0], stream.Truth()[1])), 0.01)
}

func TestLimitsHoldTheirFalseAlarmRate(t *testing.T) {
	stream := synth.NewDrift(20, 3, 11)
	for _, seen := range []int{800, 30000} {
		e := track(t, pca(20, 3), online.Options{}, stream.Take(seen)).Estimate()
		limit, alarms := e.Limits(0.02).Residual.Upper, 0.0
		for _, row := range stream.Take(10000) {
			if floats.Sub(row, e.Mean); synth.SubspaceError(e.Components, [][]float64{row}) > limit {
				alarms++
			}
		}
		atMost(t, "the false-alarm rate's distance from 2%", math.Abs(alarms/10000-0.02), 0.01)
	}
}

func TestLimitsCoverDevicesThatTakeTurns(t *testing.T) {
	for noisy := range 4 {
		rows := mapped(synth.NewDrift(20, 2, 13).Take(20000), func(i, _ int, v float64) float64 {
			if i%4 == noisy {
				return 3 * v
			}
			return v
		})
		limits := track(t, pca(20, 2), online.Options{Memory: online.MemoryAll}, rows).Estimate().Limits(0.01)
		atMost(t, "the mean residual's error", math.Abs(limits.Residual.Mean/(18*(9+1+1+1)/4)-1), 0.1)
	}
}

func TestCompletionRecoversExactDataExactly(t *testing.T) {
	rows, truth := synth.Incomplete{Samples: 12000, Dim: 40, Rank: 3, Condition: 20, Oversampling: 6}.Draw(1)
	rows = mapped(rows, func(i, j int, v float64) float64 {
		if i%50 == 0 && j >= i/50%3 { // samples with two entries, one, or none
			return math.NaN()
		}
		return v + 7
	})
	for i := range rows { // and a feature that is never seen
		rows[i] = append(rows[i], math.NaN())
	}
	e := track(t, completion(41, 3), online.Options{}, rows).Estimate()
	checkSound(t, e)
	for j := range truth {
		truth[j] = append(truth[j], 0)
	}
	atMost(t, "the error", synth.SubspaceError(e.Components, truth), 1e-8)
}

func TestCompletionLearnsFromVerySparseSamples(t *testing.T) {
	rows, truth := synth.Incomplete{Samples: 20000, Dim: 400, Rank: 2, Condition: 2, Oversampling: 5, Noise: 0.005}.Draw(2)
	atMost(t, "the error", synth.SubspaceError(track(t, completion(400, 2), online.Options{}, rows).Estimate().Components, truth), 0.005)
}

func TestKarcherMeanIsTrackedAndFollowsAChange(t *testing.T) {
	s := scenarios()["karcher"]
	distance := func(a, b *online.Estimate) float64 {
		return manifold.NewSPD(3, manifold.Retraction).Distance(slices.Concat(a.Matrix...), slices.Concat(b.Matrix...))
	}
	before, after := s.rows[:1100], s.rows[1100:]
	all := track(t, karcher(3), online.Options{Memory: online.MemoryAll}, before).Estimate()
	atMost(t, "one pass's distance from the mean", distance(all, &fit(t, karcher(3), online.FitOptions{}, before).Estimate), 0.005)
	auto := track(t, karcher(3), online.Options{}, s.rows).Estimate()
	atMost(t, "the distance from the new mean", distance(auto, &fit(t, karcher(3), online.FitOptions{}, after).Estimate), 0.15)
}

func TestStartFromAnEstimate(t *testing.T) {
	stream := synth.NewDrift(20, 3, 12)
	earlier := track(t, pca(20, 3), online.Options{}, stream.Take(5000)).Estimate()
	for _, memory := range []online.Memory{online.MemoryAuto, online.MemoryAll} {
		tracker := track(t, pca(20, 3), online.Options{Memory: memory}, nil)
		check(t, tracker.StartFrom(earlier))
		feed(t, tracker, stream.Take(2))
		e := tracker.Estimate()
		if !floats.EqualApprox(slices.Concat(e.Components...), slices.Concat(earlier.Components...), 0.01) || e.Samples != 2 {
			t.Errorf("memory %v: two samples gave another model", memory)
		}
	}
	if track(t, pca(20, 2), online.Options{}, nil).StartFrom(earlier) == nil {
		t.Error("an estimate of another rank was accepted")
	}
}

func TestMergeIsPCAOfThePooledSamples(t *testing.T) {
	var pooled [][]float64
	var parts []online.Part
	for i, n := range []int{4000, 1500, 90, 0, 2500} {
		rows := synth.NewDrift(30, 3, uint64(i%3)).Take(n)
		for _, row := range rows {
			row[i] += 8
		}
		data, err := track(t, pca(30, 3), online.Options{Memory: online.MemoryAll}, rows).Digest().MarshalBinary()
		check(t, err)
		digest := new(online.Digest)
		check(t, digest.UnmarshalBinary(data))
		pooled, parts = append(pooled, rows...), append(parts, online.Part{Digest: digest, Weight: digest.Weight()})
	}
	e, err := online.Merge(pca(30, 3), parts, nil)
	check(t, err)
	checkSound(t, e)
	var got, want float64
	components, variances := exactPCA(pooled, 3)
	for _, row := range pooled {
		floats.Sub(row, e.Mean)
		got += synth.SubspaceError(e.Components, [][]float64{row})
		want += synth.SubspaceError(components, [][]float64{row})
	}
	atMost(t, "the share of variance missed", (got-want)/float64(len(pooled))/floats.Sum(variances), 1e-3)
	if e.Samples != uint64(len(pooled)) || e.Limits(0.01) == nil {
		t.Errorf("%d samples and limits %v", e.Samples, e.Limits(0.01))
	}
	if _, err := online.Merge(pca(30, 2), parts, nil); err == nil {
		t.Error("parts of another rank were merged")
	}
}

func TestSteadyStateDoesNotAllocate(t *testing.T) {
	for name, s := range scenarios() {
		if name == "high rank" { // its products are jobs for all the cores, made anew in each epoch
			continue
		}
		rows := s.rows[:600]
		tracker := track(t, s.problem(), online.Options{Buffer: 128}, slices.Repeat(rows, 30))
		if n := testing.AllocsPerRun(3, func() {
			for _, row := range rows {
				_ = tracker.Add(problem.Sample{Values: row})
			}
		}); n > 0 {
			t.Errorf("%s: %v allocations for %d samples", name, n, len(rows))
		}
	}
}

func BenchmarkTracker(b *testing.B) {
	for _, c := range []struct {
		dim   int
		speed float64
	}{{20, 0}, {200, 0}, {200, 1e-4}, {784, 0}, {7840, 0}} {
		b.Run(fmt.Sprintf("d=%d/speed=%g", c.dim, c.speed), func(b *testing.B) {
			stream := synth.NewDrift(c.dim, 5, 1)
			stream.Speed = c.speed
			rows := stream.Take(min(100000, 40_000_000/c.dim))
			for b.Loop() {
				track(b, pca(c.dim, 5), online.Options{}, rows)
			}
			b.ReportMetric(float64(b.N*len(rows))/b.Elapsed().Seconds(), "samples/s")
		})
	}
}
