package online

import (
	"slices"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/problem"
)

// digestVersion leads a digest that has shorter memories. It is followed by
// those as a byte string, and then by a whole digest of version 1, so that a
// caller can hand an earlier release the part that it reads.
const digestVersion = 2

// Digest is the little that merging needs of a tracker: the summary in use, a
// few recent samples, and under MemoryAuto some summaries of shorter memory.
type Digest struct {
	shape   summary.Shape
	summary summary.Summary
	// recent holds the latest samples, newest first.
	recent                  []problem.Sample
	samples, spikes, regime uint64
	halfLife                float64
	epoch                   Epoch
	// shorter is nil under any other memory, and in a digest of version 1.
	shorter *shorterMemories
}

// Digest condenses every sample so far, and like Estimate changes nothing. It
// returns nil for a problem from outside package problem.
func (t *Tracker) Digest() *Digest {
	const mostSamples, leastSamples, mostValues = 512, 16, 16 << 10
	if t.history == nil {
		return nil
	}
	settled := t.settled()
	h := settled.history
	d := &Digest{
		shape: h.problem.Shape(), summary: h.ladder.current().Clone(),
		samples: t.samples, spikes: h.spikes, regime: h.watch.regimes, halfLife: h.halfLife(), epoch: t.opt.epoch,
	}
	values := 0
	for _, s := range slices.Backward(t.buffer.newest(min(t.buffer.held, mostSamples))) {
		if values += len(s.Values); values > mostValues && len(d.recent) >= leastSamples {
			break
		}
		d.recent = append(d.recent, cloneSample(s))
	}
	if h.memory == MemoryAuto && t.samples > 0 {
		d.shorter = newShorterMemories(settled, len(d.recent))
	}
	return d
}

func cloneSample(s problem.Sample) problem.Sample {
	return problem.Sample{Values: slices.Clone(s.Values), Indices: slices.Clone(s.Indices)}
}

// Samples returns the number of samples that the tracker had accepted.
func (d *Digest) Samples() uint64 { return d.samples }

// Weight returns the number of samples that the tracker remembered, each discounted by its age.
func (d *Digest) Weight() float64 { return d.summary.Weight }

// MarshalBinary encodes the digest. Every later release reads it.
func (d *Digest) MarshalBinary() ([]byte, error) {
	c := codec.NewWriter(nil)
	if d.shorter != nil {
		shorter := codec.NewWriter(nil)
		d.shorter.pass(shorter)
		c.Int(new(digestVersion))
		c.Bytes(new(shorter.Encoded()))
	}
	err := d.pass(c)
	return c.Encoded(), err
}

// UnmarshalBinary decodes a digest.
func (d *Digest) UnmarshalBinary(data []byte) error {
	if err := codec.NewReader(data).Version(digestVersion); err != nil {
		return err
	}
	d.shorter = nil
	c, version := codec.NewReader(data), 0
	if c.Int(&version); version == digestVersion {
		var encoded []byte
		c.Bytes(&encoded)
		shorter := codec.NewReader(encoded)
		d.shorter = new(shorterMemories)
		d.shorter.pass(shorter)
		c.Require(shorter.Finish() == nil)
	} else {
		c = codec.NewReader(data)
	}
	if err := d.pass(c); err != nil {
		return err
	}
	return c.Finish()
}

// pass passes a digest of version 1.
func (d *Digest) pass(c *codec.Codec) error {
	if err := c.Version(1); err != nil {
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

// fits reports whether p can work on the digest without indexing out of range.
func (d *Digest) fits(p summarizer) bool {
	return p.Holds(&d.summary) && !slices.ContainsFunc(d.recent, func(s problem.Sample) bool { return !p.Admitted(s) }) &&
		(d.shorter == nil || d.shorter.fit(p))
}
