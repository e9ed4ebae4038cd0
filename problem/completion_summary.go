package problem

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/kernel"
	"github.com/streamopt/streamopt/internal/linalg"
	"github.com/streamopt/streamopt/internal/summary"
)

func (p *completion) Prepare(batch []Sample, past *summary.Summary, keep, spikeLimit float64) summary.Preparation {
	before, own := p.view(past), p.view(&p.batch)
	p.reference(own.seen, before, batch)
	p.measure(batch)
	spikes := p.pullInSpikes(batch, p.sizes, before, spikeLimit)
	if spikes > 0 {
		p.measure(batch)
	}
	p.measureStrength(before)

	weight := keep * past.Weight
	alpha := weight / (weight + float64(len(batch)))
	for j := range p.center {
		// The past mean is the model's own, which unlike the mean of the
		// observed values lies in the subspace when the data are exact.
		center, variance := before.mean[j], before.variance[j]
		if before.seen[j] == 0 {
			center, variance = own.mean[j], own.variance[j]
		}
		if constant(center, variance) {
			variance = own.variance[j]
		}
		if p.center[j], p.inverse[j] = center, p.inverseOf(center, variance); p.Uncentered {
			p.center[j] = 0
		}
		p.often[j] = alpha*before.seen[j] + (1-alpha)*own.seen[j]
	}
	p.density = max(floats.Sum(p.often), 1e-3) / float64(p.Dim)
	for j, often := range p.often {
		p.often[j] = max(often, p.density)
	}
	p.peak = floats.Max(p.often)
	for j, strength := range p.strength {
		p.ridge[j] = p.ridgeFor(*before.noise, strength)
	}
	return summary.Preparation{Spikes: spikes, Provisional: !p.Plain, Bootstrapped: true}
}

// ridgeFor is noise over signal variance, which makes w its posterior mean.
func (p *completion) ridgeFor(noise, strength float64) float64 {
	switch {
	case p.Plain:
		return 0
	case strength == 0:
		return p.density
	default: // the weights' variance includes noise/density
		return min(noise/max(strength-noise/p.density, strength/5), 5*p.density)
	}
}

// measure takes the moments of the observed values, and each sample's squared distance from the reference.
func (p *completion) measure(batch []Sample) {
	clear(p.batch.Values)
	own := p.view(&p.batch)
	p.sizes = linalg.Resize(p.sizes, len(batch))
	for i, sample := range batch {
		size := 0.0
		for n, j := range sample.Indices {
			v := sample.Values[n] - p.center[j]
			own.seen[j]++
			own.mean[j] += v
			own.variance[j] += v * v
			size += v * v * p.inverse[j] * p.inverse[j]
		}
		p.sizes[i] = size
	}
	for j, count := range own.seen {
		offset := own.mean[j] / max(count, 1)
		own.mean[j], own.variance[j] = p.center[j]+offset, max(own.variance[j]/max(count, 1)-offset*offset, 0)
		own.seen[j] /= float64(len(batch))
	}
}

// weightMoments sums what Summarize needs to know about the samples' fits.
type weightMoments struct {
	sum, products []float64 // Σ w and Σ w·wᵀ
	residuals     []float64 // per feature
	// shrinkage sums the squared factors by which the ridge shortens each weight.
	shrinkage []float64
	// freedom sums the entries left over after fitting the weights.
	count, freedom, misfit, loss float64
}

// Summarize takes one Gauss–Newton step from x in each feature, and pairs the
// result with the covariance S = Q·Λ·Qᵀ of the weights. With R = Σ w·residualᵀ and
// nⱼ observations of feature j, its column of the factor is
// Λ^½·Qᵀ·D·(Uⱼ + S⁻¹·Rⱼ/nⱼ), where the diagonal D undoes the shrinkage.
func (p *completion) Summarize(dst *summary.Summary, x []float64, batch []Sample) float64 {
	m, own, k, d, n := p.view(dst), p.view(&p.batch), p.rows, p.Dim, float64(len(batch))
	p.stack = linalg.Resize(p.stack, 2*k*d)
	correction := p.stack[k*d:]
	copy(p.stack, x)
	w := p.sumFits(correction, x, batch)
	count := max(w.count, 1)
	if !p.Uncentered {
		floats.Scale(-1/count, w.sum)
		kernel.AddProduct(correction, w.sum, w.residuals, d)
		p.small = floats.ScaleTo(linalg.Resize(p.small, k), -count, w.sum)
		kernel.AddProduct(w.products, w.sum, p.small, k)
	}
	p.grassmann.Project(correction, x, correction)
	for j, seen := range own.seen {
		for i := j; i < len(correction); i += d {
			if correction[i] /= max(seen*n, 1); seen == 0 { // or a direction could hide where no sample objects
				correction[i], p.stack[i] = 0, 0
			}
		}
	}
	p.mixFor(w)
	dst.Count(len(batch))
	copy(dst.Values, p.batch.Values[:3*d])
	kernel.Product(m.factor, p.mix, p.stack, d)
	unscale(m.factor, p.inverse)
	*m.noise = w.misfit/max(w.freedom, 1) + 1e-300
	if !p.Uncentered {
		// w.sum is now minus the mean weight.
		kernel.Product(m.mean, w.sum, x, d)
		for j, seen := range own.seen {
			m.mean[j] = p.center[j] + (w.residuals[j]/max(seen*n, 1)-m.mean[j])/p.inverse[j]
		}
	}
	return w.loss / n
}

// mixFor sets mix to Λ^½·Qᵀ·D·[I S⁻¹].
func (p *completion) mixFor(w weightMoments) {
	k, count := p.rows, max(w.count, 1)
	floats.Scale(1/count, w.products)
	p.eigen.Decompose(w.products, k)
	p.eigen.Apply(w.products, func(value float64) float64 {
		if value > 1e-14*p.eigen.Values[0] && value > 1e-290 {
			return 1 / value
		}
		return 0
	})
	p.mix = linalg.Resize(p.mix, 2*k*k)
	for j, value := range p.eigen.Values {
		left := linalg.Row(p.mix, 2*j, k)
		for i, v := range linalg.Row(p.eigen.Vectors, j, k) {
			left[i] = v * math.Sqrt(max(value, 0)*count/max(w.shrinkage[i], 1e-3*count))
		}
		kernel.Inner(linalg.Row(p.mix, 2*j+1, k), left, w.products, k)
	}
}

// sumFits fits every sample, and sets correction to Σ w·residualᵀ.
func (p *completion) sumFits(correction, x []float64, batch []Sample) weightMoments {
	k := p.rows
	p.coords = linalg.Resize(p.coords, 2*k+k*k+p.Dim)
	clear(p.coords)
	clear(correction)
	w := weightMoments{sum: p.coords[:k], shrinkage: p.coords[k : 2*k], products: p.coords[2*k:][:k*k], residuals: p.coords[2*k+k*k:]}
	for _, f := range p.fitAll(x, batch, correction, w.residuals) {
		if f.observed == 0 {
			continue
		}
		observed := float64(f.observed)
		w.count, w.freedom, w.misfit = w.count+1, w.freedom+observed, w.misfit+f.misfit
		for j, weight := range f.weights {
			w.sum[j] += weight
			for i, other := range f.weights {
				w.products[j*k+i] += weight * other
			}
			kept := observed / (observed + p.ridge[j]*float64(p.Dim))
			w.shrinkage[j] += kept * kept
			w.freedom -= kept * min(observed/float64(k), 1)
		}
	}
	w.loss = w.misfit
	for j, ridge := range p.ridge {
		w.loss += ridge * w.products[j*k+j]
	}
	return w
}
