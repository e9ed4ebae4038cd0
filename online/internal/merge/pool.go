// Package merge makes one model of several streams, each of which has a tracker
// of its own. A tracker's [Digest] is all that it sends.
package merge

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/online/internal/memory"
	"github.com/streamopt/streamopt/problem"
)

// Part is one stream's share in a merge.
type Part struct {
	Digest *Digest
	// Weight is how much the stream counts, in samples.
	Weight float64
}

// Once is the merge of online.Merge.
func Once(p memory.Problem, parts map[int]Part, previous *memory.Model) (*memory.Model, error) {
	pool, err := newPool(p, parts, nil)
	if err != nil {
		return nil, err
	}
	pool.chooseMemory(nil)
	e := pool.estimate(previous)
	e.Scores = memory.FiniteScores(pool.scoreHeldOut(pool.ordinary()))
	return e, nil
}

// A pool is the work of one merge. Its ages and half-lives count the samples of
// all streams, which are taken to arrive in proportion to their weights.
type pool struct {
	problem memory.Problem
	streams []*stream
	// summary pools what the streams recall.
	summary summary.Summary
	// jumped is set if this merge found a jump of all the streams, and drifts if it shortened their memory.
	jumped, drifts bool
	// first is set if there is no earlier merge to confirm a jump against.
	first bool
}

// newPool pools the summaries in use. merged holds the streams' counts of samples at the last merge.
func newPool(s memory.Problem, parts map[int]Part, merged map[int]uint64) (*pool, error) {
	if s == nil || len(parts) == 0 {
		return nil, errors.New("merging needs a built-in problem and at least one part")
	}
	total := 0.0
	for _, part := range parts {
		if err := part.check(s); err != nil {
			return nil, err
		}
		total += part.Weight
	}
	pl := &pool{problem: s}
	for _, number := range slices.Sorted(maps.Keys(parts)) {
		stream := newStream(number, parts[number], total)
		stream.added = stream.addedSince(merged)
		pl.streams = append(pl.streams, stream)
	}
	pl.gather()
	return pl, nil
}

// chooses reports whether the memory is the pool's to choose.
func (pl *pool) chooses() bool { return slices.ContainsFunc(pl.streams, (*stream).canShorten) }

// chooseMemory lets the evidence of all streams correct what each chose alone. last may be nil.
func (pl *pool) chooseMemory(last *lastMerge) {
	pl.first = last == nil
	if pl.chooses() {
		pl.forgetBeforeJump(last)
		pl.followDrift()
	}
}

func (part Part) check(p memory.Problem) error {
	d := part.Digest
	if err := d.shape.Check(p.Shape()); err != nil {
		return err
	}
	if valid := part.Weight >= 0 && part.Weight <= math.MaxFloat64; !valid {
		return fmt.Errorf("a part's weight must be finite and not negative, not %g", part.Weight)
	}
	if !d.fits(p) {
		return codec.ErrDamaged
	}
	return nil
}

// gather sets the pooled summary from what the streams recall. A few samples
// of one stream make a poor summary, above all with gaps, so those that the
// digests hold as they are get summarised across the streams, in bands of like weight.
func (pl *pool) gather() {
	type band struct {
		samples []problem.Sample
		weight  float64
	}
	var summaries []summary.Summary
	bands := map[int]band{}
	for _, s := range pl.streams {
		scale, summarised := linalg.FiniteOrZero(s.Weight/s.recalled.weight()), []term(nil)
		for _, t := range s.recalled.terms {
			if t.samples == nil {
				summarised = append(summarised, t)
			} else if weight := scale * t.keep; weight > 0 {
				b := bands[math.Ilogb(weight)]
				bands[math.Ilogb(weight)] = band{append(b.samples, t.samples...), b.weight + weight*float64(len(t.samples))}
			}
		}
		sum := sumOf(pl.problem, summarised)
		sum.Discount(scale)
		summaries = append(summaries, sum)
	}
	for _, exponent := range slices.Sorted(maps.Keys(bands)) {
		b := bands[exponent]
		sum := memory.Condense(pl.problem, b.samples, &pl.summary, pl.spikeLimit())
		sum.Discount(b.weight / float64(len(b.samples)))
		summaries = append(summaries, sum)
	}
	pl.summary = pl.problem.Pool(summaries)
}

func (pl *pool) estimate(previous *memory.Model) *memory.Model {
	heaviest := slices.MaxFunc(pl.streams, func(a, b *stream) int { return cmp.Compare(a.Weight, b.Weight) })
	e := &memory.Model{Epoch: heaviest.Digest.epoch, HalfLife: pl.halfLife(heaviest)}
	total := &e.Epoch
	total.Epoch, total.Samples, total.IFO, total.Retries = 0, 0, 0, 0
	for _, s := range pl.streams {
		d := s.Digest
		e.Samples, e.Spikes, e.Regime = e.Samples+d.samples, e.Spikes+d.spikes, e.Regime+d.regime
		total.Epoch, total.Samples = total.Epoch+d.epoch.Epoch, total.Samples+d.epoch.Samples
		total.IFO, total.Retries = total.IFO+d.epoch.IFO, total.Retries+d.epoch.Retries
	}
	if previous != nil {
		e.Components = previous.Components
	}
	e.Describe(pl.problem, pl.withoutLag())
	return e
}

// span is the number of samples that the pool remembers, each discounted by its age.
func (pl *pool) span() (samples float64) {
	for _, s := range pl.streams {
		if s.share > 0 {
			samples += s.recalled.weight()
		}
	}
	return samples
}

// parameters says how hard the model is to learn: n samples leave it an excess
// of about parameters/n of the loss.
func (pl *pool) parameters() float64 {
	if shape := pl.problem.Shape(); shape.Problem != "karcher" {
		return float64(shape.Rank+1) * pl.sparsity()
	}
	return 1
}

// sparsity is the number of features for each value of a sample, and at least 1.
func (pl *pool) sparsity() float64 {
	dim := pl.problem.Shape().Dim
	observed, cells := 1, 1
	for _, s := range pl.streams {
		for _, sample := range s.Digest.recent {
			observed, cells = observed+knownValues(s.Digest.shape, sample), cells+dim
		}
	}
	return max(float64(cells)/float64(observed), 1)
}

// spikeLimit is the trackers', or 0 if no digest tells.
func (pl *pool) spikeLimit() float64 {
	if i := slices.IndexFunc(pl.streams, (*stream).canShorten); i >= 0 {
		return pl.streams[i].Digest.shorter.spikeLimit
	}
	return 0
}
