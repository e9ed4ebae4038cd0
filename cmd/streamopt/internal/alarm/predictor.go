package alarm

import (
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
)

// widestDense is the most features for which a [dense] predictor is used, whose
// cost grows with their square. Wider samples get a [lowRank] one.
const widestDense = 64

// ridge is the variance of a white noise that is imagined on every standardised
// feature. It keeps exact relations between features from giving infinite scores.
const ridge = 1e-3

// firstPasses is how often the first samples are gone through, for want of a
// model from which to begin.
const firstPasses = 10

// A pair is a sample and the one before it. NaN marks a missing value.
type pair struct{ past, present []float64 }

// A predictor says what a sample should be, given the one before. It works on
// standardised features, and ignores those that are unknown or constant.
type predictor interface {
	// learn adds samples that the marginals already hold, after cutting the
	// weight of the past to memory.
	learn(samples []pair, memory float64)
	// prepare derives from the stored state what the methods below need. It must
	// follow learn and pass.
	prepare()
	// whiten finds the errors of prediction, transformed so that for ordinary
	// samples they are uncorrelated and have variance 1. It returns the sum of
	// their squares, and its degrees of freedom. inOrder promises that the past is
	// the present of the call before.
	whiten(errors, coordinates []float64, sample pair, inOrder bool) (squares float64, freedom int)
	// blame sets each feature's part in some whitened errors.
	blame(parts, errors []float64)
	// largestPart is the largest of those, or close to it and cheaper.
	largestPart(errors []float64) float64
	// fill replaces the missing values of sample.present by the likeliest.
	fill(sample pair)
	pass(c *codec.Codec)
}

// components are the leading principal components of the standardised samples.
// They follow the correlation matrix C by subspace iteration.
type components struct {
	// basis has an orthonormal row for each variance.
	basis, variances []float64
}

func newComponents(dim, rank int) components {
	c := components{make([]float64, rank*dim), make([]float64, rank)}
	random := rand.NewPCG(1, 2) // any start will do that is orthogonal to nothing
	for i := range c.basis {
		c.basis[i] = float64(int64(random.Uint64())) / (1 << 63)
	}
	linalg.Basis(c.basis, make([]float64, rank), dim)
	return c
}

// step moves on, given basis·C, which it overwrites.
func (c *components) step(product []float64) {
	dim := len(c.basis) / len(c.variances)
	for k := range c.variances {
		c.variances[k] = max(floats.Dot(linalg.Row(product, k, dim), linalg.Row(c.basis, k, dim)), 0)
	}
	floats.AddScaled(product, ridge, c.basis) // a direction without variance stays where it is
	linalg.Basis(product, make([]float64, len(c.variances)), dim)
	copy(c.basis, product)
}

func (c *components) project(coordinates, z []float64) { kernel.Inner(coordinates, z, c.basis, len(z)) }

// t2 is Hotelling's statistic.
func (c *components) t2(coordinates []float64) (sum float64) {
	for k, w := range coordinates {
		sum += w * w / (c.variances[k] + ridge)
	}
	return sum
}

func (c *components) pass(codec *codec.Codec) {
	passVectors(codec, len(c.basis), &c.basis)
	passVectors(codec, len(c.variances), &c.variances)
}
