// Package rank chooses the number of components from the data.
//
// A [Survey] summarises the stream at the largest rank allowed, beside the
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
	// Samples is the effective number of them.
	Samples float64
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
	// Constant or repeated features leave variances of zero below the floor. Without a floor above those, the data are exact.
	const leastFloor = 4
	if span := slices.IndexFunc(s.Shares, func(share float64) bool { return share <= rounding }); span > 0 && floats.Sum(s.Shares) > 1-exact {
		within := Spectrum{Shares: s.Shares[:span], Dim: span, Samples: s.Samples}
		if above := within.aboveNoise(current); above > 0 && above+leastFloor <= span {
			return within.standingOut(current)
		}
		return span
	}
	// floorStep is the least drop from the last component to a floor. A smooth spectrum
	// also sinks into what sampling explains at some point, but without a step.
	const floorStep = 1.35
	drops := func(k int, least float64) bool {
		if k == current {
			least /= hysteresis
		}
		return s.Shares[k-1] > least*s.Shares[k]
	}
	above := s.aboveNoise(current)
	if above == 0 {
		return 0
	}
	// One variance left is always a floor, and so shows nothing unless it is far down.
	const lastStep = 10
	if above < len(s.Shares) && drops(above, floorStep) && (above < s.Dim-1 || drops(above, lastStep)) {
		return above
	}
	// In a smooth spectrum, neighbours are closest in the middle: 1/k^p has the ratio 1 + p/k.
	for k := min(above, len(s.Shares)-1, s.Dim*2/3); k > 0; k-- {
		if drops(k, 1.2+3/math.Pow(float64(k), 0.75)) {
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
		edge := margin * (root*root + deviations*root*math.Cbrt(1/math.Sqrt(n)+1/math.Sqrt(p))/math.Sqrt(n))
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
