package problem

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

// Merge uses C = α·Cₐ + (1−α)·C_b + α(1−α)·δδᵀ, where δ is the shift of the
// means: it stacks δ and both factors, and keeps the stack's strongest
// directions. The two may have different numbers of rows.
func (p *subspace) Merge(dst, src *summary.Summary) {
	if src.Weight == 0 {
		return
	}
	if len(dst.Moments) > 0 && len(dst.Moments) == len(src.Moments) {
		p.mergeExactly(dst, src)
		return
	}
	alpha := dst.Absorb(src)
	a, b, d := p.view(dst), p.view(src), p.Dim
	p.stack = linalg.Resize(p.stack, d+len(a.factor)+len(b.factor))
	shift, ofA, ofB := p.stack[:d], p.stack[d:d+len(a.factor)], p.stack[d+len(a.factor):]
	copy(ofA, a.factor)
	copy(ofB, b.factor)
	apart := floats.SubTo(shift, b.mean, a.mean)
	if alpha > 0 && alpha < 1 && !floats.Equal(a.seen, b.seen) {
		apart = p.balance(ofA, ofB, shift, a, b, alpha)
	}
	mergeMoments(a, b, alpha, shift, apart)
	if p.Uncentered {
		clear(shift)
	}
	p.sizes = linalg.Resize(p.sizes, len(p.stack)/d)
	p.sizes[0] = math.Sqrt(alpha * (1 - alpha))
	linalg.Fill(p.sizes[1:], math.Sqrt(1-alpha))
	linalg.Fill(p.sizes[1:1+len(ofA)/d], math.Sqrt(alpha))
	p.truncate(a.factor, p.stack, p.sizes, p.inverseScale(a))
	p.momentsFromFactor(dst)
}

// Pool merges into a wider summary, so that a direction that is weak in every
// part but strong in their sum survives.
//
// A part also has variance outside its factor, along the other parts'
// directions. So it is taken as C = FᵀF − νP + νI, where P projects on the
// factor and ν is the mean of what is left; the νI is pooled on its own.
func (p *subspace) Pool(parts []summary.Summary) summary.Summary {
	pooled := p.summaryOf(min(4*p.rows, p.Dim))
	floor := make([]float64, p.Dim) // Σ weight·ν, in the samples' units
	for i := range parts {
		part := parts[i].Clone()
		m := p.view(&part)
		if inverse := p.inverseScale(m); *m.noise == 0 && part.Weight > 0 {
			left := p.noiseBeside(p.standardized(m.factor, inverse), m, inverse)
			p.shiftVariances(m.factor, inverse, -left)
			for j := range floor {
				if inverse[j] > 0 {
					floor[j] += part.Weight * left / (inverse[j] * inverse[j])
				}
			}
		}
		p.Merge(&pooled, &part)
	}
	if m := p.view(&pooled); pooled.Weight > 0 {
		inverse := p.inverseScale(m)
		floats.Mul(floor, inverse)
		p.shiftVariances(m.factor, inverse, floats.Dot(floor, inverse)/pooled.Weight/float64(p.Dim))
	}
	return pooled
}

// shiftVariances adds to the standardised variance along each row of a factor.
func (p *subspace) shiftVariances(factor, inverse []float64, by float64) {
	judged := p.standardized(factor, inverse)
	for j := range len(factor) / p.Dim {
		row := linalg.Row(judged, j, p.Dim)
		if variance := floats.Dot(row, row); variance > 0 {
			floats.Scale(math.Sqrt(max(variance+by, 0))/math.Sqrt(variance), linalg.Row(factor, j, p.Dim))
		}
	}
}

// truncate sets dst to the best approximation, with its number of rows, of
// diag(weights)·stack, judged in standardised units.
func (p *subspace) truncate(dst, stack, weights, inverse []float64) {
	n := len(weights)
	judged := p.standardized(stack, inverse)
	p.gram = linalg.Resize(p.gram, n*n)
	kernel.Gram(p.gram, judged, p.Dim)
	for i, wi := range weights {
		for j, wj := range weights {
			p.gram[i*n+j] *= wi * wj
		}
	}
	p.eigen.Decompose(p.gram, n)
	mix := p.eigen.Vectors[:len(dst)/p.Dim*n]
	linalg.ScaleColumns(mix, mix, weights)
	for j, value := range p.eigen.Values[:len(dst)/p.Dim] {
		if value <= negligible*p.eigen.Values[0] {
			clear(linalg.Row(mix, j, n))
		}
	}
	kernel.Product(dst, mix, stack, p.Dim)
}

// negligible is the share of the largest variance below which another is rounding error.
const negligible = 2e-16

// lean returns how far to move each side's value of a feature towards the
// other's, so that mixing with weight α amounts to mixing by how often each
// side saw that feature.
func lean(alpha, seenA, seenB float64) (ofA, ofB float64) {
	if seenA == seenB || alpha == 0 || alpha == 1 {
		return 0, 0
	}
	fair := alpha * seenA / (alpha*seenA + (1-alpha)*seenB)
	return max(alpha-fair, 0) / alpha, max(fair-alpha, 0) / (1 - alpha)
}

