package merge

import (
	"slices"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/online/internal/memory"
	"github.com/streamopt/streamopt/online/internal/optimize"
	"github.com/streamopt/streamopt/problem"
)

// digestVersion leads a digest that has shorter memories. It is followed by
// those as a byte string, and then by a whole digest of version 1, so that a
// caller can hand an earlier release the part that it reads.
const digestVersion = 2

// Digest is the little that merging needs of a tracker: the summary in use, a
// few recent samples, and under an automatic memory some summaries of shorter memory.
type Digest struct {
	shape   summary.Shape
	summary summary.Summary
	// recent holds the latest samples, newest first.
	recent                  []problem.Sample
	samples, spikes, regime uint64
	halfLife                float64
	epoch                   optimize.Epoch
	// shorter is nil under any other memory, and in a digest of version 1.
	shorter *shorterMemories
}

// NewDigest describes a tracker by a history that has learned all its samples.
// buffered holds the latest of those, oldest first, and learned the same as the history left them.
func NewDigest(h *memory.History, samples uint64, epoch optimize.Epoch, buffered, learned []problem.Sample) *Digest {
	// More recent samples date a jump further back and steady the limits, and make a digest larger.
	const mostSamples, leastSamples, mostValues = 512, 16, 16 << 10
	d := &Digest{
		shape: h.Problem.Shape(), summary: h.Current().Brief(),
		samples: samples, spikes: h.Spikes, regime: h.Regimes(), halfLife: h.HalfLife(), epoch: epoch,
	}
	values := 0
	for _, s := range slices.Backward(buffered[max(len(buffered)-mostSamples, 0):]) {
		if values += knownValues(d.shape, s); values > mostValues && len(d.recent) >= leastSamples {
			break
		}
		d.recent = append(d.recent, memory.CloneSample(s))
	}
	if h.Kind == memory.Auto && samples > 0 {
		d.shorter = newShorterMemories(h, learned, samples, len(d.recent))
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
	d.shape.Pass(c)
	d.summary.Pass(c)
	memory.PassSamples(c, &d.recent)
	c.Uint(&d.samples, &d.spikes, &d.regime)
	c.Float(&d.halfLife)
	d.epoch.Pass(c)
	return nil
}

// fits reports whether p can work on the digest without indexing out of range.
func (d *Digest) fits(p memory.Problem) bool {
	return p.Holds(&d.summary) && !slices.ContainsFunc(d.recent, func(s problem.Sample) bool { return !p.Admitted(s) }) &&
		(d.shorter == nil || d.shorter.fit(p))
}

// knownValues counts a sample's values. One that it does not list is unknown to completion, and zero to the others.
func knownValues(shape summary.Shape, s problem.Sample) int {
	if s.Indices != nil && shape.Problem != "completion" {
		return shape.Dim
	}
	return len(s.Values)
}
