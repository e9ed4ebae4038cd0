package problem

import (
	"math"

	"github.com/streamopt/streamopt/internal/kernel"
	"github.com/streamopt/streamopt/internal/linalg"
)

// regression fits a sample's observed entries by the rows of a basis, at a
// cost that follows the number of those entries.
type regression struct {
	// After solve: the observed features, the residual at each, and the weights.
	features          []int32
	residual, weights []float64

	observed             []int32
	design, gram, normal []float64
}

// solve minimises ‖z − wᵀ·basis‖² + Σ ridgeⱼ·wⱼ² over the observed entries of
// z = (sample − center)∘inverse. It returns the squared norms of the residual and of w.
func (r *regression) solve(basis []float64, sample Sample, center, inverse, ridge []float64) (misfit, size float64) {
	d := len(center)
	k := len(basis) / d
	r.design = linalg.Resize(r.design, (k+1)*len(sample.Values))
	r.observe(sample, center, inverse)
	n := len(r.features)
	r.weights = linalg.Resize(r.weights, k)
	if n == 0 {
		clear(r.weights)
		return 0, 0
	}
	// The first row of design is z, and the others are the basis at the observed features.
	design := r.design[:(k+1)*n]
	for j := range k {
		from, to := linalg.Row(basis, j, d), linalg.Row(design, j+1, n)
		for i, feature := range r.features {
			to[i] = from[feature]
		}
	}
	r.gram, r.normal = linalg.Resize(r.gram, k*(k+1)), linalg.Resize(r.normal, k*k)
	kernel.Inner(r.gram, design[n:], design, n)
	for j := range k {
		r.weights[j] = r.gram[j*(k+1)]
		copy(linalg.Row(r.normal, j, k), r.gram[j*(k+1)+1:])
		r.normal[j*k+j] += ridge[j]
	}
	factorGram(r.normal, k)
	linalg.Solve(r.normal, r.weights)
	for j, w := range r.weights {
		r.gram[j] = -w
		size += w * w
	}
	kernel.AddProduct(r.residual, r.gram[:k], design[n:], n)
	return kernel.CopySquares(r.residual, r.residual), size
}

// observe lists the observed features, and sets residual to z there.
func (r *regression) observe(sample Sample, center, inverse []float64) {
	if sample.Indices != nil {
		r.features, r.residual = sample.Indices, r.design[:len(sample.Indices)]
		for i, j := range sample.Indices {
			r.residual[i] = (sample.Values[i] - center[j]) * inverse[j]
		}
		return
	}
	r.observed, r.residual = r.observed[:0], r.design[:0]
	for j, v := range sample.Values {
		if !math.IsNaN(v) {
			r.observed = append(r.observed, int32(j))
			r.residual = append(r.residual, (v-center[j])*inverse[j])
		}
	}
	r.features = r.observed
}

// factorGram overwrites a Gram matrix with its Cholesky factor. A trace of
// ridge makes a singular one solvable.
func factorGram(gram []float64, n int) {
	for j := range n {
		gram[j*n+j] += 1e-12*gram[j*n+j] + 1e-290
	}
	if !linalg.Cholesky(gram, n, 0) {
		linalg.Fill(gram, math.NaN())
	}
}