// mergeMoments mixes b's moments into a's. shift comes as b's mean less a's,
// and apart as the part of it that leaning may close; they may be one slice.
func mergeMoments(a, b moments, alpha float64, shift, apart []float64) {
	beta := 1 - alpha
	for j, delta := range shift {
		a.mean[j] = b.mean[j] - alpha*delta
		share := beta
		if a.seen[j] != b.seen[j] {
			ofA, ofB := lean(alpha, a.seen[j], b.seen[j])
			share += alpha*ofA - beta*ofB
			a.mean[j] += (share - beta) * apart[j]
			a.seen[j] = alpha*a.seen[j] + beta*b.seen[j]
			shift[j] -= (ofA + ofB) * apart[j]
		}
		a.variance[j] = max((1-share)*(a.variance[j]+share*delta*delta)+share*b.variance[j], 0)
	}
	*a.noise = alpha**a.noise + beta**b.noise
}

// balance applies lean to the factors. Each is regressed on the other, over
// the features that both saw, to say what the other side would hold. It returns
// the part of shift outside a's factor: leaning by the rest would take an exact
// mean out of its subspace.
func (p *subspace) balance(ofA, ofB, shift []float64, a, b moments, alpha float64) (apart []float64) {
	d := p.Dim
	p.coords = linalg.Resize(p.coords, len(ofA)+len(ofB)+2*d)
	asA, asB := p.coords[2*d:][:len(ofA)], p.coords[2*d+len(ofA):]
	weight, apart := p.coords[:d], p.coords[d:2*d]
	p.weighShared(weight, a, b)
	p.predict(asA, ofA, ofB, weight)
	p.predict(asB, ofB, ofA, weight)
	p.predict(apart, shift, ofA, weight)
	for j := range d {
		leanA, leanB := lean(alpha, a.seen[j], b.seen[j])
		for i := j; i < len(ofA); i += d {
			ofA[i] += leanA * (asA[i] - ofA[i])
		}
		for i := j; i < len(ofB); i += d {
			ofB[i] += leanB * (asB[i] - ofB[i])
		}
	}
	return floats.SubTo(apart, shift, apart)
}

// weighShared sets dst to how much each feature counts when one summary is
// regressed on another: by how often both saw it, in standardised units. A
// feature that is quiet in a and wakes in b takes b's, or it would count alone.
func (p *subspace) weighShared(dst []float64, a, b moments) {
	for j, inverse := range p.inverseScale(a) {
		precision := inverse * inverse
		if apart := b.mean[j] - a.mean[j]; p.Standardize {
			precision = min(precision, 1/(b.variance[j]+apart*apart))
		}
		dst[j] = min(a.seen[j], b.seen[j]) * precision
	}
}

// predict sets dst to the combinations of source's rows nearest to target's rows.
func (p *subspace) predict(dst, target, source, weight []float64) {
	d, n := p.Dim, len(source)/p.Dim
	p.scaled, p.gram, p.mix = linalg.Resize(p.scaled, len(source)), linalg.Resize(p.gram, n*n), linalg.Resize(p.mix, len(target)/d*n)
	linalg.ScaleColumns(p.scaled, source, weight)
	kernel.Inner(p.gram, p.scaled, source, d)
	kernel.Inner(p.mix, target, p.scaled, d)
	linalg.FactorGram(p.gram, n)
	for i := range len(target) / d {
		linalg.SolveGram(p.gram, linalg.Row(p.mix, i, n))
	}
	kernel.Product(dst, p.mix, source, d)
}

// Confine keeps the part of the covariance that lies in x: its Ritz vectors there.
func (p *subspace) Confine(s *summary.Summary, x []float64) {
	m, k, d := p.view(s), p.rows, p.Dim
	inverse := p.inverseScale(m)
	p.mix, p.gram = linalg.Resize(p.mix, k*k), linalg.Resize(p.gram, k*k)
	kernel.Inner(p.mix, x, p.standardizedFactor(m, k, inverse), d)
	kernel.Gram(p.gram, p.mix, k)
	p.eigen.Decompose(p.gram, k)
	for j, value := range p.eigen.Values {
		// The floor keeps a direction without variance in the subspace.
		floats.Scale(math.Sqrt(max(value, 10*negligible*p.eigen.Values[0], 1e-200)), linalg.Row(p.eigen.Vectors, j, k))
	}
	kernel.Product(m.factor, p.eigen.Vectors, x, d)
	unscale(m.factor, inverse)
}

// unscale takes standardised rows back to the samples' units.
func unscale(rows, inverse []float64) {
	for i := range len(rows) / len(inverse) {
		floats.Div(linalg.Row(rows, i, len(inverse)), inverse)
	}
}
