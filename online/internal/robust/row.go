package robust

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/problem"
)

// row is the regression of one sample on the components. Its slices follow the sample's values.
type row struct {
	sample problem.Sample
	// z holds the values in the model's units, with 0 for those missing.
	z, residual []float64
	// missing and suspect list the places that the fit leaves out. A suspect one still has a residual.
	missing, suspect []int
	// basis holds the components' loadings on the sample's features, and residual = z + coords·basis.
	basis, coords []float64

	gathered, gram []float64 // scratch
}

// load takes a sample that has no implicit zeros.
func (r *row) load(m *model, sample problem.Sample) {
	n, rank := len(sample.Values), m.rank()
	r.sample, r.missing, r.suspect = sample, r.missing[:0], r.suspect[:0]
	r.z, r.residual, r.coords = linalg.Resize(r.z, n), linalg.Resize(r.residual, n), linalg.Resize(r.coords, rank)
	if n == len(m.center) {
		r.basis = m.components
		if size := kernel.MultiplySquares(floats.SubTo(r.z, sample.Values, m.center), m.inverse); !math.IsNaN(size) {
			return
		}
	} else {
		r.gathered = linalg.Resize(r.gathered, rank*n)
		r.basis = r.gathered
		for i, j := range sample.Indices {
			r.z[i] = (sample.Values[i] - m.center[j]) * m.inverse[j]
			for k, loading := range linalg.Row(m.loadings, int(j), rank) {
				r.basis[k*n+i] = loading
			}
		}
	}
	for i, z := range r.z {
		if math.IsNaN(z) {
			r.z[i], r.missing = 0, append(r.missing, i)
		}
	}
}

// fit sets the coordinates and the residual.
func (r *row) fit(m *model) {
	n := len(r.z)
	copy(r.residual, r.z)
	if m.rank() == 0 || n == 0 {
		clear(r.coords)
		return
	}
	for _, i := range r.suspect {
		r.residual[i] = 0
	}
	kernel.Inner(r.coords, r.basis, r.residual, n)
	if n < len(m.center) || len(r.missing)+len(r.suspect) > 0 {
		r.solve(m)
	}
	for _, i := range r.suspect {
		r.residual[i] = r.z[i]
	}
	for k, w := range r.coords {
		r.coords[k] = -w
	}
	kernel.AddProduct(r.residual, r.coords, r.basis, n)
	for _, i := range r.missing {
		r.residual[i] = 0
	}
}

// solve turns the products of the basis with the values in use into the
// coordinates that those values make likeliest: a ridge regression.
func (r *row) solve(m *model) {
	rank := m.rank()
	r.gram = linalg.Resize(r.gram, rank*rank)
	if len(r.z) == len(m.center) {
		linalg.Identity(r.gram, rank)
	} else {
		kernel.Gram(r.gram, r.basis, len(r.z))
	}
	for _, places := range [...][]int{r.missing, r.suspect} {
		for _, i := range places {
			loadings := linalg.Row(m.loadings, featureOf(r.sample, i), rank)
			kernel.SubtractOuter(r.gram, rank, loadings, loadings, false)
		}
	}
	for k, ridge := range m.ridge {
		r.gram[k*rank+k] += ridge
	}
	linalg.FactorGram(r.gram, rank)
	linalg.SolveGram(r.gram, r.coords)
}
