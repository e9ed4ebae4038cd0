package problem

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

const (
	// leastNoise is the least noise variance, as a share of the strongest
	// component's. It bounds the condition number of the fills.
	leastNoise = 1e-12
	// At samplesPerFeature samples for each feature, the spare directions may
	// explain half of the noise. Fitted to few samples they explain it by
	// chance, and fills that rely on them confirm the mistake.
	samplesPerFeature = 16
)

// gaussian is the model that fills gaps: probabilistic PCA (Tipping and Bishop,
// 1999) of z = (x − mean)∘inverse. It is held by its precision matrix
// (I − GᵀG)/noise, where row j of G is the component uⱼ times √(1 − noise/λⱼ).
type gaussian struct {
	mean, inverse []float64
	loadings      []float64 // G
	noise         float64
	// excess is each feature's variance less what the model gives it, since
	// real features do not all have the same noise.
	excess []float64
}

// fillingModel sets dst to the model of s. A feature that has not varied in s
// stands alone in it, with its observed moments.
func (p *subspace) fillingModel(dst *gaussian, s *summary.Summary, observed moments) {
	m, d := p.view(s), p.Dim
	dst.mean, dst.inverse = append(dst.mean[:0], m.mean...), append(dst.inverse[:0], p.inverseScale(m)...)
	dst.loadings = append(dst.loadings[:0], p.standardized(m.factor, dst.inverse)...)
	if p.Uncentered {
		p.centerFactor(dst.loadings, m.mean, dst.inverse)
	}
	dst.excess = linalg.Resize(dst.excess, d)
	varied, total := 0, 0.0
	for j, variance := range m.variance {
		if constant(m.mean[j], variance) {
			dst.mean[j], dst.inverse[j] = observed.mean[j], p.inverseOf(observed.mean[j], observed.variance[j])
			dst.excess[j] = observed.variance[j] * dst.inverse[j] * dst.inverse[j]
			for i := j; i < len(dst.loadings); i += d {
				dst.loadings[i] = 0
			}
			continue
		}
		dst.excess[j] = variance * dst.inverse[j] * dst.inverse[j]
		varied, total = varied+1, total+dst.excess[j]
	}

	strengths := p.strengthsOf(dst.loadings[:min(len(dst.loadings), varied*d)])
	dst.loadings, dst.noise = dst.loadings[:len(strengths)*d], p.noiseOf(strengths, total, varied, s.EffectiveSamples())
	if len(strengths) == 0 { // with no component, any noise gives the same fills
		dst.noise = max(floats.Sum(dst.excess)/float64(d), 1e-150)
	}
	p.small = linalg.Resize(p.small, len(strengths))
	linalg.Orthonormalize(dst.loadings, p.small, d)
	floats.AddConst(-dst.noise, dst.excess)
	for j, strength := range strengths {
		// A component within the noise keeps a little, so that its direction gets its share of the uncertainty.
		strength = max(strength, 1.01*dst.noise)
		row := linalg.Row(dst.loadings, j, d)
		for i, loading := range row {
			dst.excess[i] -= (strength - dst.noise) * loading * loading
		}
		floats.Scale(math.Sqrt(1-dst.noise/strength), row)
	}
}

// strengthsOf returns the variances along a factor's rows, up to the first that is rounding error.
func (p *subspace) strengthsOf(factor []float64) []float64 {
	p.sorted = p.sorted[:0]
	for row := range slices.Chunk(factor, p.Dim) {
		strength := floats.Dot(row, row)
		if strength == 0 || len(p.sorted) > 0 && strength < 100*negligible*p.sorted[0] {
			break
		}
		p.sorted = append(p.sorted, strength)
	}
	return p.sorted
}

// noiseOf is the variance per direction that some components leave of the total of as many features as varied.
func (p *subspace) noiseOf(strengths []float64, total float64, varied int, samples float64) float64 {
	rank := len(strengths)
	if rank == 0 {
		return 0
	}
	left, noise := 0.0, strengths[rank-1]/2 // at full rank, any noise below the weakest component gives the same model
	if rank < varied {
		left = total - floats.Sum(strengths)
		noise = left / float64(varied-rank)
	}
	if rank > p.Rank {
		withoutSpare := (left + floats.Sum(strengths[p.Rank:])) / float64(varied-p.Rank)
		noise = max(noise, withoutSpare/(1+samples/float64(samplesPerFeature*varied)))
	}
	return max(noise, leastNoise*strengths[0])
}

// centerFactor turns a standardised factor F of the second moments into one of
// the covariance FᵀF − μμᵀ, with orthogonal rows. Fills need the mean as a mean
// even where the problem leaves it in the samples.
func (p *subspace) centerFactor(factor, mean, inverse []float64) {
	d := p.Dim
	n := len(factor)/d + 1
	p.stack = append(append(p.stack[:0], factor...), mean...)
	floats.Mul(p.stack[len(factor):], inverse)
	p.coords, p.small = append(p.coords[:0], p.stack...), linalg.Resize(p.small, n)
	basis := p.coords
	linalg.Orthonormalize(basis, p.small, d)

	p.mix, p.gram = linalg.Resize(p.mix, n*n), linalg.Resize(p.gram, n*n)
	kernel.Inner(p.mix, basis, p.stack, d)
	kernel.Gram(p.gram, p.mix, n)
	for i := range n { // the Gram matrix has added the mean's square, which is to be subtracted
		for j := range n {
			p.gram[i*n+j] -= 2 * p.mix[i*n+n-1] * p.mix[j*n+n-1]
		}
	}
	p.eigen.Decompose(p.gram, n)
	for j, value := range p.eigen.Values {
		floats.Scale(math.Sqrt(max(value, 0)), linalg.Row(p.eigen.Vectors, j, n))
	}
	kernel.Product(factor, p.eigen.Vectors[:(n-1)*n], basis, d)
}

// uncorrelated sets dst, with no weight, to the summary of independent features
// with the given moments. Its components are the features that vary most.
func (p *subspace) uncorrelated(dst *summary.Summary, from moments) {
	dst.Reset()
	m, d := p.view(dst), p.Dim
	copy(m.mean, from.mean)
	copy(m.variance, from.variance)
	inverse, order := p.inverseScale(m), make([]int, d)
	for j := range order {
		order[j] = j
	}
	size := func(j int) float64 { return math.Sqrt(m.variance[j]) * inverse[j] }
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(size(b), size(a)) })
	for row, j := range order[:p.rows] {
		m.factor[row*d+j] = math.Sqrt(m.variance[j])
	}
	if p.Uncentered {
		p.stack, p.sizes = append(append(p.stack[:0], m.factor...), m.mean...), linalg.Resize(p.sizes, p.rows+1)
		linalg.Fill(p.sizes, 1)
		p.truncate(m.factor, p.stack, p.sizes, inverse)
	}
}
