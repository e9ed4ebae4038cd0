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
	// begun means that the past allows staging, and odd that a sample does not.
	begun, odd bool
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
	// whole is the batch, once the rows stand for it in the cost that Prepare fixed. part is the samples last selected.
	whole, part stagedSamples

	basis, coords []float32 // scratch
}

// stagedSamples pairs samples with their rows and sizes.
type stagedSamples struct {
	samples []Sample
	rows    [][]float32
	sizes   []float64
}

func (p *pca) BeginStage(past *summary.Summary, spikeLimit float64) bool {
	s, m := &p.stage, p.view(past)
	s.end()
	if p.Dim < fewestStagedFeatures || p.Uncentered || slices.Contains(m.seen, 0) {
		return false
	}
	p.reference(p.view(&p.batch).seen, m, nil)
	s.center, s.inverse = append(s.center[:0], m.mean...), append(s.inverse[:0], p.inverseScale(m)...)
	factor := p.standardizedFactor(m, p.rows, s.inverse)
	s.usual = p.usualSize(m)
	s.residual = s.usual - floats.Dot(factor, factor)
	if s.largest = mostSampleSize * s.usual; spikeLimit > 0 {
		s.largest = min(s.largest, 0.99*spikeLimit*spikeLimit*s.usual)
	}
	// No ordinary sample may be one that Admit refuses.
	reach := floats.Norm(s.center, math.Inf(1)) + math.Sqrt(s.largest)/floats.Min(s.inverse)
	if s.begun = s.usual > 1e-100 && reach < maxMagnitude/2 && s.residual >= leastResidual*s.usual; !s.begun {
		return false
	}
	s.unit = math.Ldexp(1, math.Ilogb(s.usual)/2)
	s.scale = floats.ScaleTo(linalg.Resize(s.scale, p.Dim), 1/s.unit, s.inverse)
	s.sums = linalg.Resize(s.sums, 2*p.Dim)
	s.empty()
	return true
}

// end forgets the past and every batch.
func (s *stage) end() { s.begun, s.whole.samples, s.part.samples = false, nil, nil }

func (s *stage) prepared() bool { return s.whole.samples != nil }

func (s *stage) empty() {
	clear(s.sums)
	s.sizes, s.odd = s.sizes[:0], false
}

func (p *pca) Stage(batch []Sample) bool {
	s := &p.stage
	if s.part.samples = nil; len(batch) < len(s.sizes) {
		s.empty()
	}
	for len(s.sizes) < len(batch) && !s.odd {
		values := batch[len(s.sizes)].Values
		s.add(values, values)
	}
	return !s.odd
}

func (p *pca) AdmitStaged(dst *Sample, sample Sample, place int) bool {
	s := &p.stage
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

func (p *pca) Select(part []Sample, places []int) {
	s := &p.stage
	if !s.begun && !s.prepared() {
		return
	}
	s.part = stagedSamples{part, s.part.rows[:0], s.part.sizes[:0]}
	for _, place := range places {
		s.part.rows, s.part.sizes = append(s.part.rows, s.rows[place]), append(s.part.sizes, s.sizes[place])
	}
}

// find returns the rows that stand for batch in the prepared cost, or nil.
func (s *stage) find(batch []Sample) *stagedSamples {
	switch {
	case sameSlice(batch, s.whole.samples):
		return &s.whole
	case s.prepared() && sameSlice(batch, s.part.samples):
		return &s.part
	default:
		return nil
	}
}
