package alarm

import (
	"math"
	"slices"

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
	// center is the mean. It differs from the marginals' where there are gaps, since it
	// counts them as filled in: a sensor that was away has moved with the others.
	center []float64
	// The mean square of each term, and of its change from one sample to the next.
	squares, changes averages

	// Derived. A term is predicted as persistence times its past. The error is
	// whitened by afterValue, or by afterGap if that past is missing.
	inverseScale                      []float64
	persistence, afterValue, afterGap []float64
	noise                             float64
	// ignored lists the features that are unknown or constant, and freedom counts the terms in use.
	ignored []int
	freedom int

	// past holds the terms of the latest sample, if pastKept. The rest is scratch.
	past, present terms
	pastKept      bool
	z, negated    []float64
	masked, gram  []float64
}

// terms are NaN where a feature is missing, and 0 where it is ignored.
type terms struct {
	values []float64
	gaps   bool
}

func newLowRank(dim int, m *marginals, c *components) *lowRank {
	rank := len(c.variances)
	vector := func() []float64 { return make([]float64, dim+rank) }
	return &lowRank{
		dim: dim, marginals: m, components: c, center: make([]float64, dim), squares: averages{vector(), vector()}, changes: averages{vector(), vector()},
		inverseScale: make([]float64, dim), persistence: vector(), afterValue: vector(), afterGap: vector(),
		past: terms{values: vector()}, present: terms{values: vector()}, z: make([]float64, dim), negated: make([]float64, rank), gram: make([]float64, rank*rank),
	}
}

func (l *lowRank) pass(c *codec.Codec) {
	c.Float(&l.weight)
	passVectors(c, l.dim, &l.center)
	passVectors(c, len(l.persistence), &l.squares.counts, &l.squares.sums, &l.changes.counts, &l.changes.sums)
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
	before := slices.Clone(l.inverseScale)
	l.rescale()
	l.convert(before)
	if l.weight == 0 {
		linalg.Fill(l.components.variances, float64(l.dim))
		for range firstPasses {
			clear(l.squares.counts)
			clear(l.squares.sums)
			clear(l.changes.counts)
			clear(l.changes.sums)
			l.accumulate(samples, 0)
			l.rescale()
		}
		return
	}
	l.squares.forget(memory)
	l.changes.forget(memory)
	l.accumulate(samples, min(l.weight, memory))
}

// convert carries what has been learned over from earlier scales to the present ones.
func (l *lowRank) convert(before []float64) {
	c := l.components
	for j, inverse := range l.inverseScale {
		if inverse == 0 || before[j] == 0 {
			l.center[j] = l.marginals.mean[j]
			continue
		}
		ratio := inverse / before[j]
		l.squares.sums[j] *= ratio * ratio
		l.changes.sums[j] *= ratio * ratio
		for k := range c.variances {
			c.basis[k*l.dim+j] *= ratio
		}
	}
	for k := range c.variances {
		row := linalg.Row(c.basis, k, l.dim)
		stretch := floats.Dot(row, row)
		c.variances[k] *= stretch
		l.squares.sums[l.dim+k] *= stretch
		l.changes.sums[l.dim+k] *= stretch
	}
	linalg.Basis(c.basis, l.negated, l.dim)
}

// accumulate takes a step of subspace iteration on the mixture of the samples'
// scatter and the model's own, of which it thus needs only the low-rank part.
func (l *lowRank) accumulate(samples []pair, kept float64) {
	c := l.components
	product := make([]float64, len(c.basis))
	// A feature with a short past catches up soon, unless the component is so weak
	// that a few samples would swing it round.
	weights := make([]float64, len(c.basis))
	for k, variance := range c.variances {
		steady := float64(l.dim) / (variance + ridge)
		for j, count := range l.squares.counts[:l.dim] {
			i := k*l.dim + j
			weights[i] = min(kept, max(count, steady))
			product[i] = weights[i] * variance * c.basis[i]
		}
	}
	n := len(l.persistence)
	complete, sums, zeros, unused := 0.0, make([]float64, n), make([]float64, n), make([]float64, n)
	for i, sample := range samples {
		if follows := i > 0 && &sample.past[0] == &samples[i-1].present[0]; !follows {
			l.split(&l.past, sample.past)
		}
		l.split(&l.present, sample.present)
		past, present := l.past.values, l.present.values
		kernel.AddProduct(product, present[l.dim:], l.z, l.dim)
		if l.past.gaps || l.present.gaps {
			for j, term := range present {
				sums[j] += linalg.FiniteOrZero(term)
				l.squares.add(j, term*term)
				l.changes.add(j, (term-past[j])*(term-past[j]))
			}
		} else {
			addMoments(sums, l.squares.sums, present, zeros)
			addMoments(unused, l.changes.sums, present, past)
			complete++
		}
		l.past, l.present = l.present, l.past
	}
	floats.AddConst(complete, l.squares.counts)
	floats.AddConst(complete, l.changes.counts)
	for _, j := range l.ignored {
		if !l.marginals.known(j) { // unlike a constant's, its zeros say nothing
			l.squares.counts[j], l.squares.sums[j], l.changes.counts[j], l.changes.sums[j] = 0, 0, 0, 0
		}
	}
	l.weight = kept + float64(len(samples))
	l.moveCenter(sums)
	floats.AddConst(float64(len(samples)), weights)
	floats.Div(product, weights)
	c.step(product)
}

