package online_test

import (
	"cmp"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

// A crew is several trackers among which a stream of rank 2 is dealt at random, and whose digests are merged.
type crew struct {
	trackers, dim, buffer int
	// A merge follows every so many samples, and is judged from the given one on.
	samples, every, from int
	// The stream turns by speed, and its mean moves by wander, with each sample. At each of the jumps it turns by leap, or a quarter.
	speed, wander, leap float64
	jumps               []int
	// alone confines the jumps to the samples of so many trackers, which makes them no jumps of the whole.
	alone int
	// alter may change sample i, and missing is the share of the values that are then hidden.
	alter   func(i int, sample []float64)
	missing float64
	// matrices makes each sample the logarithm of a diagonal matrix, whose Karcher mean is sought.
	completion, matrices bool
}

const (
	worstError figure = "the worst error"
	// miscount is one more than the distance of the count of regimes from the number of jumps.
	miscount figure = "the miscount of regimes"
	// limitError is the size of the logarithm of the residual that the limits expect, over that of new samples.
	limitError figure = "the error of the limits"
)

// A round is what one merge is given, and what it should find.
type round struct {
	end   int
	parts map[int]online.Part
	truth [][]float64
	mean  []float64
	next  [][]float64
}

func (c crew) problem() problem.Problem {
	switch {
	case c.matrices:
		return karcher(c.dim)
	case c.completion:
		return completion(c.dim, 2)
	}
	return pca(c.dim, 2)
}

func (c crew) rounds(t *testing.T, seed uint64) (rounds []round) {
	t.Helper()
	trackers := newTeam(t, c.trackers, c.problem, online.Options{Buffer: c.buffer}).trackers
	rng, stream, unmoved := synth.NewRand(seed+100), synth.NewDrift(c.dim, 2, seed), synth.NewDrift(c.dim, 2, seed)
	mean, heading := make([]float64, c.dim), synth.Basis(rng, c.dim, 1)
	if c.matrices {
		stream.Spread = []float64{0, 0}
	}
	for i := range c.samples {
		floats.AddScaled(mean, c.wander, heading)
		if stream.Speed = c.speed; slices.Contains(c.jumps, i) {
			if stream.Speed = cmp.Or(c.leap, math.Pi/2); c.matrices {
				floats.AddScaled(mean, stream.Speed, heading)
			}
		}
		to := int(rng.Float64() * float64(c.trackers))
		sample := stream.Take(1)[0]
		if c.alone > 0 && to >= c.alone {
			sample = unmoved.Take(1)[0]
		}
		if floats.Add(sample, mean); c.alter != nil {
			c.alter(i, sample)
		}
		check(t, trackers[to].Add(problem.Sample{Values: c.show(sample, i, rng.Float64)}))
		if (i+1)%c.every > 0 {
			continue
		}
		r := round{end: i + 1, parts: map[int]online.Part{}, truth: stream.Truth(), mean: slices.Clone(mean)}
		for n, tracker := range trackers {
			r.parts[n] = online.Part{Digest: tracker.Digest(), Weight: float64(tracker.Samples())}
		}
		if c.alone > 0 {
			r.truth = unmoved.Truth()
		}
		stream.Speed = 0
		r.next = mapped(stream.Take(300), func(_, j int, v float64) float64 { return v + mean[j] })
		rounds = append(rounds, r)
	}
	return rounds
}

// show returns what a tracker gets to see of sample i.
func (c crew) show(sample []float64, i int, random func() float64) []float64 {
	if c.matrices {
		matrix := make([]float64, c.dim*c.dim)
		for j, v := range sample {
			matrix[j*c.dim+j] = math.Exp(v)
		}
		return matrix
	}
	for j := range sample {
		if random() < c.missing && j != i%c.dim {
			sample[j] = math.NaN()
		}
	}
	return sample
}

func (c crew) judge(t *testing.T, rounds []round) figures {
	t.Helper()
	var merger online.Merger
	var e *online.Estimate
	judged := slices.DeleteFunc(slices.Clone(rounds), func(r round) bool { return r.end < c.from })
	f, each := figures{miscount: 1}, 1/float64(len(judged))
	for _, r := range rounds {
		var err error
		e, err = merger.Merge(c.problem(), r.parts, e)
		check(t, err)
		if r.end < c.from {
			continue
		}
		miss := 0.0
		if c.matrices {
			for j, mean := range r.mean {
				miss += math.Pow(math.Log(e.Matrix[j][j])-mean, 2)
			}
		} else {
			miss = synth.SubspaceError(e.Components, r.truth)
			f[centerError] += each * math.Pow(floats.Distance(e.Mean, r.mean, 2), 2)
		}
		f[subspaceError], f[worstError] = f[subspaceError]+each*miss, max(f[worstError], miss)
		if limits := e.Limits(0.01); limits == nil {
			f[limitError] += each
		} else if !c.matrices && c.alone == 0 {
			_, outside := varianceAbout(e, r.next)
			f[limitError] += each * math.Abs(math.Log(limits.Residual.Mean/outside))
		}
	}
	due := float64(len(c.jumps))
	if c.alone > 0 {
		due = 0
	}
	f[miscount] += math.Abs(float64(e.Regime) - due)
	return f
}

// merged returns the means of the figures of the merges.
func (c crew) merged() trial {
	return func(t *testing.T, seed uint64) figures {
		t.Helper()
		return c.judge(t, c.rounds(t, seed))
	}
}
