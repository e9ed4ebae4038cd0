package group

import (
	"cmp"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/online"
)

func TestAGroupTracksLikeOneDaemon(t *testing.T) {
	for name, c := range map[string]scenario{
		"still":                  {},
		"slow":                   {speed: 1e-5},
		"fast":                   {speed: 1e-4},
		"jumps":                  {jumpEvery: 7300},
		"two partitions":         {speed: 1e-4, partitions: 2},
		"a hundred partitions":   {speed: 1e-4, partitions: 100},
		"a hundred, jumps":       {jumpEvery: 7300, partitions: 100},
		"skewed keys":            {speed: 1e-4, skew: 1},
		"nearly all in one":      {speed: 1e-4, skew: 3},
		"skewed keys, jumps":     {jumpEvery: 7300, skew: 1},
		"read unevenly":          {speed: 3e-5, stagger: 1000},
		"one merge of a backlog": {speed: 1e-4, mergeEvery: 20_000},
		"one merge, jumps":       {jumpEvery: 7300, mergeEvery: 20_000},
		"standardised":           {speed: 1e-4, standardize: true},
		"completion":             {speed: 1e-4, problem: iterate.Completion, missing: 0.4},
		"completion, jumps":      {jumpEvery: 7300, problem: iterate.Completion, missing: 0.4},
		"karcher":                {speed: 1e-5, problem: iterate.Karcher, dim: 4},
		"karcher, jumps":         {jumpEvery: 7300, problem: iterate.Karcher, dim: 4},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c.dim, c.samples, c.mergeEvery, c.seed = cmp.Or(c.dim, 30), 20_000, cmp.Or(c.mergeEvery, 2000), 11
			single, merged := c.run(t)
			last := len(single.errors) - 1
			onTheWay, final := floats.Sum(merged.errors)/floats.Sum(single.errors), merged.errors[last]/single.errors[last]
			if t.Logf("%.2f times one daemon's error on the way, and %.2f at the end", onTheWay, final); !(onTheWay <= 1.5 && final <= 1.5) {
				t.Error("the bar is 1.5")
			}
			var want []int
			if c.jumpEvery > 0 && c.mergeEvery < c.samples {
				want = []int{8000, 16_000}
			}
			if !slices.Equal(merged.changes, want) {
				t.Errorf("the regime changed at %v, want %v", merged.changes, want)
			}
		})
	}
}

// Some merges after a jump, the trackers find it too, and date it later than the merger did.
func TestAJumpThatTheTrackersFindLateCostsNoMemory(t *testing.T) {
	single, merged := scenario{jumpEvery: 10_297, samples: 20_000, seed: 2}.run(t)
	if ratio := floats.Sum(merged.errors[7:]) / floats.Sum(single.errors[7:]); ratio > 1.2 {
		t.Errorf("%.2f times one daemon's error after the jump", ratio)
	}
}

func TestAJumpPassedAtDifferentMergesIsOneChangeOfRegime(t *testing.T) {
	_, merged := scenario{dim: 30, jumpEvery: 12_300, samples: 20_000, stagger: 2000, seed: 3}.run(t)
	if len(merged.changes) != 1 || merged.changes[0] < 10_000 || merged.changes[0] > 15_000 {
		t.Errorf("the regime changed at %v", merged.changes)
	}
}

func TestABurstOfNoiseCostsNoMemory(t *testing.T) {
	rng := synth.NewRand(1)
	single, merged := scenario{dim: 30, samples: 16_000, mergeEvery: 2000, seed: 4, alter: func(i int, sample []float64) {
		if i > 9800 && i <= 10_000 || i > 13_000 && i <= 13_300 {
			floats.AddScaled(sample, 1, synth.Gaussian(rng, len(sample)))
		}
	}}.run(t)
	if ratio := floats.Sum(merged.errors) / floats.Sum(single.errors); ratio > 1.5 || len(merged.changes) > 0 {
		t.Errorf("%.2f times one daemon's error, and the regime changed at %v", ratio, merged.changes)
	}
}

func TestAJumpJustBeforeAMergeIsAnnouncedOnce(t *testing.T) {
	for _, before := range []int{5, 20, 60} {
		_, merged := scenario{dim: 30, partitions: 40, jumpEvery: 6000 - before, samples: 10_000, mergeEvery: 2000, seed: 6}.run(t)
		if len(merged.changes) != 1 || merged.changes[0] < 6000 || merged.changes[0] > 8000 {
			t.Errorf("%d samples before the merge at 6000: the regime changed at %v", before, merged.changes)
		}
	}
}