// moveCenter takes the sums of the terms of the samples that have just been counted.
func (l *lowRank) moveCenter(sums []float64) {
	along := l.z
	kernel.Product(along, sums[l.dim:], l.components.basis, l.dim)
	for j, inverse := range l.inverseScale {
		if inverse > 0 {
			l.center[j] += (along[j]/l.weight + sums[j]/max(l.squares.counts[j], 1)) / inverse
		}
	}
}

// rescale follows the marginals.
func (l *lowRank) rescale() {
	l.ignored = l.ignored[:0]
	for j := range l.inverseScale {
		l.inverseScale[j] = l.marginals.inverseScale(j)
		if l.inverseScale[j] == 0 {
			l.ignored = append(l.ignored, j)
		}
	}
	l.noise = max(1-floats.Sum(l.components.variances)/float64(max(l.dim-len(l.ignored), 1)), ridge)
}

func (l *lowRank) prepare() {
	l.rescale()
	l.pastKept, l.freedom = false, 0
	for j, count := range l.squares.counts {
		l.persistence[j], l.afterValue[j], l.afterGap[j] = 0, 0, 0
		if count < l.marginals.needed || j < l.dim && l.inverseScale[j] == 0 {
			continue
		}
		l.freedom++
		variance, persistence := l.squares.sums[j]/count, 0.0
		if pairs := l.changes.counts[j]; pairs >= leastReadings && variance > 0 {
			persistence = max(1-l.changes.sums[j]/pairs/(2*variance), -1)
		}
		l.persistence[j] = persistence
		floor := ridge
		if j >= l.dim {
			floor += l.unproven(j - l.dim)
		}
		l.afterValue[j] = 1 / math.Sqrt(variance*(1-persistence*persistence)+floor)
		l.afterGap[j] = 1 / math.Sqrt(variance+floor)
	}
}

// unproven is the variance that a coordinate may get from features whose residuals
// are not yet in use. A sensor that has just joined would otherwise swamp a weak one.
func (l *lowRank) unproven(k int) (variance float64) {
	for j, loading := range linalg.Row(l.components.basis, k, l.dim) {
		if l.afterGap[j] == 0 {
			variance += loading * loading
		}
	}
	return variance
}

// split sets a sample's terms. It leaves in z the standardised sample, with its gaps filled from the subspace.
func (l *lowRank) split(t *terms, sample []float64) {
	c, residuals, coordinates := l.components, t.values[:l.dim], t.values[l.dim:]
	floats.SubTo(l.z, sample, l.center)
	t.gaps = math.IsNaN(kernel.MultiplySquares(l.z, l.inverseScale))
	if t.gaps {
		l.projectObserved(coordinates)
	} else {
		c.project(coordinates, l.z)
	}
	copy(residuals, l.z)
	kernel.AddProduct(residuals, floats.ScaleTo(l.negated, -1, coordinates), c.basis, l.dim)
	for _, j := range l.ignored {
		residuals[j] = 0
	}
	for j := 0; t.gaps && j < l.dim; j++ {
		if math.IsNaN(sample[j]) {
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
		// A prior that outweighed the readings would keep a weak component from ever growing.
		l.gram[k*rank+k] += l.noise * min(1/(variance+ridge), l.gram[k*rank+k]+ridge)
	}
	linalg.FactorGram(l.gram, rank)
	linalg.SolveGram(l.gram, coordinates)
}

func (l *lowRank) whiten(errors, coordinates []float64, sample pair, inOrder bool) (squares float64, freedom int) {
	if !inOrder || !l.pastKept {
		l.split(&l.past, sample.past)
	}
	l.split(&l.present, sample.present)
	past, present := l.past.values, l.present.values
	copy(errors, past)
	kernel.MultiplySquares(errors, l.persistence)
	floats.SubTo(errors, present, errors)
	squares, freedom = kernel.MultiplySquares(errors, l.afterValue), l.freedom
	if l.past.gaps || l.present.gaps {
		for j, term := range present {
			switch {
			case l.afterGap[j] == 0:
				errors[j] = 0
			case math.IsNaN(term):
				errors[j], freedom = 0, freedom-1
			case math.IsNaN(past[j]):
				errors[j] = term * l.afterGap[j]
			}
		}
		squares = floats.Dot(errors, errors)
	}
	copy(coordinates, present[l.dim:])
	l.past, l.present, l.pastKept = l.present, l.past, true
	// The residuals have lost as many degrees of freedom as the coordinates have.
	return squares, max(freedom-len(coordinates), 0)
}

func (l *lowRank) largestPart(errors []float64) (largest float64) {
	for _, e := range errors {
		if e*e > largest {
			largest = e * e
		}
	}
	return largest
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
	l.split(&l.past, sample.past)
	l.split(&l.present, sample.present)
	for j, x := range sample.present {
		if math.IsNaN(x) && l.inverseScale[j] > 0 {
			z := l.z[j] + l.persistence[j]*linalg.FiniteOrZero(l.past.values[j])
			sample.present[j] = l.center[j] + z/l.inverseScale[j]
		}
	}
}
