package merge

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
)

const (
	// shortestPooledHalfLife is that of a tracker's shortest candidate.
	shortestPooledHalfLife = 25
	// mostBundles bounds the cost of comparing every stream with every other.
	mostBundles = 32
	// A shorter memory must win by firstStandardErrors, and by moreStandardErrors
	// for each further halving, since a wrong one then costs twice as much.
	firstStandardErrors, moreStandardErrors = 2, 0.5
)

// followDrift shortens the pool's memory where the streams drift together.
// Pooling averages their noise but not their common lag, so the best memory
// for all is shorter than the best for each.
//
// Going to a shorter memory moves each stream's model by some Δᵢ. The part of
// ΣΔᵢ that the streams have in common is lag removed, and the rest is noise
// added. Under a steady drift the shorter memory has the smaller error exactly
// when the first exceeds the second, whatever the ratio of the half-lives.
func (pl *pool) followDrift() {
	tangent := newTangentSpace(pl.problem, &pl.summary)
	position := func(recalled func(*stream) recall) []float64 {
		bundles := make([]float64, min(len(pl.streams), mostBundles)*tangent.size)
		for i, s := range pl.streams {
			if s.canShorten() {
				r := recalled(s)
				for _, t := range r.terms {
					weight := linalg.FiniteOrZero(s.share * t.keep * t.summary.Weight / r.weight())
					floats.AddScaled(linalg.Row(bundles, i%mostBundles, tangent.size), weight, tangent.pull(t))
				}
			}
		}
		return bundles
	}
	shares := make([]float64, mostBundles)
	for i, s := range pl.streams {
		if s.canShorten() {
			shares[i%mostBundles] += s.share
		}
	}
	floats.Scale(1/floats.Sum(shares), shares)

	chosen, standardErrors := math.Inf(1), float64(firstStandardErrors)
	from := position(func(s *stream) recall { return s.recalled })
	for halfLife := math.Exp2(math.Floor(math.Log2(pl.span()/2/shortestPooledHalfLife))) * shortestPooledHalfLife; halfLife >= shortestPooledHalfLife; halfLife /= 2 {
		to := position(func(s *stream) recall { return s.recall(halfLife * s.share) })
		if moveTogether(floats.SubTo(make([]float64, len(to)), to, from), tangent.size, floats.Dot(shares, shares), standardErrors) {
			chosen, from, standardErrors = halfLife, to, firstStandardErrors
		} else {
			standardErrors += moreStandardErrors
		}
	}
	pl.drifts = !math.IsInf(chosen, 1)
	if !pl.drifts {
		return
	}
	for _, s := range pl.streams {
		s.recalled = s.recall(chosen * s.share)
	}
	pl.gather()
}

// moveTogether reports whether the common part of some moves, the rows of a
// matrix, exceeds the rest of their sum and is beyond chance. Products of
// different rows hold no noise on average, and their standard error is that
// under random changes of sign. The rows' products with themselves hold the
// part squaredShares of what is common.
func moveTogether(moves []float64, size int, squaredShares, standardErrors float64) bool {
	n := len(moves) / size
	gram := make([]float64, n*n)
	kernel.Gram(gram, moves, size)
	total := floats.Sum(gram)
	for i := range n {
		gram[i*n+i] = 0
	}
	across := floats.Sum(gram)
	common := across / (1 - squaredShares)
	return common > total-common && across > standardErrors*math.Sqrt2*floats.Norm(gram, 2)
}
