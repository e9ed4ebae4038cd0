package problem

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/parallel"
)

// solver is one shard's sums and scratch.
type solver struct {
	fitting
	dim, rank int

	sums, normal, gram, design, negated []float64
	zs, masks                           [kernel.Systems][]float64
	ownUncertainty                      uncertainty
	features                            []int32
	_                                   parallel.Padding
}

// begin takes up a fitting, with sums of its own if it must.
func (s *solver) begin(f fitting, ownSums bool) {
	s.fitting, s.dim, s.rank = f, len(f.center), len(f.basis)/len(f.center)
	s.normal = linalg.Resize(s.normal, s.rank*s.rank)
	if ownSums {
		s.sums = linalg.Resize(s.sums, len(f.products)+len(f.residuals))
		clear(s.sums)
		s.products, s.residuals = s.sums[:len(f.products)], s.sums[len(f.products):]
	}
	if f.uncertainty != nil {
		if ownSums {
			s.uncertainty = &s.ownUncertainty
		}
		s.uncertainty.reset(s.ridge[:s.rank])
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
	f.observed = n
	if n == 0 {
		clear(f.weights)
		clear(f.probed)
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
	if s.uncertainty != nil && s.uncertainty.selects(n) {
		s.uncertainty.include(s.normal, n)
	}
	f.size = kernel.CopySquares(z, z)
	kernel.AddProduct(z, floats.ScaleTo(s.gram[:k], -1, f.weights), design[n:], n)
	f.misfit = kernel.CopySquares(z, z)
	for j := 0; len(s.products) > 0 && j < k; j++ {
		s.scatter(linalg.Row(s.products, j, s.dim), f.weights[j], z)
	}
	if len(s.residuals) > 0 {
		s.scatter(s.residuals, 1, z)
	}
	for j := range f.probed {
		probe, sum := linalg.Row(s.probes, j, s.dim), 0.0
		for i, feature := range s.features {
			sum += probe[feature] * z[i]
		}
		f.probed[j] = sum
	}
}

func (s *solver) scatter(dst []float64, scale float64, values []float64) {
	for i, feature := range s.features {
		dst[feature] += scale * values[i]
	}
}

// solveMasked spreads a few samples over all features, with zeros in the gaps.
func (s *solver) solveMasked(fits []fit, weights []float64, batch []Sample, pairs []float64) {
	const lanes = kernel.Systems
	d, k, n, triangle := s.dim, s.rank, len(batch), len(pairs)/s.dim
	s.design, s.gram = linalg.Resize(s.design, 2*n*d), linalg.Resize(s.gram, (triangle+k+1)*lanes)
	clear(s.design)
	zs, masks := s.zs[:n], s.masks[:n]
	for i, sample := range batch {
		zs[i], masks[i] = linalg.Row(s.design, i, d), linalg.Row(s.design, n+i, d)
		fits[i].observed = s.spread(zs[i], masks[i], sample)
	}
	for i, z := range zs { // a vector load straight after those stores would stall
		fits[i].size = kernel.CopySquares(z, z)
	}
	// Each sample's normal equations take a lane.
	clear(s.gram)
	solved := s.gram[triangle*lanes:]
	kernel.Project(s.gram, lanes, pairs, masks)
	kernel.Project(solved, lanes, s.basis, zs)
	for j, ridge := range s.ridge[:k] {
		floats.AddConst(ridge, linalg.Row(s.gram, j*(j+3)/2, lanes))
	}
	kernel.SolveSystems(s.gram, k)
	for i := 0; s.uncertainty != nil && i < n; i++ {
		if s.uncertainty.selects(fits[i].observed) {
			s.uncertainty.include(s.factorsInLane(i), fits[i].observed)
		}
	}
	s.negated = linalg.Resize(s.negated, n*k)
	for j := range k {
		for i, w := range solved[j*lanes:][:n] {
			weights[i*k+j], s.negated[i*k+j] = w, -w
		}
	}
	kernel.AddProduct(s.design[:n*d], s.negated, s.basis, d)
	for i, residual := range zs {
		if fits[i].misfit = kernel.MultiplySquares(residual, masks[i]); len(s.residuals) > 0 {
			floats.Add(s.residuals, residual)
		}
	}
	if len(s.products) > 0 {
		kernel.Accumulate(s.products, solved, lanes, zs)
	}
	if len(s.probes) > 0 {
		kernel.Project(solved, lanes, s.probes, zs)
		for i, f := range fits {
			for j := range f.probed {
				f.probed[j] = solved[j*lanes+i]
			}
		}
	}
}

// factorsInLane returns the factors of one of the systems just solved, as [linalg.FactorGram] leaves them.
func (s *solver) factorsInLane(lane int) []float64 {
	for i := range s.rank {
		for j := range i + 1 {
			s.normal[i*s.rank+j] = s.gram[lane]
			lane += kernel.Systems
		}
	}
	return s.normal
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
