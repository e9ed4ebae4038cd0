package alarm

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
)

// dense predicts every feature from every feature's past: a vector
// autoregression of order 1. It keeps the covariance of a pair's 2·dim values,
// the past first. With their correlation matrix L·Lᵀ and their standardised values
// z, the second half of L⁻¹z is the whitened error of that regression.
type dense struct {
	dim        int
	marginals  *marginals
	components *components

	weight           float64
	mean, covariance []float64

	// Derived: row i of whitener is column i of L⁻¹.
	inverseScale, whitener []float64

	// Scratch: z, L⁻¹z, the places of z's gaps, and the factors of their precision matrix.
	z, white []float64
	gaps     []int
	factors  []float64
}

func newDense(dim int, m *marginals, c *components) *dense {
	n := 2 * dim
	return &dense{
		dim: dim, marginals: m, components: c, mean: make([]float64, n), covariance: make([]float64, n*n),
		inverseScale: make([]float64, n), whitener: make([]float64, n*n), z: make([]float64, n), white: make([]float64, n),
	}
}

func (d *dense) pass(c *codec.Codec) {
	c.Float(&d.weight)
	passVectors(c, len(d.mean), &d.mean)
	passVectors(c, len(d.covariance), &d.covariance)
}

func (d *dense) learn(samples []pair, memory float64) {
	passes, kept := 1, min(d.weight, memory)
	if kept == 0 {
		passes = firstPasses
	}
	for pass := range passes {
		if d.admitFeatures() || pass > 0 {
			d.prepare()
		}
		d.accumulate(samples, kept)
		d.followComponents()
	}
}

// admitFeatures takes in those that have begun to vary, as independent of the
// others. It reports whether there were any.
func (d *dense) admitFeatures() (admitted bool) {
	n := 2 * d.dim
	for i := range n {
		if j := i % d.dim; inverseScale(d.mean[i], d.covariance[i*n+i]) == 0 && d.marginals.inverseScale(j) > 0 {
			d.mean[i], d.covariance[i*n+i], admitted = d.marginals.mean[j], d.marginals.variance[j], true
		}
	}
	return admitted
}

// accumulate is a step of expectation-maximisation: a gap counts with its
// conditional mean and covariance. Without the latter the model would come to
// believe its own predictions.
func (d *dense) accumulate(samples []pair, kept float64) {
	n := 2 * d.dim
	sum, products := make([]float64, n), make([]float64, n*n)
	columns := make([]float64, n*len(samples))
	for s, sample := range samples {
		d.standardize(sample)
		if len(d.gaps) > 0 {
			d.mend(n)
		}
		floats.Add(sum, d.z)
		for i, z := range d.z {
			columns[i*len(samples)+s] = z
		}
		column := d.white[:len(d.gaps)]
		for a, i := range d.gaps {
			clear(column)
			column[a] = 1
			linalg.SolveGram(d.factors, column)
			for b, k := range d.gaps {
				products[i*n+k] += column[b]
			}
			products[i*n+i] -= ridge // the imagined noise is not to be learned
		}
	}
	gram := make([]float64, n*n)
	kernel.Gram(gram, columns, len(samples))
	floats.Add(products, gram)
	d.weight = kept + float64(len(samples))
	scale := d.z
	for i, inverse := range d.inverseScale {
		scale[i] = 0
		if inverse > 0 {
			scale[i] = 1 / inverse
		}
		sum[i] *= scale[i] / d.weight
	}
	floats.Add(d.mean, sum)
	for i := range n {
		for k := range n {
			d.covariance[i*n+k] = (kept*d.covariance[i*n+k]+products[i*n+k]*scale[i]*scale[k])/d.weight - sum[i]*sum[k]
		}
	}
}

func (d *dense) followComponents() {
	correlation := make([]float64, d.dim*d.dim)
	d.correlate(correlation, d.dim)
	product := make([]float64, len(d.components.basis))
	kernel.Product(product, d.components.basis, correlation, d.dim)
	d.components.step(product)
}

// correlate renews the scales, and sets dst to the correlation matrix of a pair's values from first on.
func (d *dense) correlate(dst []float64, first int) {
	n := 2 * d.dim
	for i := range n {
		d.inverseScale[i] = inverseScale(d.mean[i], d.covariance[i*n+i])
	}
	for i := first; i < n; i++ {
		row := linalg.Row(dst, i-first, n-first)
		for k := range row {
			row[k] = d.covariance[i*n+first+k] * d.inverseScale[i] * d.inverseScale[first+k]
		}
	}
}

