package problem

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

// This file is what PCA computes from a stage.

// Prepare leaves the batch centred and scaled by the past's moments. It reports
// false if the batch's own differ from those by too much.
func (s *stage) Prepare(batch []Sample, keep float64) (prepared, bool) {
	p, past := s.pca, s.past
	own, report := p.view(&p.batch), p.begin(batch, p.view(past))
	if !s.Takes(batch) {
		return report, false
	}
	size := floats.Sum(s.sizes) / float64(len(batch))
	if max(size/s.usual, s.usual/size) > mostBatchChange || s.residual < leastResidual*size {
		return report, false
	}
	copy(p.batch.Values, s.sums)
	own.fromSums(s.center, len(batch))
	p.fixCost(len(batch), past, keep)
	for j, inverse := range p.inverse {
		switch was := s.inverse[j]; {
		case inverse == was:
		case inverse == 0 && s.sums[p.Dim+j] == 0: // a constant feature, whose copies are zero
		case inverse < was/2 || inverse > 2*was:
			return report, false
		default:
			p.inverse[j], p.rescales = was, true
		}
	}
	copy(p.center, s.center)
	p.size, p.cost.staged = size, true
	p.takeMoments(past, keep)
	return report, true
}

// sweepStaged is sweep for staged samples. It leaves the coordinates in coords, under a spare row.
func (p *pca) sweepStaged(work pcaWork, dst, x []float64, staged stagedSamples) *pcaShard {
	p.stage.narrowBasis(x, p.Dim, func(int) float64 { return 1 })
	p.coords = linalg.Resize(p.coords, (p.rows+1)*len(staged.rows))
	p.pass.staged = staged
	return p.pass.run(p, work, dst, len(staged.rows))
}

func (s *pcaShard) scatterStaged(p *pca, all [][]float32, from, to int) {
	// Longer sums would lose digits. The stride keeps the coordinates' rows out of each other's cache sets.
	const longestSum, stride = 1024, 1024 + 16
	staged, n, width := &p.stage, len(all), kernel.Padded(p.Dim)
	s.singleProduct, s.singleCoords = linalg.Resize(s.singleProduct, p.rows*width), linalg.Resize(s.singleCoords, p.rows*stride)
	for first := from; from < to; from += longestSum {
		rows := all[from:min(from+longestSum, to)]
		clear(s.singleProduct)
		kernel.Scatter(s.singleProduct, s.singleCoords, stride, staged.basis, nil, rows)
		for j := range p.rows {
			kernel.Widen(linalg.Row(s.product, j, p.Dim), staged.unit*staged.unit, s.singleProduct[j*width:], from > first)
			kernel.Widen(p.coords[(j+1)*n+from:][:len(rows)], staged.unit, s.singleCoords[j*stride:], false)
		}
	}
}

// narrowBasis copies rows of n values, multiplying each by its factor.
func (s *stage) narrowBasis(rows []float64, n int, factor func(j int) float64) {
	width := kernel.Padded(len(s.center))
	s.basis = linalg.Resize(s.basis, len(rows)/n*width)
	for j := range len(rows) / n {
		kernel.Narrow(s.basis[j*width:], factor(j), linalg.Row(rows, j, n))
	}
}

// summarizeStaged finds Summarize's factor in one pass. With Y the coordinates
// under a row of ones, and Y·Yᵀ = L·Lᵀ, it is L⁻¹·Y·Z/√n less its first row, the mean.
// It reports false if Y's rows are so near to dependent that rounding would show.
func (p *pca) summarizeStaged(factor, x []float64) (explained float64, done bool) {
	s, n, k, d := &p.stage, len(p.stage.sizes), p.rows, p.Dim
	p.stack = linalg.Resize(p.stack, (k+1)*d)
	p.sweepStaged(condense, p.stack[d:], x, s.at(nil))
	floats.MulTo(p.stack[:d], s.sums[:d], s.inverse)
	linalg.Fill(p.coords[:n], 1)

	p.gram, p.mix = linalg.Resize(p.gram, (k+1)*(k+1)), linalg.Resize(p.mix, (k+1)*(k+1))
	kernel.Gram(p.gram, p.coords, n)
	for j := 1; j <= k; j++ {
		explained += p.gram[j*(k+1)+j] / float64(n)
	}
	if !linalg.Cholesky(p.gram, k+1, leastPivot) {
		return 0, false
	}
	linalg.InvertLower(p.mix, p.gram, k+1)
	floats.Scale(1/math.Sqrt(float64(n)), p.mix)
	if kernel.Product(factor, p.mix[k+1:], p.stack, d); p.Standardize {
		unscale(factor, s.inverse)
	}
	return explained, true
}

func (s *stage) Score(dst []summary.Score, of *summary.Summary, batch []Sample, places []int) bool {
	if !s.Takes(batch) {
		return false
	}
	s.pca.scoreStaged(dst, s.pca.view(of), s.at(places))
	return true
}

// scoreStaged takes m's origin δ as one more row, since ‖z − δ‖² = ‖z‖² − 2δ·z + ‖δ‖².
func (p *pca) scoreStaged(dst []summary.Score, m moments, part stagedSamples) {
	s, r, d, n := &p.stage, p.Rank, p.Dim, len(part.rows)
	p.stack = append(append(p.stack[:0], p.scoringRows(m, s.inverse)...), m.mean...)
	origin := p.stack[r*d:]
	floats.Sub(origin, s.center)
	apart := kernel.MultiplySquares(origin, s.inverse)
	kernel.Inner(p.small, p.stack[:r*d], origin, d)

	length := func(j int) float64 {
		switch {
		case j == r:
			return math.Sqrt(apart) + 1e-150
		case p.Standardize:
			return 1
		default:
			return math.Sqrt(p.sizes[j]) + 1e-150
		}
	}
	s.narrowBasis(p.stack, d, func(j int) float64 { return 1 / length(j) })
	s.coords = linalg.Resize(s.coords, (r+1)*kernel.Padded(n))
	kernel.Project(s.coords, kernel.Padded(n), s.basis, part.rows)

	p.coords = linalg.Resize(p.coords, (r+1)*n)
	for j := range r + 1 {
		kernel.Widen(linalg.Row(p.coords, j, n), s.unit*length(j), s.coords[j*kernel.Padded(n):], false)
	}
	totals := p.coords[r*n:]
	for i, size := range part.sizes {
		totals[i] = max(size-2*totals[i]+apart, 0)
	}
	p.scoreCoords(dst, totals)
}
