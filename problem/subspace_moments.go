package problem

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

// Summaries that carry their second moments C merge by addition, and lose
// nothing. The factor follows C by subspace iteration, so C is never decomposed.

// mergeExactly is Merge for two such summaries. The iteration starts from src's factor.
func (p *subspace) mergeExactly(dst, src *summary.Summary) {
	alpha := dst.Absorb(src)
	a, b, d := p.view(dst), p.view(src), p.Dim
	p.coords = linalg.Resize(p.coords, 2*d)
	shift, leaning := floats.SubTo(p.coords[:d], b.mean, a.mean), p.coords[d:]
	for j := range leaning {
		ofA, ofB := lean(alpha, a.seen[j], b.seen[j])
		leaning[j] = alpha*ofA - (1-alpha)*ofB
	}
	mergeMoments(a, b, alpha, shift, shift)
	if p.Uncentered {
		clear(shift)
	}
	mixTriangles(dst.Moments, src.Moments, 1-alpha, shift, leaning)
	p.setDiagonal(dst.Moments, a)

	// A larger share of new samples moves the subspace further, and gets a step for each of these that it passes.
	steps := 1
	for _, share := range [...]float64{0.15, 0.4, 0.9, 0.9} {
		if 1-alpha > share {
			steps++
		}
	}
	clear(a.factor[copy(a.factor, b.factor):])
	p.follow(a, dst.Moments, steps)
}

// mixTriangles sets a = (1−β)·a + β·b + β(1−β)·shift·shiftᵀ. A feature's leaning
// is added to β in its row and column, in favour of the side that saw it more.
func mixTriangles(a, b kernel.Triangle, beta float64, shift, leaning []float64) {
	d, even := len(shift), floats.Norm(leaning, 1) == 0
	for i := range d {
		row, other := a.Row(i, d), b.Row(i, d)
		if even {
			floats.Scale(1-beta, row)
			floats.AddScaled(row, beta, other)
		} else {
			for j, lean := range leaning[i:] {
				if math.Abs(leaning[i]) > math.Abs(lean) {
					lean = leaning[i]
				}
				row[j] += (beta + lean) * (other[j] - row[j])
			}
		}
		floats.AddScaled(row, beta*(1-beta)*shift[i], shift[i:])
	}
}

// follow moves m's factor towards the strongest directions of c, and leaves it
// their Ritz vectors. Each step multiplies by c − νI. The unwanted eigenvalues lie
// between 0 and the least variance in the basis, and the ν are the roots of the
// Chebyshev polynomial there, which damps them more than any other of its degree.
func (p *subspace) follow(m moments, c kernel.Triangle, steps int) {
	k, d, inverse := len(m.factor)/p.Dim, p.Dim, p.inverseScale(m)
	p.stack = linalg.Resize(p.stack, 2*k*d)
	basis, product := p.stack[:k*d], p.stack[k*d:]
	copy(basis, p.standardized(m.factor, inverse))
	// least and most are the variances along the basis, as last seen. Products are
	// in single precision while the least stands far above its rounding.
	const leastSingleShare = 1e-4
	least, most := math.MaxFloat64, 0.0
	for row := range slices.Chunk(basis, d) {
		variance := floats.Dot(row, row)
		least, most = min(least, variance), max(most, variance)
		floats.Scale(1/math.Sqrt(variance+1e-300), row)
	}
	for step := range steps {
		p.applyMoments(product, basis, c, inverse, least > leastSingleShare*most)
		least, most = math.MaxFloat64, 0
		for j := range k {
			variance := floats.Dot(linalg.Row(basis, j, d), linalg.Row(product, j, d))
			least, most = min(least, variance), max(most, variance)
		}
		root := (1 + math.Cos(math.Pi*(float64(step)+0.5)/float64(steps))) / 2
		floats.AddScaled(product, -max(least, 0)*root, basis)
		p.makeBasis(product)
		basis, product = product, basis
	}
	p.applyMoments(product, basis, c, inverse, least > leastSingleShare*most)
	p.gram = linalg.Resize(p.gram, k*k)
	kernel.SymmetricInner(p.gram, basis, product, d)
	p.eigen.Decompose(p.gram, k)
	for j, value := range p.eigen.Values {
		if value <= float64(k)*negligible*p.eigen.Values[0] {
			value = 0
		}
		floats.Scale(math.Sqrt(max(value, 0)), linalg.Row(p.eigen.Vectors, j, k))
	}
	if kernel.Product(m.factor, p.eigen.Vectors, basis, d); p.Standardize {
		unscale(m.factor, inverse)
	}
}

// momentsFromFactor gives a summary that carries moments those of its factor,
// with the variance that this leaves spread over the other directions.
func (p *subspace) momentsFromFactor(s *summary.Summary) {
	if len(s.Moments) == 0 {
		return
	}
	m, c := p.view(s), kernel.Triangle(s.Moments)
	inverse := p.inverseScale(m)
	p.stack = append(p.stack[:0], m.factor...)
	known := len(p.strengthsOf(p.standardized(p.stack, inverse))) * p.Dim
	p.shiftVariances(p.stack, inverse, -p.noiseBeside(p.standardized(p.stack[:known], inverse), m, inverse))
	clear(c)
	c.AddFactor(p.stack, p.Dim)
	p.setDiagonal(c, m)
}
