package problem

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

// A batch that resembles the past, and whose noise dwarfs the rounding of a
// float32, is staged: copied in single precision, centred and scaled by the past.
// Products with the copy take half the time. Moments, and all that is kept, stay in double.
const (
	// fewestStagedFeatures is where the copy begins to pay.
	fewestStagedFeatures = 64
	// leastResidual is the share of a sample's size that the past must leave unexplained.
	leastResidual = 1e-4
	// A sample's size may be up to mostSampleSize times the usual one, and a
	// batch's mean size within mostBatchChange of it.
	mostSampleSize, mostBatchChange = 256, 16
)

// stage holds rows[i] = (xᵢ − center)∘inverse/unit for a batch.
type stage struct {
	pca  *pca
	past *summary.Summary
	// odd means that a sample is out of the ordinary, or sparse.
	odd bool
	// usual and residual are the past's mean size, and what its factor leaves of that.
	// A sample beyond largest, or with a gap, is odd.
	usual, residual, largest float64
	// unit is a power of two that brings the rows to a length of about 1.
	unit                   float64
	center, inverse, scale []float64

	// One row and one size, ‖(x − center)∘inverse‖², for each sample so far. More rows may follow.
	rows  [][]float32
	sizes []float64
	// sums holds Σ (x − center), then the sum of its squares.
	sums []float64

	part          stagedSamples // scratch
	basis, coords []float32     // scratch
}

// stagedSamples is the rows and sizes of some samples.
type stagedSamples struct {
	rows  [][]float32
	sizes []float64
}

func (p *pca) Stage(past *summary.Summary, spikeLimit float64) summary.Stage[Sample, Evaluation] {
	s, m := &p.stage, p.view(past)
	s.pca, s.past = p, past
	if p.Dim < fewestStagedFeatures || p.Uncentered || slices.Contains(m.seen, 0) {
		return nil
	}
	p.reference(p.view(&p.batch).seen, m, nil)
	s.center, s.inverse = append(s.center[:0], m.mean...), append(s.inverse[:0], p.inverseScale(m)...)
	factor := p.standardizedFactor(m, p.rows, s.inverse)
	s.usual = p.usualSize(m)
	s.residual = s.usual - floats.Dot(factor, factor)
	s.largest = mostSampleSize * s.usual
	if spikeLimit > 0 {
		s.largest = min(s.largest, 0.99*spikeLimit*spikeLimit*s.usual)
	}
	// No ordinary sample may be one that Admit refuses.
	reach := floats.Norm(s.center, math.Inf(1)) + math.Sqrt(s.largest)/floats.Min(s.inverse)
	if suits := s.usual > 1e-100 && reach < maxMagnitude/2 && s.residual >= leastResidual*s.usual; !suits {
		return nil
	}
	s.unit = math.Ldexp(1, math.Ilogb(s.usual)/2)
	s.scale = floats.ScaleTo(linalg.Resize(s.scale, p.Dim), 1/s.unit, s.inverse)
	s.sums = linalg.Resize(s.sums, 2*p.Dim)
	s.empty()
	return s
}

func (s *stage) empty() {
	clear(s.sums)
	s.sizes, s.odd = s.sizes[:0], false
}

func (s *stage) Takes(batch []Sample) bool {
	if len(batch) < len(s.sizes) {
		s.empty()
	}
	for len(s.sizes) < len(batch) && !s.odd {
		if next := batch[len(s.sizes)]; next.Indices == nil {
			s.add(next.Values, next.Values)
		} else {
			s.odd = true
		}
	}
	return !s.odd
}

func (s *stage) Admit(dst *Sample, sample Sample, place int) bool {
	p := s.pca
	if s.odd || len(s.sizes) != place || sample.Indices != nil || len(sample.Values) != p.Dim {
		return false
	}
	dst.Values, dst.Indices = linalg.Resize(dst.Values, p.Dim), nil
	if s.add(dst.Values, sample.Values); s.odd {
		s.empty() // the sample may yet be refused, and is in the sums
		return false
	}
	return true
}

// add stages x, and copies it to kept.
func (s *stage) add(kept, x []float64) {
	place, d := len(s.sizes), len(x)
	s.reserve(place + 1)
	size := s.unit * s.unit * kernel.Stage(s.rows[place], kept, s.sums[:d], s.sums[d:], x, s.center, s.scale)
	ordinary := size <= s.largest
	s.sizes, s.odd = append(s.sizes, size), !ordinary
}

// reserve makes rows for n samples. They lie an odd number of cache lines apart, and so spread over the cache's sets.
func (s *stage) reserve(n int) {
	const line, slab = 16, 16 << 10
	width := kernel.Padded(len(s.center))
	for stride := width | line; len(s.rows) < n; {
		for row := range slices.Chunk(make([]float32, max(1, slab/stride)*stride), stride) {
			s.rows = append(s.rows, row[:width])
		}
	}
}

// at returns the samples at some places, or for nil all of them, until the next call.
func (s *stage) at(places []int) stagedSamples {
	if places == nil {
		return stagedSamples{s.rows[:len(s.sizes)], s.sizes}
	}
	s.part = stagedSamples{s.part.rows[:0], s.part.sizes[:0]}
	for _, place := range places {
		s.part.rows, s.part.sizes = append(s.part.rows, s.rows[place]), append(s.part.sizes, s.sizes[place])
	}
	return s.part
}
