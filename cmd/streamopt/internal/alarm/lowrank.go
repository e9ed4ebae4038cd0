package alarm

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
)

// lowRank is a dynamic factor model, which costs O(dim·rank) a sample. It splits
// a standardised sample into terms: each feature's residual from the subspace,
// then the coordinates within it. Each term is predicted from its own past.
type lowRank struct {
	dim        int
	marginals  *marginals
	components *components

	weight float64
	// The mean square of each term, and of its change from one sample to the next.
	squares, changes averages

	// Derived. A term is predicted as persistence times its past. The error is
	// whitened by afterValue, or by afterGap if that past is missing.
	inverseScale                      []float64
	persistence, afterValue, afterGap []float64
	noise                             float64

	// past holds the terms of the latest sample, if pastKept. The rest is scratch.
	past, present []float64
	pastKept      bool
	z, negated    []float64
	masked, gram  []float64
}

func newLowRank(dim int, m *marginals, c *components) *lowRank {
	rank := len(c.variances)
	terms := func() []float64 { return make([]float64, dim+rank) }
	return &lowRank{
		dim: dim, marginals: m, components: c, squares: averages{terms(), terms()}, changes: averages{terms(), terms()},
		inverseScale: make([]float64, dim), persistence: terms(), afterValue: terms(), afterGap: terms(),
		past: terms(), present: terms(), z: make([]float64, dim), negated: make([]float64, rank), gram: make([]float64, rank*rank),
	}
}

func (l *lowRank) pass(c *codec.Codec) {
	c.Float(&l.weight)
	passVectors(c, len(l.past), &l.squares.counts, &l.squares.sums, &l.changes.counts, &l.changes.sums)
}

// averages are running means, each with a count of its own.
type averages struct{ counts, sums []float64 }

func (a averages) forget(memory float64) {
	for j, count := range a.counts {
		if count > memory {
			a.counts[j], a.sums[j] = memory, a.sums[j]*memory/count
		}
	}
}

// add ignores NaN.
func (a averages) add(j int, value float64) {
	if !math.IsNaN(value) {
		a.counts[j]++
		a.sums[j] += value
	}
}

func (l *lowRank) learn(samples []pair, memory float64) {
	l.prepare()
	if l.weight == 0 {
		linalg.Fill(l.components.variances, 1)
		for range firstPasses {
			clear(l.squares.counts)
			clear(l.squares.sums)
			clear(l.changes.counts)
			clear(l.changes.sums)
			l.accumulate(samples, 0)
			l.prepare()
		}
		return
	}
	l.squares.forget(memory)
	l.changes.forget(memory)
	l.accumulate(samples, min(l.weight, memory))
}

// accumulate takes a step of subspace iteration on the mixture of the samples'
// scatter and the model's own, of which it thus needs only the low-rank part.
func (l *lowRank) accumulate(samples []pair, kept float64) {
	c := l.components
	product := make([]float64, len(c.basis))
	for k, variance := range c.variances {
		floats.ScaleTo(linalg.Row(product, k, l.dim), kept*variance, linalg.Row(c.basis, k, l.dim))
	}
	for i, sample := range samples {
		if follows := i > 0 && &sample.past[0] == &samples[i-1].present[0]; !follows {
			l.split(l.past, sample.past)
		}
		l.split(l.present, sample.present)
		kernel.AddProduct(product, l.present[l.dim:], l.z, l.dim)
		for j, term := range l.present {
			change := term - l.past[j]
			l.squares.add(j, term*term)
			l.changes.add(j, change*change)
		}
		l.past, l.present = l.present, l.past
	}
	l.weight = kept + float64(len(samples))
	floats.Scale(1/l.weight, product)
	c.step(product)
}

