package robust

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/problem"
)

const (
	// A value is wild if it is more than wildDeviations from its fit. A lower
	// bound catches smaller faults, and more of a healthy feature's tail.
	wildDeviations = 5
	// A wild value may bend the fit, and so give the others residuals of their own. Then only
	// those within shareOfWorst of the largest are suspected until the fit is made without them.
	shareOfWorst = 0.5
	// mostRefits bounds the fits of one sample. More unmask faults of more different sizes.
	mostRefits = 6
	// The scales learn from one complete sample in learnEvery. More make them steadier, and cost time.
	learnEvery = 5
)

// mend replaces a sample's stuck and wild values, and measures what is left. With learn, its residuals go to the scales.
func (s *Screen) mend(sample problem.Sample, learn bool) measure {
	m, r := &s.model, &s.row
	if s.hasImplicitZeros(sample) {
		return s.measureSparse(sample)
	}
	r.load(m, sample)
	r.suspect = s.features.findStuck(r.suspect, sample, r.missing)
	observed, stuck := len(sample.Values)-len(r.missing), len(r.suspect)
	if 2*stuck > observed { // a machine at rest, or a record sent again
		r.suspect, stuck = r.suspect[:0], 0
	}
	s.suspectFar()
	r.fit(m)
	s.findWild(stuck)
	if learn {
		s.features.note(r)
	}
	for _, i := range r.suspect {
		if j := featureOf(sample, i); s.completes() || m.rank() == 0 { // medians predict too poorly
			sample.Values[i] = math.NaN()
		} else {
			sample.Values[i] = m.mean[j] + s.fitted(j)/m.inverse[j]
		}
		r.residual[i] = 0
	}
	return m.measure(floats.Dot(r.residual, r.residual), observed, len(r.suspect))
}

// fitted is the row's fit for a feature. Taking the residual from a huge value would leave rounding error.
func (s *Screen) fitted(feature int) float64 {
	return -floats.Dot(s.row.coords, linalg.Row(s.model.loadings, feature, s.model.rank()))
}

// findWild makes the wild values the row's suspects, after so many stuck ones, and leaves it fitted without them.
func (s *Screen) findWild(stuck int) {
	r := &s.row
	for refits := 0; refits < mostRefits && len(r.z) > 0; refits++ {
		deviations := s.deviations(r.suspect[:stuck])
		s.wild = s.wild[:0]
		if refits > 0 || s.mayBeWild(deviations) {
			s.wild = appendWild(s.wild, deviations)
		}
		if len(s.wild) > 0 && !ordinaryBeside(s.wild, deviations, len(r.z)-len(r.missing)) {
			var least float64
			switch {
			case s.model.rank() == 0: // a strong component moves all the values at once, and must hide none
				least = wildDeviations / 2.0 * s.typical(deviations)
			case refits == 0:
				least = shareOfWorst * floats.Norm(deviations, math.Inf(1))
			default:
				least = wildDeviations * s.typical(deviations)
			}
			s.wild = slices.DeleteFunc(s.wild, func(i int) bool { return math.Abs(deviations[i]) < least })
		}
		if slices.Equal(s.wild, r.suspect[stuck:]) {
			return
		}
		r.suspect = append(r.suspect[:stuck], s.wild...)
		if r.fit(&s.model); len(s.wild) == 0 {
			return
		}
	}
}

// mayBeWild bounds the largest deviation by the sums of their powers, which the CPU's vectors find faster than the largest itself.
func (s *Screen) mayBeWild(deviations []float64) bool {
	const mostProducts = 3 // which reaches the eighth power, and clears most samples of up to 2,000 values
	s.sorted = append(s.sorted[:0], deviations...)
	wild := float64(wildDeviations * wildDeviations)
	for range mostProducts {
		wild *= wildDeviations * wildDeviations
		if kernel.MultiplySquares(s.sorted, deviations) <= wild {
			return false
		}
	}
	return true
}

func appendWild(places []int, deviations []float64) []int {
	for i, deviation := range deviations {
		if deviation*deviation > wildDeviations*wildDeviations {
			places = append(places, i)
		}
	}
	return places
}

// ordinaryBeside reports whether most of a sample's values are not wild, and are of their usual size.
func ordinaryBeside(wild []int, deviations []float64, observed int) bool {
	const mostMeanSquare = 2
	squares, from := 0.0, 0
	for _, to := range wild {
		squares, from = squares+floats.Dot(deviations[from:to], deviations[from:to]), to+1
	}
	squares += floats.Dot(deviations[from:], deviations[from:])
	return 2*len(wild) < observed && squares <= mostMeanSquare*float64(observed-len(wild))
}

// deviations returns the row's residuals in units of their features' scales, with 0 at some places.
func (s *Screen) deviations(except []int) []float64 {
	r, precision := &s.row, s.features.precision
	s.scaled = append(s.scaled[:0], r.residual...)
	for _, i := range except {
		s.scaled[i] = 0
	}
	if len(s.scaled) == len(precision) {
		kernel.MultiplySquares(s.scaled, precision)
		return s.scaled
	}
	for i, j := range r.sample.Indices {
		s.scaled[i] *= precision[j]
	}
	return s.scaled
}

// typical is the standard deviation that most of a sample's deviations suggest. A sample that is off
// in most of its values has no single faults: it is an outlier, or the stream has changed.
func (s *Screen) typical(deviations []float64) float64 {
	s.sorted = s.sorted[:0]
	for _, deviation := range deviations {
		if deviation != 0 {
			s.sorted = append(s.sorted, deviation)
		}
	}
	return medianSize(s.sorted) / normalQuartile
}

// measureSparse measures a sample with implicit zeros, at the cost of its other values.
func (s *Screen) measureSparse(sample problem.Sample) measure {
	m, r := &s.model, &s.row
	r.coords = append(r.coords[:0], m.origin...)
	size := m.originSize
	for i, j := range sample.Indices {
		value, mean := sample.Values[i]*m.inverse[j], m.mean[j]*m.inverse[j]
		if math.IsNaN(value) {
			value = mean
		}
		size += value * (value - 2*mean)
		floats.AddScaled(r.coords, value, linalg.Row(m.loadings, int(j), m.rank()))
	}
	return m.measure(max(size-floats.Dot(r.coords, r.coords), 0), s.shape.Dim, 0)
}
