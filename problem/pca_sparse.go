package problem

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/parallel"
)

// A wide sample with few non-zeros stays sparse, and costs only those. It is never
// centred: sums over x − center follow from sums over x, as for dense samples.

// A non-zero costs about as much as featuresPerNonZero values of a dense sample.
// Below leastSparseFeatures little is gained, and a high rank needs dense samples for its moments.
const featuresPerNonZero, leastSparseFeatures = 32, mostMomentFeatures + 1

// staysSparse reports whether a sparse sample is to be kept as it came. One with gaps is not, so that they can be filled.
func (p *pca) staysSparse(s Sample) bool {
	return p.Dim >= max(leastSparseFeatures, featuresPerNonZero*len(s.Values)) && !slices.ContainsFunc(s.Values, math.IsNaN)
}

func anySparse(batch []Sample) bool {
	return slices.ContainsFunc(batch, func(s Sample) bool { return s.Indices != nil })
}

func (s Sample) dot(row []float64) (sum float64) {
	if s.Indices == nil {
		return floats.Dot(s.Values, row)
	}
	for i, j := range s.Indices {
		sum += s.Values[i] * row[j]
	}
	return sum
}

func (s Sample) addTo(row []float64, weight float64) {
	if s.Indices == nil {
		floats.AddScaled(row, weight, s.Values)
		return
	}
	for i, j := range s.Indices {
		row[j] += weight * s.Values[i]
	}
}

// sparseDistances sets dst[i] = ‖(batch[i] − center)∘inverse‖².
func sparseDistances(dst []float64, batch []Sample, center, inverse []float64) {
	ofZero := 0.0
	for j, c := range center {
		ofZero += c * inverse[j] * c * inverse[j]
	}
	for i, s := range batch {
		listed, unlisted := 0.0, ofZero
		for n, v := range s.Values {
			j := s.index(n)
			z, zero := (v-center[j])*inverse[j], center[j]*inverse[j]
			listed, unlisted = listed+z*z, unlisted-zero*zero
		}
		dst[i] = listed + max(unlisted, 0)
	}
}

// sparseSums sets first to Σ (x − center), and second to the sum of its squares. zeros is scratch.
func sparseSums(first, second, zeros []float64, batch []Sample, center []float64) {
	clear(first)
	clear(second)
	linalg.Fill(zeros, float64(len(batch)))
	for _, s := range batch {
		for n, v := range s.Values {
			j := s.index(n)
			v -= center[j]
			first[j], second[j], zeros[j] = first[j]+v, second[j]+v*v, zeros[j]-1
		}
	}
	for j, c := range center {
		first[j], second[j] = first[j]-zeros[j]*c, second[j]+zeros[j]*c*c
	}
}

// A sparsePass takes one row of the basis at a time through all the samples, so that the row stays in cache.
type sparsePass struct {
	batch []Sample
	dim   int
	// coords[j][i] is set to basis[j]·xᵢ − shift[j], unless basis is nil.
	// Then product[j] is set to Σᵢ coords[j][i]·xᵢ, unless product is nil.
	basis, shift, coords, product []float64
}

func (s *sparsePass) run() { parallel.Run(s, len(s.coords)/len(s.batch)) }

func (s *sparsePass) RunShard(j int) {
	coords := linalg.Row(s.coords, j, len(s.batch))
	if s.basis != nil {
		row := linalg.Row(s.basis, j, s.dim)
		for i, sample := range s.batch {
			coords[i] = sample.dot(row)
		}
		if s.shift != nil {
			floats.AddConst(-s.shift[j], coords)
		}
	}
	if s.product != nil {
		row := linalg.Row(s.product, j, s.dim)
		clear(row)
		for i, sample := range s.batch {
			sample.addTo(row, coords[i])
		}
	}
}

// overSparse is pcaPass.over for a batch with sparse samples.
func (pass *pcaPass) overSparse(p *pca, work pcaWork, dst []float64, batch []Sample) *pcaShard {
	s, n, d := &pass.shards[0], len(batch), p.Dim
	s.reset(p.rows)
	switch work {
	case measure:
		s.coords = linalg.Resize(s.coords, d)
		sparseSums(dst[:d], dst[d:], s.coords, batch, p.center)
		sparseDistances(p.sizes, batch, p.center, p.inverse)
	case project:
		(&sparsePass{batch: batch, dim: d, basis: p.basis, shift: p.shift, coords: p.coords}).run()
	case accumulate:
		(&sparsePass{batch: batch, dim: d, coords: p.coords, product: dst}).run()
		s.addWeights(p.coords, n, n)
	default:
		s.coords = linalg.Resize(s.coords, (p.rows+2)*n)
		wholes, insides := linalg.Row(s.coords, p.rows, n), linalg.Row(s.coords, p.rows+1, n)
		(&sparsePass{batch: batch, dim: d, basis: p.basis, shift: p.shift, coords: s.coords[:p.rows*n], product: dst}).run()
		sparseDistances(wholes, batch, p.center, p.inverse)
		s.tally(s.coords, n, wholes, insides)
	}
	return s
}
