package alarm

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/numeric/kernel"
)

const (
	// A feature takes part in scores once it has half the readings of the average
	// one, within these bounds. So a sensor that joins late has a warm-up of its own.
	leastReadings, enoughReadings = 10, 300
	// A spread or a move below roundingError times the mean is no change.
	roundingError = 1e-13
	// leastVariance keeps the square of any standardised value finite.
	leastVariance = 1e-150
)

// marginals holds each feature's own mean and variance.
type marginals struct {
	// readings is the weight behind them, which gaps make differ between features.
	readings, mean, variance []float64
	// needed is the number of readings from which a feature is known.
	needed float64
}

func newMarginals(dim int) marginals {
	return marginals{make([]float64, dim), make([]float64, dim), make([]float64, dim), leastReadings}
}

func (m *marginals) pass(c *codec.Codec, dim int) {
	c.Float(&m.needed)
	passVectors(c, dim, &m.readings, &m.mean, &m.variance)
}

// learn adds the samples, after cutting the weight of the past to memory.
func (m *marginals) learn(samples []pair, memory float64) {
	dim := len(m.mean)
	count, sum, squares := make([]float64, dim), make([]float64, dim), make([]float64, dim)
	complete, begun := 0.0, floats.Min(m.readings) > 0
	for _, sample := range samples {
		if begun && !math.IsNaN(floats.Sum(sample.present)) {
			addMoments(sum, squares, sample.present, m.mean)
			complete++
			continue
		}
		for j, x := range sample.present {
			if math.IsNaN(x) {
				continue
			}
			if count[j] == 0 && m.readings[j] == 0 {
				m.mean[j] = x // so that a large offset costs no digits
			}
			deviation := x - m.mean[j]
			count[j]++
			sum[j] += deviation
			squares[j] += deviation * deviation
		}
	}
	floats.AddConst(complete, count)
	for j, added := range count {
		if added == 0 {
			continue
		}
		kept := min(m.readings[j], memory)
		m.readings[j] = kept + added
		shift := sum[j] / m.readings[j]
		m.mean[j] += shift
		m.variance[j] = max((kept*m.variance[j]+squares[j])/m.readings[j]-shift*shift, 0)
	}
	m.needed = min(max(floats.Sum(m.readings)/float64(dim)/2, leastReadings), enoughReadings)
}

// addMoments adds x − center to sum, and its square to squares.
func addMoments(sum, squares, x, center []float64) {
	var unused [1]float64
	kernel.Moments(unused[:], sum, squares, [][]float64{x}, center, center)
}

func (m *marginals) known(j int) bool { return m.readings[j] >= m.needed }

// inverseScale is the factor that standardises feature j, or 0 if it is unknown or constant.
func (m *marginals) inverseScale(j int) float64 {
	if !m.known(j) {
		return 0
	}
	return inverseScale(m.mean[j], m.variance[j])
}

func inverseScale(mean, variance float64) float64 {
	if variance <= roundingError*roundingError*mean*mean+leastVariance {
		return 0
	}
	return 1 / math.Sqrt(variance)
}

// constants lists the features that have been read often enough, and have never varied.
func (m *marginals) constants(dst []int) []int {
	for j := range m.mean {
		if m.known(j) && m.inverseScale(j) == 0 {
			dst = append(dst, j)
		}
	}
	return dst
}

// surprise is the squared error of reading x from a constant feature. Such a
// feature has no scale of its own, so the size of a move can say nothing. But
// whatever its size, one move after n equal readings lies √n deviations from
// the mean of them all.
func (m *marginals) surprise(j int, x float64) float64 {
	if math.Abs(x-m.mean[j]) > roundingError*math.Abs(m.mean[j]) {
		return m.readings[j]
	}
	return 0
}