func (l *lowRank) prepare() {
	l.pastKept = false
	varying := 0.0
	for j := range l.inverseScale {
		l.inverseScale[j] = l.marginals.inverseScale(j)
		if l.inverseScale[j] > 0 {
			varying++
		}
	}
	l.noise = max(1-floats.Sum(l.components.variances)/max(varying, 1), ridge)
	for j, count := range l.squares.counts {
		l.persistence[j], l.afterValue[j], l.afterGap[j] = 0, 0, 0
		if count < leastReadings {
			continue
		}
		variance, persistence := l.squares.sums[j]/count, 0.0
		if pairs := l.changes.counts[j]; pairs >= leastReadings && variance > 0 {
			persistence = max(1-l.changes.sums[j]/pairs/(2*variance), -1)
		}
		l.persistence[j] = persistence
		l.afterValue[j] = 1 / math.Sqrt(variance*(1-persistence*persistence)+ridge)
		l.afterGap[j] = 1 / math.Sqrt(variance+ridge)
	}
}

// split sets a sample's terms, of which a missing or ignored feature's is NaN.
// It leaves in z the standardised sample, with its gaps filled from the subspace.
func (l *lowRank) split(terms, sample []float64) {
	c, residuals, coordinates := l.components, terms[:l.dim], terms[l.dim:]
	floats.SubTo(l.z, sample, l.marginals.mean)
	gaps := math.IsNaN(kernel.MultiplySquares(l.z, l.inverseScale))
	if gaps {
		l.projectObserved(coordinates)
	} else {
		c.project(coordinates, l.z)
	}
	copy(residuals, l.z)
	kernel.AddProduct(residuals, floats.ScaleTo(l.negated, -1, coordinates), c.basis, l.dim)
	for j, inverse := range l.inverseScale {
		if inverse == 0 {
			residuals[j] = math.NaN()
		} else if gaps && math.IsNaN(sample[j]) {
			l.z[j], residuals[j] = -residuals[j], math.NaN()
		}
	}
}

// projectObserved finds the likeliest coordinates under probabilistic PCA, and zeroes the gaps of z.
func (l *lowRank) projectObserved(coordinates []float64) {
	c, rank := l.components, len(coordinates)
	l.masked = append(l.masked[:0], c.basis...)
	for j, z := range l.z {
		if math.IsNaN(z) {
			l.z[j] = 0
			for k := range rank {
				l.masked[k*l.dim+j] = 0
			}
		}
	}
	c.project(coordinates, l.z)
	kernel.Gram(l.gram, l.masked, l.dim)
	for k, variance := range c.variances {
		l.gram[k*rank+k] += l.noise / (variance + ridge)
	}
	linalg.FactorGram(l.gram, rank)
	linalg.SolveGram(l.gram, coordinates)
}

func (l *lowRank) whiten(errors, coordinates []float64, sample pair, inOrder bool) (squares float64, freedom int) {
	if !inOrder || !l.pastKept {
		l.split(l.past, sample.past)
	}
	l.split(l.present, sample.present)
	for j, term := range l.present {
		switch past := l.past[j]; {
		case math.IsNaN(term) || l.afterGap[j] == 0:
			errors[j] = 0
			continue
		case math.IsNaN(past):
			errors[j] = term * l.afterGap[j]
		default:
			errors[j] = (term - l.persistence[j]*past) * l.afterValue[j]
		}
		freedom++
	}
	copy(coordinates, l.present[l.dim:])
	l.past, l.present, l.pastKept = l.present, l.past, true
	// The residuals have lost as many degrees of freedom as the coordinates have.
	return floats.Dot(errors, errors), max(freedom-len(coordinates), 0)
}

// blame adds to a feature's own error its share in those of the coordinates.
func (l *lowRank) blame(parts, errors []float64) {
	kernel.Product(parts, errors[l.dim:], l.components.basis, l.dim)
	for j, shared := range parts {
		parts[j] = shared*shared + errors[j]*errors[j]
	}
}

func (l *lowRank) fill(sample pair) {
	l.pastKept = false
	l.split(l.past, sample.past)
	l.split(l.present, sample.present)
	for j, x := range sample.present {
		if math.IsNaN(x) && l.inverseScale[j] > 0 {
			z := l.z[j] + l.persistence[j]*linalg.FiniteOrZero(l.past[j])
			sample.present[j] = l.marginals.mean[j] + z/l.inverseScale[j]
		}
	}
}
