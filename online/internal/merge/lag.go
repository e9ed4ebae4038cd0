package merge

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

const (
	// mostLagFreeMemory is how many times the pool's span a half-life without lag may
	// be. More gain on a turn that stays steady for long, and cost a fit for each doubling.
	mostLagFreeMemory = 16
	// mostLagFreeNoise is the pool's whole error over its noise: under a steady turn, the best half-life adds half as much in lag.
	mostLagFreeNoise = 1.5
	// In units of one sample's, the noise of a tracker's model without lag is lagFreeNoise over its
	// half-life, and that of the end of a line through evenly weighted samples is evenFitNoise over their number.
	lagFreeNoise, evenFitNoise = 0.64, 4
	// Fewer like streams than leastWitnesses could never show that a fit is wrong.
	leastWitnesses = 6
	// A longer fit is given up once its squared distance from the shorter one is contradiction times
	// their noise. A higher bound keeps a fit that is off, and a lower one gives up sound ones by chance.
	contradiction = 3
)

// withoutLag returns the pool's summary with the lag of a common turn cancelled, as a tracker's is.
//
// A steady turn, fitted to the windows' pulls by their ages, has no lag at age 0. So it can
// remember far more than their average can. Each component takes the longest half-life whose
// fit the next shorter one does not contradict, if that is better than the pool itself.
func (pl *pool) withoutLag() *summary.Summary {
	p, can := pl.problem.(summary.Factored)
	if !can || !pl.chooses() || summary.PaceOf(pl.problem).MostSteps != 0 {
		return &pl.summary
	}
	squaredShares := pl.squaredShares()
	turns := slices.ContainsFunc(pl.streams, func(s *stream) bool { return s.canShorten() && s.Digest.shorter.lagFreeHalfLife > 0 })
	if worthwhile := pl.drifts || turns && leastWitnesses*squaredShares <= 1; !worthwhile {
		return &pl.summary
	}
	// A fit takes its reference to be close to the present model, so the first only makes a better one.
	streams := pl.witnesses()
	return pl.cancelLag(p, streams, squaredShares, pl.cancelLag(p, streams, squaredShares, &pl.summary))
}

// cancelLag moves a reference's components to where the streams' turns have taken them.
func (pl *pool) cancelLag(p summary.Factored, streams []*stream, squaredShares float64, reference *summary.Summary) *summary.Summary {
	tangent := newTangentSpace(pl.problem, reference)
	components, dim := slices.Clone(tangent.reference.Components), len(tangent.reference.Mean)
	for j, variance := range tangent.reference.Variance {
		if variance == 0 {
			continue
		}
		fit := fitTurn(streams, tangent, j, pl.span(), 0)
		for halfLife := 2 * pl.span(); halfLife <= mostLagFreeMemory*pl.span(); halfLife *= 2 {
			longer := fitSpeed(streams, tangent, j, halfLife, fit.slope)
			if fit.contradicts(longer, dim, squaredShares) {
				break
			}
			fit = longer
		}
		if fit.noise*pl.summary.EffectiveSamples() < mostLagFreeNoise {
			for tilt := range slices.Chunk(fit.tilts, dim) {
				floats.Add(linalg.Row(components, j, dim), tilt)
			}
		}
	}
	if !linalg.Finite(components...) {
		return reference
	}
	linalg.Basis(components, make([]float64, len(components)/dim), dim)
	result := new(summary.Summary)
	p.Redirect(result, &pl.summary, p.Parts(&pl.summary).Mean, components)
	return result
}

// witnesses returns the streams to fit a turn to. A first merge may take a fast
// turn for a jump, so there they reach back past it, and the fits' contradictions decide.
func (pl *pool) witnesses() []*stream {
	if !pl.first {
		return pl.streams
	}
	streams := make([]*stream, len(pl.streams))
	for i, s := range pl.streams {
		streams[i] = new(*s)
		streams[i].recallOwn()
	}
	return streams
}

// halfLife is the pool's, in the samples of its heaviest stream. Streams that have cancelled their
// own lag leave no common drift to be seen, and the heaviest may be the last to notice the turn.
func (pl *pool) halfLife(heaviest *stream) float64 {
	forgetting := 0.0
	for _, s := range pl.streams {
		if s.canShorten() && (s.Digest.shorter.lagFreeHalfLife > 0 || !math.IsInf(s.recalled.halfLife, 1)) {
			forgetting += s.share
		}
	}
	if math.IsInf(heaviest.recalled.halfLife, 1) && forgetting > quorum {
		return heaviest.share * pl.span() * math.Ln2
	}
	return heaviest.recalled.halfLife
}

// squaredShares sums the squares of the bundles' parts of the weight.
func (pl *pool) squaredShares() float64 {
	shares := make([]float64, mostBundles)
	for i, s := range pl.streams {
		if s.canShorten() {
			shares[i%mostBundles] += s.share
		}
	}
	return floats.Dot(shares, shares) / (floats.Sum(shares) * floats.Sum(shares))
}
