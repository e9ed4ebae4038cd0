// Package rank chooses the number of components from the data.
//
// A [Survey] summarises the stream at up to the largest rank allowed, beside the
// tracker's own narrower memory. A [Rule] reads a rank from that summary's
// [Spectrum], and a [Dwell] lets it through once it has lasted.
package rank

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// Rule is online.RankRule: one of these constants, or a share of the variance.
type Rule float64

// The rules without a share.
const (
	Fixed Rule = 0
	Auto  Rule = -1
)

// IsShare reports whether r is one.
func (r Rule) IsShare() bool { return r > 0 && r < 1 }

// Spectrum is the leading part of a covariance's.
type Spectrum struct {
	// Shares are the largest variances over the sum of all Dim, in descending order.
	Shares []float64
	Dim    int
	// Samples is the effective number of them, and Missing the share of their values that was.
	Samples, Missing float64
}

// needs returns how many variances r has to see before it can choose.
func (r Rule) needs(s Spectrum) int {
	if r.IsShare() {
		return s.explaining(float64(r), 0) + 1
	}
	return s.aboveNoise(0) + 1
}

// Choose returns a rank from 1 to most. Near a threshold it sides with current, unless that is 0.
func (r Rule) Choose(s Spectrum, current, most int) int {
	if floats.Sum(s.Shares) == 0 {
		return 1
	}
	if r.IsShare() {
		return min(s.explaining(float64(r), current), most)
	}
	return min(max(s.standingOut(current), 1), most)
}

// explaining returns the least rank that explains a share of the variance.
func (s Spectrum) explaining(share float64, current int) int {
	// A share that n samples show has a standard error of about share·(1 − share)/√n.
	// A component goes only once the others explain so many of those more than is asked.
	const standardErrors = 3
	margin := standardErrors * share * (1 - share) / math.Sqrt(s.Samples)
	sum := 0.0
	for k, own := range s.Shares {
		if sum += own; sum >= share+margin || sum >= share && k+1 >= current {
			return k + 1
		}
		if own == 0 { // the summary knows no more
			return k
		}
	}
	return len(s.Shares)
}

const (
	// hysteresis is the factor by which a threshold is lower for what is in use than for what is not.
	hysteresis = 1.15
	// A share up to rounding is error of single precision, and so is a sum of them up to exact.
	rounding, exact = 1e-11, 1e-9
)

// standingOut counts the components that stand out from the rest. Where these lie
// on a floor of noise, that is all above it. Otherwise it is those before the last
// clear gap, and in a spectrum without one, those with more than the mean variance.
func (s Spectrum) standingOut(current int) int {
	// Constant or repeated features leave variances of zero below the floor. Without leastFloor variances above those, the data are exact.
	const leastFloor = 4
	if span := s.span(); span > 0 {
		within := Spectrum{Shares: s.Shares[:span], Dim: span, Samples: s.Samples, Missing: s.Missing}
		if above := within.aboveNoise(current); above > 0 && above+leastFloor <= span || !s.dropsAfter(span, 1, current) {
			return within.standingOut(current)
		}
		return span
	}
	// floorStep is the least drop from the last component to a floor. A smooth spectrum
	// also sinks into what sampling explains at some point, but without a step.
	const floorStep = 1.35
	above := s.aboveNoise(current)
	if above == 0 || s.dropsAfter(above, floorStep, current) {
		return above
	}
	for k := above; k > 0; k-- {
		gap := 1.2 + 3/math.Pow(float64(k), 0.75) // in a smooth spectrum neighbours grow closer: 1/kᵖ has ratios of about 1 + p/k
		if s.Missing > 0.5 {                      // surplus components then fit the noise, and lie on a floor of unknown height
			gap = floorStep
		}
		if s.dropsAfter(k, gap*s.fallAfter(k), current) {
			return k
		}
	}
	for k, share := range s.Shares[:above] {
		if k < current {
			share *= hysteresis
		}
		if share*float64(s.Dim) <= 1 {
			return k
		}
	}
	return above
}

// span is the number of variances that are not zero, if all the others are so for
// a better reason than too few samples. Otherwise it is 0.
func (s Spectrum) span() int {
	span := slices.IndexFunc(s.Shares, func(share float64) bool { return share <= rounding })
	if span < 0 || float64(2*span) > s.Samples || floats.Sum(s.Shares) < 1-exact {
		return 0
	}
	return span
}

// fallAfter is the factor by which the spectrum goes on falling over the two steps that follow a gap after k. A clear gap is larger.
func (s Spectrum) fallAfter(k int) float64 {
	last := len(s.Shares) - 1
	return s.Shares[min(k, last)] / max(s.Shares[min(k+2, last)], rounding)
}

// dropsAfter reports whether the variance after the first k is lower by a factor.
func (s Spectrum) dropsAfter(k int, factor float64, current int) bool {
	// The last variances of most spectra fall steeply, for features that are nearly constant or nearly
	// repeated. So a drop in the last third counts only from leastLate of the mean variance, and by lateFactor.
	const leastLate, lateFactor = 0.25, 4
	if k >= len(s.Shares) {
		return false
	}
	last := s.Shares[k-1]
	if k == current {
		last *= hysteresis
	}
	early := 3*k <= 2*s.Dim
	return last > factor*s.Shares[k] && (early || last*float64(s.Dim) > leastLate && last > lateFactor*s.Shares[k])
}

// aboveNoise counts the variances that are too large to be the first of equal
// ones, as sampling would spread those (Kritchman and Nadler, 2008).
func (s Spectrum) aboveNoise(current int) int {
	const (
		// margin allows for noise that is not quite equal, and deviations for the
		// scatter of the largest variance about the edge, in Tracy and Widom's scale.
		margin, deviations = 1.2, 3
	)
	left, n := 1.0, s.Samples
	for k, share := range s.Shares {
		p := float64(s.Dim - k)
		root := 1 + math.Sqrt(p/n) // its square is the Marchenko–Pastur edge
		edge := root*root + deviations*root*math.Cbrt(1/math.Sqrt(n)+1/math.Sqrt(p))/math.Sqrt(n)
		edge = margin * (1 + (edge-1)/(1-s.Missing)) // what noise adds to the values observed is credited to them all
		if k < current {
			edge /= hysteresis
		}
		if share <= rounding || share <= edge*left/p {
			return k
		}
		left -= share
	}
	return len(s.Shares)
}
