package problem

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/kernel"
	"github.com/streamopt/streamopt/internal/linalg"
	"github.com/streamopt/streamopt/internal/parallel"
)

// solver is one shard's sums and scratch.
type solver struct {
	fitting
	dim, rank int

	sums, normal, gram, design []float64
	features                   []int32
	_                          parallel.Padding
}

// begin takes up a fitting, with sums of its own if it must.
func (s *solver) begin(f fitting, ownSums bool) {
	s.fitting, s.dim, s.rank = f, len(f.center), len(f.basis)/len(f.center)
	if s.normal = linalg.Resize(s.normal, s.rank*s.rank); ownSums {
		s.sums = linalg.Resize(s.sums, len(f.products)+len(f.residuals))
		clear(s.sums)
		s.products, s.residuals = s.sums[:len(f.products)], s.sums[len(f.products):]
	}
}

// solveGathered copies out the basis at the observed features.
func (s *solver) solveGathered(f *fit, sample Sample) {
	k := s.rank
	s.design = linalg.Resize(s.design, (k+1)*len(sample.Values))
	z := s.design[:0]
	s.features = s.features[:0]
	for i, v := range sample.Values {
		if j := sample.index(i); !math.IsNaN(v) {
			s.features, z = append(s.features, j), append(z, (v-s.center[j])*s.inverse[j])
		}
	}
	n := len(z)
	if f.observed = n; n == 0 {
		clear(f.weights)
		return
	}
	design := s.design[:(k+1)*n] // z, and then the basis
	for j := range k {
		from, to := linalg.Row(s.basis, j, s.dim), linalg.Row(design, j+1, n)
		for i, feature := range s.features {
			to[i] = from[feature]
		}
	}
	s.gram = linalg.Resize(s.gram, k*(k+1))
	kernel.Inner(s.gram, design[n:], design, n)
	for j := range k {
		f.weights[j] = s.gram[j*(k+1)]
		copy(linalg.Row(s.normal, j, k), s.gram[j*(k+1)+1:])
	}
	s.solveNormal(f.weights)
	f.size = kernel.CopySquares(z, z)
	kernel.AddProduct(z, floats.ScaleTo(s.gram[:k], -1, f.weights), design[n:], n)
	f.misfit = kernel.CopySquares(z, z)
	for j := 0; len(s.products) > 0 && j < k; j++ {
		s.scatter(linalg.Row(s.products, j, s.dim), f.weights[j], z)
	}
	if len(s.residuals) > 0 {
		s.scatter(s.residuals, 1, z)
	}
}

func (s *solver) scatter(dst []float64, scale float64, values []float64) {
	for i, feature := range s.features {
		dst[feature] += scale * values[i]
	}
}

// solveMasked spreads a few samples over all features, with zeros in the gaps.
func (s *solver) solveMasked(fits []fit, weights []float64, batch []Sample, pairs []float64) {
	d, k, n := s.dim, s.rank, len(batch)
	s.design, s.gram = linalg.Resize(s.design, 2*n*d), linalg.Resize(s.gram, n*len(pairs)/d)
	clear(s.design)
	zs, masks := s.design[:n*d], s.design[n*d:]
	for i, sample := range batch {
		z := linalg.Row(zs, i, d)
		fits[i].observed = s.spread(z, linalg.Row(masks, i, d), sample)
		fits[i].size = kernel.CopySquares(z, z)
	}
	kernel.Inner(s.gram, masks, pairs, d)
	kernel.Inner(weights, zs, s.basis, d)
	for i, triangle := 0, s.gram; i < n; i++ {
		for row := range k {
			for j, v := range triangle[:row+1] {
				s.normal[row*k+j] = v
			}
			triangle = triangle[row+1:]
		}
		s.solveNormal(fits[i].weights)
	}
	kernel.AddProduct(zs, floats.ScaleTo(s.gram[:n*k], -1, weights), s.basis, d)
	for i := range fits {
		residual := linalg.Row(zs, i, d)
		if fits[i].misfit = kernel.MultiplySquares(residual, linalg.Row(masks, i, d)); len(s.residuals) > 0 {
			floats.Add(s.residuals, residual)
		}
		for j, w := range fits[i].weights {
			s.gram[j*n+i] = w
		}
	}
	if len(s.products) > 0 {
		kernel.AddProduct(s.products, s.gram[:k*n], zs, d)
	}
}

func (s *solver) spread(z, mask []float64, sample Sample) (observed int) {
	center, inverse, mask := s.center[:len(z)], s.inverse[:len(z)], mask[:len(z)]
	if sample.Indices != nil {
		values := sample.Values[:len(sample.Indices)]
		for i, j := range sample.Indices {
			z[j], mask[j] = (values[i]-center[j])*inverse[j], 1
		}
		return len(values)
	}
	for j, v := range sample.Values {
		if !math.IsNaN(v) {
			z[j], mask[j] = (v-center[j])*inverse[j], 1
			observed++
		}
	}
	return observed
}

func (s *solver) solveNormal(weights []float64) {
	for j, ridge := range s.ridge[:s.rank] {
		s.normal[j*s.rank+j] += ridge
	}
	linalg.FactorGram(s.normal, s.rank)
	linalg.SolveGram(s.normal, weights)
}