func (d *dense) prepare() {
	n := 2 * d.dim
	lower := make([]float64, n*n)
	// Rounding can leave a correlation matrix indefinite, which a larger ridge mends.
	for added := ridge; added < math.MaxFloat32; added *= 10 {
		d.correlate(lower, 0)
		linalg.AddDiagonal(lower, n, added)
		if linalg.Cholesky(lower, n, 0) {
			break
		}
	}
	linalg.InvertLower(d.whitener, lower, n)
	linalg.Transpose(d.whitener, n)
}

// standardize sets z, with 0 in its gaps, and counts the present values that take part.
func (d *dense) standardize(sample pair) (observed int) {
	d.gaps = d.gaps[:0]
	copy(d.z, sample.past)
	copy(d.z[d.dim:], sample.present)
	for i, x := range d.z {
		switch {
		case d.inverseScale[i] == 0:
			d.z[i] = 0
		case math.IsNaN(x):
			d.z[i], d.gaps = 0, append(d.gaps, i)
		default:
			d.z[i] = (x - d.mean[i]) * d.inverseScale[i]
			if i >= d.dim {
				observed++
			}
		}
	}
	return observed
}

// mend moves the gaps among the first width values of z to their conditional
// means, which minimise the length of white up to there. It returns that
// length's square: the Mahalanobis distance of the values that were observed.
func (d *dense) mend(width int) float64 {
	n := 2 * d.dim
	column := func(i int) []float64 { return d.whitener[i*n:][:width] }
	kernel.Product(d.white, d.z, d.whitener, n)
	white := d.white[:width]
	if m, _ := slices.BinarySearch(d.gaps, width); m > 0 {
		d.factors = linalg.Resize(d.factors, m*m+m)
		excess := d.factors[m*m:]
		for a, i := range d.gaps[:m] {
			excess[a] = floats.Dot(column(i), white)
			for b, k := range d.gaps[:a+1] {
				d.factors[a*m+b] = floats.Dot(column(i), column(k))
			}
		}
		d.factors = d.factors[:m*m]
		linalg.FactorGram(d.factors, m)
		linalg.SolveGram(d.factors, excess)
		for a, i := range d.gaps[:m] {
			d.z[i] -= excess[a]
			floats.AddScaled(white, -excess[a], column(i))
		}
	}
	return floats.Dot(white, white)
}

func (d *dense) whiten(errors, coordinates []float64, sample pair, _ bool) (squares float64, freedom int) {
	freedom = d.standardize(sample)
	if len(d.gaps) == 0 || d.gaps[0] >= d.dim {
		d.mend(2 * d.dim)
		squares = floats.Dot(d.white[d.dim:], d.white[d.dim:])
	} else { // the distance of the present given the past is that of both, less that of the past
		past := d.mend(d.dim)
		squares = max(d.mend(2*d.dim)-past, 0)
	}
	copy(errors, d.white[d.dim:])
	d.components.project(coordinates, d.z[d.dim:])
	return squares * d.deflation(), freedom
}

// deflation undoes what estimating the regression and its covariance from few
// samples adds to the squares of new ones, so that a young model's scores can set limits.
func (d *dense) deflation() float64 {
	varying := 0.0
	for _, inverse := range d.inverseScale[d.dim:] {
		if inverse > 0 {
			varying++
		}
	}
	share := varying / d.weight
	return max((1-share)*(1-2*share), 0.1)
}

// blame gives reconstruction-based contributions (Alcala and Qin, 2009): what
// mending one feature would take off the squares. The feature may be wrong in
// the present sample alone, or by the same amount in the past one too.
func (d *dense) blame(parts, errors []float64) {
	n := 2 * d.dim
	part := func(direction []float64) float64 {
		along := floats.Dot(direction, errors)
		return along * along / floats.Dot(direction, direction)
	}
	for j := range parts {
		parts[j] = 0
		if inverse := d.inverseScale[d.dim+j]; inverse > 0 {
			past, present := linalg.Row(d.whitener, j, n)[d.dim:], linalg.Row(d.whitener, d.dim+j, n)[d.dim:]
			lasting := floats.AddScaledTo(d.white[:d.dim], present, d.inverseScale[j]/inverse, past)
			parts[j] = max(part(present), linalg.FiniteOrZero(part(lasting)))
		}
	}
}

func (d *dense) largestPart(errors []float64) float64 {
	parts := d.z[:d.dim]
	d.blame(parts, errors)
	return floats.Max(parts)
}

func (d *dense) fill(sample pair) {
	d.standardize(sample)
	d.mend(2 * d.dim)
	for _, i := range d.gaps {
		if i >= d.dim {
			sample.present[i-d.dim] = d.mean[i] + d.z[i]/d.inverseScale[i]
		}
	}
}
