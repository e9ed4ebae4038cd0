package problem

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

// fitSums is what Summarize needs to know about the samples' fits.
type fitSums struct {
	// mean and covariance are those of the weights. Without centring, the mean counts as 0.
	mean, covariance []float64
	// products is Σ (w − mean)·residualᵀ, and residuals Σ residual.
	products, residuals []float64
	// ridgeCost is Σ ridgeₖ·wₖ² by row.
	ridgeCost []float64
	// count is the number of samples that have entries, and freedom that of the
	// entries left over after fitting the weights.
	count, freedom, misfit, loss float64
}

// Summarize takes one Gauss–Newton step from x in each feature's loadings and
// mean, and pairs the loadings with an estimate of the weights' true covariance.
// The step is zero where the gradient is.
func (p *completionCost) Summarize(dst *summary.Summary, x []float64) float64 {
	batch := p.samples
	m, d, n := p.view(dst), p.Dim, float64(len(batch))
	sums := p.sumFits(x, batch)
	dst.Count(len(batch))
	copy(dst.Values, p.batch.Values[:3*d])
	if !p.Uncentered {
		p.stepMean(m.mean, x, sums, n)
	}
	// Only a batch with nothing remembered before it is one that x was fitted to.
	var fittedLoadings, fittedMeans float64
	if p.weight == n {
		fittedLoadings, fittedMeans = p.fittedParameters()
	}
	loadings := p.stepLoadings(x, sums, n)
	kernel.Product(m.factor, p.covarianceRoot(sums, fittedLoadings/float64(p.rows)/max(sums.count, 1)), loadings, d)
	unscale(m.factor, p.inverse)
	*m.noise = p.noiseOf(sums, fittedLoadings+fittedMeans)
	return sums.loss
}

func (p *completion) sumFits(x []float64, batch []Sample) fitSums {
	k, d := p.rows, p.Dim
	p.coords = linalg.Resize(p.coords, (k+2)*k+(k+1)*d)
	clear(p.coords)
	s := fitSums{
		mean: p.coords[:k], ridgeCost: p.coords[k : 2*k], covariance: p.coords[2*k:][:k*k],
		residuals: p.coords[(k+2)*k:][:d], products: p.coords[(k+2)*k+d:],
	}
	f, penalty := p.fittingAt(x)
	f.products, f.residuals = s.products, s.residuals
	if p.Plain {
		p.uncertainty.reset(p.ridge)
	} else {
		f.uncertainty = &p.uncertainty
	}
	for _, fit := range p.regression.solve(f, batch) {
		if fit.observed == 0 {
			continue
		}
		s.count++
		s.freedom += float64(max(fit.observed-k, 0))
		s.misfit += fit.misfit
		for j, weight := range fit.weights {
			s.mean[j] += weight
			for i, other := range fit.weights {
				s.covariance[j*k+i] += weight * other
			}
		}
	}
	p.uncertainty.average()
	s.freedom += s.count * p.uncertainty.freedom
	for j, ridge := range p.ridge {
		s.ridgeCost[j] = ridge * s.covariance[j*k+j]
	}
	s.loss = (s.misfit+floats.Sum(s.ridgeCost))/float64(len(batch)) + penalty
	floats.Scale(1/max(s.count, 1), s.mean)
	floats.Scale(1/max(s.count, 1), s.covariance)
	if !p.Uncentered {
		p.small = floats.ScaleTo(linalg.Resize(p.small, k), -1, s.mean)
		kernel.AddProduct(s.products, p.small, s.residuals, d)
		kernel.AddProduct(s.covariance, p.small, s.mean, k)
	}
	return s
}

// noiseOf is the misfit per degree of freedom, given the number of parameters fitted besides the weights.
// The ridge leaves some signal in the misfit, in proportion to the noise that it assumed. Taking that
// out changes nothing once the estimate is right, and gets there much sooner when samples have few entries to spare.
func (p *completion) noiseOf(sums fitSums, fitted float64) float64 {
	// These bound the correction: wider ones settle sooner, and may overshoot.
	const mostOfFreedom, furthestFall = 0.75, 8
	freedom := max(sums.freedom-fitted, sums.freedom/2, 1e-3)
	noise := sums.misfit / freedom
	if p.prior.noise > 0 {
		signal := min(sums.count*p.uncertainty.signalLeft(), mostOfFreedom*freedom)
		noise = max((sums.misfit-signal*p.prior.noise)/(freedom-signal), noise/furthestFall)
	}
	return noise + 1e-300
}

// stepMean moves the centre along the subspace by the mean weight, and across it
// by each feature's mean residual, shrunk towards the common level. A feature
// that was never seen gets that level.
func (p *completion) stepMean(dst, x []float64, sums fitSums, n float64) {
	seen, step := p.view(&p.batch).seen, sums.residuals
	for j, count := range p.counts {
		if seen[j] > 0 { // the batch bears its share of the ridge
			step[j] -= n * seen[j] / count * p.prior.means[j] * (p.center[j] - p.prior.level) * p.inverse[j]
		}
	}
	kernel.Inner(p.small, step, x, p.Dim)
	floats.Scale(-1, p.small)
	kernel.AddProduct(step, p.small, x, p.Dim)
	kernel.Product(dst, sums.mean, x, p.Dim)
	for j, count := range p.counts {
		if seen[j] > 0 {
			dst[j] += step[j] / (n * seen[j] * (1 + p.prior.means[j]/count))
		}
		dst[j] = p.center[j] + dst[j]/p.inverse[j]
		if count == 0 {
			dst[j] = p.prior.level
		}
	}
}

