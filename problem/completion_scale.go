package problem

import "math"

// reliableCount is the number of observations from which a feature's own variance is trusted.
const reliableCount = 8

// boundRareScales lowers the standardising factors of the features that m has
// seen too seldom. Two or three values can lie close together by chance, and
// the next would then be hundreds of deviations away.
func (m moments) boundRareScales(inverse []float64) {
	// The bound is from the harmonic mean of the other features' variances: a typical
	// one if they share a unit, and one too small to do harm if they do not.
	var seen, precision float64
	for j, share := range m.seen {
		if !m.rare(j) && !constant(m.mean[j], m.variance[j]) {
			seen += share
			precision += share / m.variance[j]
		}
	}
	if seen == 0 {
		return
	}
	bound := math.Sqrt(precision / seen)
	for j := range inverse {
		if m.rare(j) && (inverse[j] > bound || constant(m.mean[j], m.variance[j])) {
			inverse[j] = bound
		}
	}
}

func (m moments) rare(j int) bool { return m.seen[j]*m.samples < reliableCount }
