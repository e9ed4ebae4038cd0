package merge

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
)

// A turn is what the streams together say of one component's motion.
type turn struct {
	// tilts has a row for each bundle of streams. Their sum takes the reference's component to where it is now.
	tilts []float64
	// noise is the variance of that sum, in units of one sample's, and slope is in radians a sample.
	noise, slope float64
	// explained is the mean square of the fitted tilts over the windows.
	explained float64
}

// contradicts reports whether t is further from another fit than the streams' noise explains, by a wide margin.
func (t turn) contradicts(other turn, dim int, squaredShares float64) bool {
	moves, sum := floats.SubTo(make([]float64, len(t.tilts)), t.tilts, other.tilts), make([]float64, dim)
	for move := range slices.Chunk(moves, dim) {
		floats.Add(sum, move)
	}
	return floats.Dot(sum, sum) > contradiction*floats.Dot(moves, moves) && moveTogether(moves, dim, squaredShares, firstStandardErrors)
}

// fitTurn fits a component's turn under a half-life, at a given speed.
func fitTurn(streams []*stream, tangent *tangentSpace, component int, halfLife, speed float64) turn {
	dim, scale := len(tangent.reference.Mean), 1/math.Sqrt(tangent.reference.Variance[component])
	fit := turn{tilts: make([]float64, min(len(streams), mostBundles)*dim)}
	// The tilts are each stream's own solution, and the rest that of all their equations together.
	var all normalMatrix
	onStill, onTurned := make([]float64, dim), make([]float64, dim)
	for i, s := range streams {
		if !s.canShorten() {
			continue
		}
		parts, own, noise := s.regress(halfLife, speed)
		fit.noise += s.share * s.share * noise
		all = normalMatrix{all.still + s.share*own.still, all.cross + s.share*own.cross, all.turned + s.share*own.turned}
		for _, part := range parts {
			pull := linalg.Row(tangent.pull(part.term), 1+component, dim)
			floats.AddScaled(linalg.Row(fit.tilts, i%mostBundles, dim), scale*s.share*part.now, pull)
			floats.AddScaled(onStill, scale*s.share*part.still, pull)
			floats.AddScaled(onTurned, scale*s.share*part.turned, pull)
		}
	}
	for j := range onStill {
		now, slope := all.solve(onStill[j], onTurned[j])
		fit.slope, fit.explained = fit.slope+slope*slope, fit.explained+now*onStill[j]+slope*onTurned[j]
	}
	fit.slope = linalg.FiniteOrZero(math.Sqrt(fit.slope))
	return fit
}

// normalMatrix holds the weighted products of the two regressors.
type normalMatrix struct{ still, cross, turned float64 }

func (m normalMatrix) solve(onStill, onTurned float64) (now, slope float64) {
	determinant := m.still*m.turned - m.cross*m.cross
	return (m.turned*onStill - m.cross*onTurned) / determinant, (m.still*onTurned - m.cross*onStill) / determinant
}

// fitSpeed is fitTurn at the speed, near a guess, that explains the most. A long fit needs the speed to a
// few parts in a hundred, which the curve of the pulls gives, and their slope over a noisy variance does not.
func fitSpeed(streams []*stream, tangent *tangentSpace, component int, halfLife, guess float64) turn {
	const firstStep, lastStep = 0.25, 0.01 // as shares of the guess
	best, speed := fitTurn(streams, tangent, component, halfLife, guess), guess
	for step := firstStep; step > lastStep; step /= 2 {
		for _, tried := range []float64{speed + step*guess, speed - step*guess} {
			if fit := fitTurn(streams, tangent, component, halfLife, tried); fit.explained > best.explained {
				best, speed = fit, tried
				break
			}
		}
	}
	return best
}

// A regressor is a term with its weights in the right-hand sides of the normal equations, and in now.
type regressor struct {
	term
	still, turned, now float64
}

// regress fits the pulls of the stream's windows by weighted least squares, and also returns the noise of now. Its
// arguments count the pool's samples. At the angle θ = speed·age, a pull is now·cos²θ + slope·sin 2θ/(2·speed).
// Where the windows end early and the tracker has cancelled its own lag with less noise, its model stands in.
func (s *stream) regress(halfLife, speed float64) (parts []regressor, m normalMatrix, noise float64) {
	windowed, covered := s.fromWindows(halfLife * s.share)
	own := lagFreeNoise / max(s.Digest.shorter.lagFreeHalfLife, 0.1)
	if len(windowed.terms) == 0 || s.jumpAge == noJump && covered < s.reach() && own*float64(covered) < evenFitNoise {
		return []regressor{{term: term{summary: &s.Digest.summary}, now: 1}}, m, own
	}
	for k, t := range windowed.terms {
		age := float64(s.windows[k].from+s.windows[k].to) / 2 / s.share
		sin, cos := math.Sincos(speed * age)
		still, turned, weight := cos*cos, age, t.keep*t.summary.Weight/windowed.weight()
		if speed > 0 {
			turned = sin * cos / speed
		}
		parts = append(parts, regressor{term: t, still: weight * still, turned: weight * turned, now: 1})
		m = normalMatrix{m.still + weight*still*still, m.cross + weight*still*turned, m.turned + weight*turned*turned}
	}
	for k, part := range parts {
		if len(parts) > 1 {
			parts[k].now, _ = m.solve(part.still, part.turned)
		}
		noise += linalg.FiniteOrZero(parts[k].now * parts[k].now / part.summary.Weight)
	}
	return parts, m, noise
}