// Each digest holds 81 of these samples, far too few for a limit at one in a hundred.
func TestLimitsAreAsSteadyAsOneDaemons(t *testing.T) {
	single, merged := scenario{dim: 200, partitions: 2, samples: 25_000, probes: 3000, seed: 5}.run(t)
	rate, spread := stat.MeanStdDev(merged.falseAlarms, nil)
	singleRate, singleSpread := stat.MeanStdDev(single.falseAlarms, nil)
	t.Logf("false alarms: %.2f%% ± %.2f, and one daemon's %.2f%% ± %.2f", 100*rate, 100*spread, 100*singleRate, 100*singleSpread)
	if math.Abs(rate-0.01) > 0.003 || spread > 1.5*singleSpread {
		t.Error("want about 1%, and as steady")
	}
}

// devices gives each partition of a group a stream with directions of its own.
type devices struct {
	*simulation
	streams []*synth.Drift
	sent    int
}

func newDevices(t *testing.T, count int) *devices {
	const dim = 30
	d := &devices{simulation: newSimulation(t, model.Spec{Rank: count, Center: true}, dim, count)}
	for p := range count {
		d.streams = append(d.streams, synth.NewDrift(dim, 1, uint64(p+1)))
	}
	return d
}

// pass sends 200 samples from each of some devices before each of several merges.
func (d *devices) pass(merges int, sending []*synth.Drift) (last *iterate.Iterate) {
	for range merges {
		for range 200 {
			for p, stream := range sending {
				d.add(p, d.sent, stream.Take(1)[0])
				d.sent++
			}
		}
		last = d.merge()
	}
	return last
}

func TestOneDeviceChangesWhileTheOthersKeepTheirMemory(t *testing.T) {
	d := newDevices(t, 4)
	before := d.pass(20, d.streams)
	d.streams[0].Jump()
	after := d.pass(2, d.streams)
	if before.Regime != 0 || after.Regime != 1 || d.streams[0].Error(after.Components) > 0.02 {
		t.Errorf("the regime went from %d to %d, and the error for that device is %.3g", before.Regime, after.Regime, d.streams[0].Error(after.Components))
	}
	// From 400 samples of each, the error would be ten times what it was.
	var was, is float64
	for _, stream := range d.streams[1:] {
		was, is = was+stream.Error(before.Components), is+stream.Error(after.Components)
	}
	if is > 4*was {
		t.Errorf("the error for the others went from %.3g to %.3g", was, is)
	}
}

func TestAnIdlePartitionFadesByTheMergedHalfLife(t *testing.T) {
	const partitions, dim = 16, 30
	stream, group := synth.NewDrift(dim, 2, 1), newSimulation(t, model.Spec{Rank: 2, Center: true}, dim, partitions)
	stream.Speed = 2e-5
	halfLives := 0.0
	for i := 1; i <= 24_000; i++ {
		busy := partitions
		if i > 20_000 {
			busy--
		}
		group.add(i%busy, i, stream.Take(1)[0])
		if i%1000 == 0 {
			if it := group.merge(); i > 20_000 {
				halfLives += 1000 / *it.HalfLife
			}
		}
	}
	if share, most := group.last.Ledger.Shares()[partitions-1], math.Exp2(-halfLives)/partitions; share > 1.5*most {
		t.Errorf("after %.1f half-lives it has the share %.4f, want at most %.4f", halfLives, share, most)
	}
}

func TestAReportsModelIsADigestOfVersion1(t *testing.T) {
	d := newDevices(t, 1)
	d.pass(5, d.streams)
	whole, err := d.reports[0].Digest.MarshalBinary()
	must(t, err)
	prefix, version1 := splitDigest(whole)
	var old online.Digest
	must(t, old.UnmarshalBinary(version1))
	if len(prefix) == 0 || version1[0] != 1 || old.Samples() != 1000 || !slices.Equal(slices.Concat(prefix, version1), whole) {
		t.Errorf("a prefix of %d bytes, and version %d with %d samples", len(prefix), version1[0], old.Samples())
	}
}
