package online

import (
	"errors"
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/linalg"
	"github.com/streamopt/streamopt/internal/summary"
	"github.com/streamopt/streamopt/problem"
)

// Digest is the little that Merge needs of a tracker: the summary in use, and
// a few recent samples from which to set the merged model's limits.
type Digest struct {
	shape                   summary.Shape
	summary                 summary.Summary
	recent                  []problem.Sample
	samples, spikes, regime uint64
	halfLife                float64
	epoch                   Epoch
}

// Digest condenses every sample so far, and like Estimate changes nothing. It
// returns nil for a problem from outside package problem.
func (t *Tracker) Digest() *Digest {
	const mostSamples, leastSamples, mostValues = 512, 16, 16 << 10
	if t.history == nil {
		return nil
	}
	h := t.settled().history
	d := &Digest{
		shape: h.problem.Shape(), summary: h.ladder.current().Clone(),
		samples: t.samples, spikes: h.spikes, regime: h.watch.regimes, halfLife: h.halfLife(), epoch: t.opt.epoch,
	}
	values := 0
	for _, s := range slices.Backward(t.buffer.newest(min(t.buffer.held, mostSamples))) {
		if values += len(s.Values); values > mostValues && len(d.recent) >= leastSamples {
			break
		}
		d.recent = append(d.recent, problem.Sample{Values: slices.Clone(s.Values), Indices: slices.Clone(s.Indices)})
	}
	return d
}

// Samples returns the number of samples that the tracker had accepted.
func (d *Digest) Samples() uint64 { return d.samples }

// Weight returns the number of samples that the tracker remembered, each discounted by its age.
func (d *Digest) Weight() float64 { return d.summary.Weight }

// MarshalBinary encodes the digest. Every later release reads it.
func (d *Digest) MarshalBinary() ([]byte, error) {
	c := codec.NewWriter(nil)
	err := d.pass(c)
	return c.Encoded(), err
}

// UnmarshalBinary decodes a digest.
func (d *Digest) UnmarshalBinary(data []byte) error {
	c := codec.NewReader(data)
	if err := d.pass(c); err != nil {
		return err
	}
	return c.Finish()
}

func (d *Digest) pass(c *codec.Codec) error {
	if err := c.Version(stateVersion); err != nil {
		return err
	}
	passShape(c, &d.shape)
	passSummary(c, &d.summary)
	passSamples(c, &d.recent)
	c.Uint(&d.samples, &d.spikes, &d.regime)
	c.Float(&d.halfLife)
	d.epoch.pass(c)
	return nil
}

// Part is one stream's share in a Merge.
type Part struct {
	Digest *Digest
	// Weight is how much the stream counts, in samples. Digest.Weight pools the
	// samples that the trackers remember.
	Weight float64
}

// Merge returns the model of several streams together, as PCA of their pooled
// samples would give it: streams with different means or subspaces all show.
// Its components continue those of previous, which may be nil. Counters are
// summed, and the rest of Epoch and HalfLife are those of the heaviest part.
func Merge(p problem.Problem, parts []Part, previous *Estimate) (*Estimate, error) {
	s, summarizes := p.(summarizer)
	if !summarizes || len(parts) == 0 {
		return nil, errors.New("merging needs a built-in problem and at least one part")
	}
	summaries := make([]summary.Summary, len(parts))
	for i, part := range parts {
		if err := part.check(s); err != nil {
			return nil, err
		}
		summaries[i] = part.Digest.summary
		summaries[i].Discount(finiteOrZero(part.Weight / summaries[i].Weight))
	}
	pooled := s.Pool(summaries)
	e := sumCounters(parts)
	var components [][]float64
	if previous != nil {
		components = previous.Components
	}
	e.describe(s, &pooled, components)
	if pooled.Weight > 0 {
		e.scores = scoreAll(s, &pooled, recentInProportion(parts))
	}
	return e, nil
}

func (part Part) check(p summarizer) error {
	d := part.Digest
	if d == nil {
		return errors.New("a part has no digest")
	}
	if err := errors.Join(sameShape(d.shape, p.Shape()), nonNegative("a part's weight", part.Weight)); err != nil {
		return err
	}
	if !p.Holds(&d.summary) || slices.ContainsFunc(d.recent, func(s problem.Sample) bool { return !p.Admitted(s) }) {
		return codec.ErrDamaged
	}
	return nil
}

func sumCounters(parts []Part) *Estimate {
	heaviest := parts[0]
	for _, part := range parts {
		if part.Weight > heaviest.Weight {
			heaviest = part
		}
	}
	e := &Estimate{Epoch: heaviest.Digest.epoch, HalfLife: heaviest.Digest.halfLife}
	total := &e.Epoch
	total.Epoch, total.Samples, total.IFO, total.Retries = 0, 0, 0, 0
	for _, part := range parts {
		d := part.Digest
		e.Samples, e.Spikes, e.Regime = e.Samples+d.samples, e.Spikes+d.spikes, e.Regime+d.regime
		total.Epoch, total.Samples = total.Epoch+d.epoch.Epoch, total.Samples+d.epoch.Samples
		total.IFO, total.Retries = total.IFO+d.epoch.IFO, total.Retries+d.epoch.Retries
	}
	return e
}

// recentInProportion takes up to keptScores recent samples, from each part by its weight.
func recentInProportion(parts []Part) (samples []problem.Sample) {
	total, perWeight := 0.0, math.Inf(1)
	for _, part := range parts {
		if n := len(part.Digest.recent); n > 0 && part.Weight > 0 {
			total, perWeight = total+part.Weight, min(perWeight, float64(n)/part.Weight)
		}
	}
	perWeight = min(perWeight, keptScores/total)
	for _, part := range parts {
		recent := part.Digest.recent
		samples = append(samples, recent[:min(len(recent), int(math.Round(finiteOrZero(part.Weight*perWeight))))]...)
	}
	return samples
}

// scoreAll returns the finite scores of samples under s.
func scoreAll(p summarizer, s *summary.Summary, samples []problem.Sample) []summary.Score {
	scores := make([]summary.Score, len(samples))
	p.Score(scores, s, s, samples)
	return slices.DeleteFunc(scores, func(s summary.Score) bool { return !linalg.Finite(s.Loss, s.T2) })
}
