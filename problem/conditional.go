package problem

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/parallel"
)

// gappySample is a dense sample and the features that it lacked.
type gappySample struct {
	values  []float64
	missing []int32
}

// conditional is the E-step of the EM algorithm: the distribution of each
// sample's missing values, given its other values.
//
// Let Gₘ be the columns of G at the missing features, z₀ the sample with zeros
// in their place, and H = (I − GₘGₘᵀ)⁻¹Gₘ = Gₘ(I − GₘᵀGₘ)⁻¹. The missing values
// have the mean HᵀGz₀ and the covariance noise·(I + GₘᵀH).
type conditional struct {
	model   gaussian
	samples []gappySample
	count   int
	shards  [parallel.MaxShards]conditionalShard
}

// conditionalSums adds up what the samples' fills leave uncertain. With
// noise·D for the sum of their covariances, it is all in the model's units.
type conditionalSums struct {
	// products is G·D, and diagonal the diagonal of D.
	products, diagonal []float64
	// moved is the squared distance from the old fills to the new.
	moved float64
	// distance is the observed values' squared Mahalanobis distance from the
	// mean. If the model is right, that is about their number.
	distance float64
}

type conditionalShard struct {
	conditionalSums
	z, coords, old, gathered, system, inverse, gain []float64
	_                                               parallel.Padding
}

// fill sets the missing values to their conditional means. The sums are valid until the next call.
func (c *conditional) fill(model gaussian, samples []gappySample) *conditionalSums {
	const scalarCost = 32 // of an operation outside the kernels
	rank, cells := len(model.loadings)/len(model.mean), 0
	for _, s := range samples {
		cells += len(s.missing)
	}
	c.model, c.samples = model, samples
	c.count = parallel.Shards(len(samples), 2*len(model.loadings)+scalarCost*rank*(rank+cells/len(samples)))
	parallel.Run(c, c.count)
	total := &c.shards[0].conditionalSums
	for i := 1; i < c.count; i++ {
		s := &c.shards[i]
		floats.Add(total.products, s.products)
		floats.Add(total.diagonal, s.diagonal)
		total.moved, total.distance = total.moved+s.moved, total.distance+s.distance
	}
	return total
}

func (c *conditional) RunShard(shard int) {
	s := &c.shards[shard]
	s.products, s.diagonal = linalg.Resize(s.products, len(c.model.loadings)), linalg.Resize(s.diagonal, len(c.model.mean))
	clear(s.products)
	clear(s.diagonal)
	s.moved, s.distance = 0, 0
	from, to := parallel.Bounds(len(c.samples), shard, c.count)
	for _, sample := range c.samples[from:to] {
		s.fill(&c.model, sample)
	}
}

func (s *conditionalShard) fill(model *gaussian, sample gappySample) {
	d, m := len(model.mean), len(sample.missing)
	rank := len(model.loadings) / d
	s.z, s.coords, s.old = linalg.Resize(s.z, d), linalg.Resize(s.coords, rank), linalg.Resize(s.old, m)
	floats.SubTo(s.z, sample.values, model.mean)
	for i, feature := range sample.missing {
		s.old[i], s.z[feature] = s.z[feature]*model.inverse[feature], 0
	}
	outside := kernel.MultiplySquares(s.z, model.inverse)
	var perRow, perFeature int
	if rank > 0 {
		kernel.Inner(s.coords, s.z, model.loadings, d)
		outside -= floats.Dot(s.coords, s.coords)
		perRow, perFeature = s.solveGain(model.loadings, sample.missing, rank)
	}
	for i, feature := range sample.missing {
		filled, projected, variance := 0.0, 0.0, 1.0
		for j, coord := range s.coords {
			at := j*perRow + i*perFeature
			gain, loading := s.gain[at], s.gathered[at]
			filled, projected, variance = filled+gain*coord, projected+loading*coord, variance+gain*loading
			s.products[j*d+int(feature)] += gain
		}
		value := model.mean[feature] + filled/model.inverse[feature]
		if usable := math.Abs(value) <= maxMagnitude; !usable {
			value = model.mean[feature]
		}
		sample.values[feature] = value
		s.diagonal[feature] += variance
		s.moved += (filled - s.old[i]) * (filled - s.old[i])
		outside -= filled * projected
	}
	s.distance += outside / model.noise
}

// solveGain sets gathered to Gₘ and gain to H, by the smaller of H's two
// systems. The entry of row j and missing feature i is at j·perRow + i·perFeature.
func (s *conditionalShard) solveGain(loadings []float64, missing []int32, rank int) (perRow, perFeature int) {
	d, m := len(loadings)/rank, len(missing)
	order, length := min(m, rank), max(m, rank)
	perRow, perFeature = m, 1
	if m < rank {
		perRow, perFeature = 1, rank
	}
	s.gathered, s.gain = linalg.Resize(s.gathered, m*rank), linalg.Resize(s.gain, m*rank)
	for j := range rank {
		row := linalg.Row(loadings, j, d)
		for i, feature := range missing {
			s.gathered[j*perRow+i*perFeature] = row[feature]
		}
	}
	if order <= 2 && solveSmall(s.gain, s.gathered, length) {
		return perRow, perFeature
	}
	s.system, s.inverse = linalg.Resize(s.system, order*order), linalg.Resize(s.inverse, order*order)
	kernel.Gram(s.system, s.gathered, length)
	floats.Scale(-1, s.system)
	linalg.AddDiagonal(s.system, order, 1)
	linalg.FactorGram(s.system, order)
	linalg.Identity(s.inverse, order)
	for i := range order {
		linalg.SolveGram(s.system, linalg.Row(s.inverse, i, order))
	}
	kernel.Product(s.gain, s.inverse, s.gathered, length)
	return perRow, perFeature
}

// solveSmall sets gain = (I − G·Gᵀ)⁻¹·G in closed form, for one or two rows of n
// values. It reports false if that is near to singular, and needs a ridge.
func solveSmall(gain, g []float64, n int) bool {
	const leastDeterminant = 1e-4
	u, v := g[:n], g[len(g)-n:][:n]
	uu, uv, vv := 1.0, 0.0, 1.0
	for i, a := range u {
		uu, uv, vv = uu-a*a, uv-a*v[i], vv-v[i]*v[i]
	}
	if len(g) == n {
		uv = 0
	}
	determinant := uu*vv - uv*uv
	if determinant < leastDeterminant {
		return false
	}
	uu, uv, vv = uu/determinant, uv/determinant, vv/determinant
	for i, a := range u {
		gain[i], gain[len(g)-n+i] = vv*a-uv*v[i], uu*v[i]-uv*a
	}
	return true
}
