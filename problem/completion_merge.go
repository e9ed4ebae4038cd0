package problem

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

// Merge adds a batch to an older summary. The noise forgets faster than the
// rest, as if sample t weighed t³: what an early model failed to explain would
// otherwise pass for noise long after, and keep every ridge too large.
func (p *completion) Merge(dst, src *summary.Summary) {
	if src.Weight == 0 {
		return
	}
	p.discountFalseStart(dst, src)
	a, b, alpha := p.view(dst), p.view(src), dst.Weight/(dst.Weight+src.Weight)
	kept := alpha * alpha * alpha * alpha
	noise := kept**a.noise + (1-kept)**b.noise
	if alpha > 0 && len(a.factor) == len(b.factor) && !floats.Equal(a.seen, b.seen) && p.relate(a, b) {
		p.mergeRelated(a, b, dst.Absorb(src))
	} else {
		p.subspace.Merge(dst, src)
	}
	*a.noise = noise
	if alpha > 0 {
		p.dropRunaways(p.view(dst))
	}
}

// discountFalseStart lowers the weight of a young summary that leaves far more
// noise than the next batch does. It filled its gaps from a poor model, and with
// a large first component its errors would outweigh the weak ones for a long time.
func (p *completion) discountFalseStart(young, batch *summary.Summary) {
	// Noise estimated from leastBatch samples differs by up to chanceRatio anyway. Beyond
	// mostYoungWeight a fall in the noise is more likely real, and the past worth keeping.
	const mostYoungWeight, leastBatch, chanceRatio = 256, 32, 4
	before, now := *p.view(young).noise, *p.view(batch).noise
	if young.Weight <= mostYoungWeight && batch.Weight >= leastBatch && chanceRatio*now < before {
		ratio := chanceRatio * now / before
		young.Discount(ratio * ratio)
	}
}

// Pool first gives a feature that a part never saw the mean of the part that saw
// it most, so that the parts' differing guesses do not pass for variance.
func (p *completion) Pool(parts []summary.Summary) summary.Summary {
	agreed := make([]summary.Summary, len(parts))
	mean, most := make([]float64, p.Dim), slices.Repeat([]float64{-1}, p.Dim)
	for i := range parts {
		agreed[i] = parts[i].Clone()
		m := p.view(&agreed[i])
		for j, seen := range m.seen {
			if count := seen * parts[i].Weight; parts[i].Weight > 0 && count > most[j] {
				mean[j], most[j] = m.mean[j], count
			}
		}
	}
	for i := range agreed {
		m := p.view(&agreed[i])
		for j, seen := range m.seen {
			if seen == 0 {
				m.mean[j] = mean[j]
			}
		}
	}
	return p.subspace.Pool(agreed)
}

// relate regresses b's factor on a's, B ≈ T·A, over the features that both saw,
// and reports whether the two describe much the same subspace. It leaves the
// decomposition of TᵀT in eigen, Tᵀ in mix, and the regression's weights in coords.
func (p *completion) relate(a, b moments) bool {
	// Beyond this ratio of variances along some direction, one side has a component that the other lacks.
	const widestRatio = 20
	k := p.rows
	p.coords, p.stack = linalg.Resize(p.coords, 4*p.Dim), linalg.Resize(p.stack, (k+1)*p.Dim)
	weight := p.coords[:p.Dim]
	p.weighShared(weight, a, b)
	p.predict(p.exposed, b.factor, a.factor, weight)
	linalg.Transpose(p.mix, k)
	kernel.Gram(p.gram, p.mix, k)
	p.eigen.Decompose(p.gram, k)
	return p.eigen.Values[0] < widestRatio && p.eigen.Values[k-1] > 1.0/widestRatio
}

// mergeRelated adds the normal equations of each feature's loadings. In A's
// coordinates the weights have covariance I on a's side and TᵀT on b's, so with
// b's share s of a feature's observations, its loadings become
//
//	((1−s)·I + s·TᵀT)⁻¹·((1−s)·A + s·Tᵀ·B)
//
// A batch shows most features a few times only, and its factor is mostly noise
// there. This averages that noise, where adding covariances would take it for signal.
func (p *completion) mergeRelated(a, b moments, alpha float64) {
	k, d := p.rows, p.Dim
	weight, share, shift, apart := linalg.Row(p.coords, 0, d), linalg.Row(p.coords, 1, d), linalg.Row(p.coords, 2, d), linalg.Row(p.coords, 3, d)
	loadings, ofB := p.stack[:k*d], p.exposed
	kernel.Product(loadings, p.eigen.Vectors, a.factor, d)
	kernel.Product(p.gram, p.eigen.Vectors, p.mix, k)
	kernel.Product(ofB, p.gram, b.factor, d)

	// The part of the means' shift that lies in the subspace adds to the weights' covariance.
	floats.SubTo(shift, b.mean, a.mean)
	p.predict(apart, shift, loadings, weight)
	floats.SubTo(apart, shift, apart)
	along := p.mix

	for j, seen := range b.seen {
		share[j] = 1
		if before := alpha * a.seen[j]; before > 0 {
			share[j] = 1 - before/(before+(1-alpha)*seen)
		}
	}
	p.sizes = linalg.Resize(p.sizes, k+1)
	for i, ratio := range p.eigen.Values {
		row, other := linalg.Row(loadings, i, d), linalg.Row(ofB, i, d)
		for j, s := range share {
			row[j] = ((1-s)*row[j] + s*other[j]) / (1 - s + s*ratio)
		}
		p.sizes[i] = math.Sqrt(alpha + (1-alpha)*ratio)
	}
	kernel.Product(linalg.Row(p.stack, k, d), along, loadings, d)
	p.sizes[k] = 0
	if !p.Uncentered {
		p.sizes[k] = math.Sqrt(alpha * (1 - alpha))
	}
	mergeMoments(a, b, alpha, shift, apart)
	p.truncate(a.factor, p.stack[:(k+1)*d], p.sizes, p.inverseScale(a))
}

// decisiveLeverage, times the share of entries observed, is the squared norm of a feature's
// orthonormal loadings from which it outweighs all the other entries of a sample.
const decisiveLeverage = 2

// dropRunaways forgets the loadings of features that have run away. A large
// loading of the wrong sign decides the weights of every sample that shows it,
// so no residual objects and it grows, where it would have to pass through zero.
// It gives itself away by claiming far more variance than the feature has.
func (p *completion) dropRunaways(m moments) {
	// Over N observations a feature may claim mostExcess + excessByChance/N times its variance.
	const mostExcess, excessByChance = 2, 24
	d, inverse := p.Dim, p.inverseScale(m)
	p.coords = linalg.Resize(p.coords, 2*d)
	clear(p.coords)
	claimed, leverage := p.coords[:d], p.coords[d:]
	for row := range slices.Chunk(p.standardizedFactor(m, len(m.factor)/d, inverse), d) {
		perStrength := 1 / max(floats.Dot(row, row), 1e-300)
		for j, loading := range row {
			claimed[j] += loading * loading
			leverage[j] += loading * loading * perStrength
		}
	}
	decisive := decisiveLeverage * floats.Sum(m.seen) / float64(d)
	for j, variance := range m.variance {
		if leverage[j] <= decisive {
			continue
		}
		if p.Uncentered {
			variance += m.mean[j] * m.mean[j]
		}
		if claimed[j] > (mostExcess+excessByChance/(m.seen[j]*m.samples))*variance*inverse[j]*inverse[j] {
			for i := j; i < len(m.factor); i += d {
				m.factor[i] = 0
			}
			m.seen[j] = min(m.seen[j], 1/m.samples)
		}
	}
}