// stepLoadings returns x after the step. With S the weights' covariance and μ the
// ridge on the loadings, a feature seen nⱼ times in the batch and Nⱼ times in all
// moves by (S + (μ + (k+1)·S)/Nⱼ)⁻¹/nⱼ times its part of the descent direction. The
// k+1 allows for the few samples that show a rare feature having another covariance than S.
func (p *completion) stepLoadings(x []float64, sums fitSums, n float64) []float64 {
	const mostExtraDamping = 3 // times μ, so that exact data converge undamped
	k, d, seen := p.rows, p.Dim, p.view(&p.batch).seen
	p.stack = linalg.Resize(p.stack, (k+2)*d)
	loadings, share, perCount := p.stack[:k*d], p.stack[k*d:][:d], p.stack[(k+1)*d:]
	for j, count := range p.counts {
		share[j], perCount[j] = 0, 0
		if seen[j] > 0 {
			share[j], perCount[j] = n*seen[j]/count, 1/count
		}
	}
	descent := sums.products
	for i := range k {
		row, from := linalg.Row(descent, i, d), linalg.Row(x, i, d)
		ridge, borne := p.loadingPenalty(i)*p.weight, 0.0
		for j, loading := range from {
			row[j] -= ridge * share[j] * loading
			borne += share[j] * loading * loading
		}
		floats.AddScaled(row, (ridge*borne-sums.ridgeCost[i])/p.exposure[i], linalg.Row(p.exposed, i, d))
	}
	p.grassmann.Project(descent, x, descent)

	p.gram = append(p.gram[:0], sums.covariance...)
	p.eigen.Decompose(p.gram, k)
	turned, ridge := p.exposed, floats.Sum(p.prior.loadings)/float64(k)
	kernel.Product(turned, p.eigen.Vectors, descent, d)
	for i, energy := range p.eigen.Values {
		row := linalg.Row(turned, i, d)
		if usable := energy > 1e-14*p.eigen.Values[0] && energy > 1e-290; !usable {
			clear(row)
			continue
		}
		damping := ridge + min(float64(k+1)*energy, mostExtraDamping*ridge)
		for j := range row {
			if seen[j] > 0 {
				row[j] /= n * seen[j] * (energy + damping*perCount[j])
			}
		}
	}
	copy(loadings, x)
	copy(p.gram, p.eigen.Vectors)
	linalg.Transpose(p.gram, k)
	kernel.AddProduct(loadings, p.gram, turned, d)
	for j := range seen {
		for i := j; seen[j] == 0 && i < len(loadings); i += d {
			loadings[i] = 0 // or a direction could hide where no sample objects
		}
	}
	return loadings
}

// fittedParameters counts the loadings and the means, each by the share of it that its ridge leaves to the data.
func (p *completion) fittedParameters() (loadings, means float64) {
	if p.Plain {
		return 0, 0
	}
	for j, count := range p.counts {
		if count == 0 {
			continue
		}
		counted := predictive(count / p.weight)
		for k, ridge := range p.prior.loadings {
			if information := count * p.prior.energy(k); information > 0 {
				loadings += counted * information / (information + ridge)
			}
		}
		if !p.Uncentered {
			means += counted * count / (count + p.prior.means[j])
		}
	}
	return loadings, means
}

// covarianceRoot returns R such that RᵀR is the covariance that complete samples
// would have along the rows of x. Fitted weights fall short of it by what gaps
// and noise leave unknown. With Λ their prior variances, and K and H the means
// of what is unknown and of the information, one step of Fisher scoring gives
//
//	Λ + H^(−½)·(S − Λ^½·(I − K)·Λ^½)·H^(−½) + noise·I
func (p *completion) covarianceRoot(sums fitSums, fittedPerSample float64) []float64 {
	const leastInformation = 1e-3 // bounds how far a row that samples hardly show is enlarged
	k, u, variance := p.rows, &p.uncertainty, p.prior.variance
	p.gram = linalg.Resize(p.gram, k*k)
	for i := range k {
		for j := range k {
			information := max(math.Sqrt(u.information[i]*u.information[j]), leastInformation)
			p.gram[i*k+j] = (sums.covariance[i*k+j] + math.Sqrt(variance[i])*math.Sqrt(variance[j])*u.unknown[i*k+j]) / information
			if i == j {
				p.gram[i*k+j] += variance[i]*(1-1/information) + p.prior.noise
			}
		}
	}
	p.eigen.Decompose(p.gram, k)
	p.small = linalg.Resize(p.small, k)
	weightNoise := p.prior.noise * float64(k) / floats.Sum(p.exposure)
	for i, value := range p.eigen.Values {
		// The step is sound near the prior only, so the weights themselves bound it from below.
		axis := linalg.Row(p.eigen.Vectors, i, k)
		kernel.Inner(p.small, axis, sums.covariance, k)
		least := floats.Dot(p.small, axis) / 4
		if signal := (value - p.prior.noise) / weightNoise; signal > 0 && weightNoise > 0 {
			value = p.prior.noise + weightNoise*transferable(signal, fittedPerSample)
		}
		floats.Scale(math.Sqrt(max(value, least, 0)), axis)
	}
	return p.eigen.Vectors
}

// transferable is the part of a fitted component's variance that holds for
// entries it was not fitted to. With c loadings fitted for each sample, a true
// variance ℓ appears as ℓ + c + c/ℓ, in units of the weights' noise, and the
// squared cosine between the true and the fitted component is (1 − c/ℓ²)/(1 + c/ℓ).
// Noise alone reaches c + 2√c.
func transferable(apparent, c float64) float64 {
	const leastShare = 0.05 // keeps components that are mere noise in order
	half := (apparent - c) / 2
	if half <= math.Sqrt(c) {
		return leastShare * apparent
	}
	actual := half * (1 + math.Sqrt(1-c/half/half))
	return max(actual*(1-c/actual/actual)/(1+c/actual), leastShare*apparent)
}
