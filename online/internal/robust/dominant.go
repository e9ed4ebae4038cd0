package robust

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/problem"
)

// A feature that dominates a component explains its own values, wild ones too, and
// wild values that have once made such a component would keep it alive. So a value
// of such a feature is also compared with the others of its block. One that is far
// from those is left out of the first fit, and has to be explained by the rest of its sample.

// A bound is how far from their median a dominant feature's values are trusted in a block.
type bound struct {
	feature          int
	center, distance float64
}

// findDominant lists, in order, the features whose loadings have so large a sum of squares.
func (m *model) findDominant() {
	// That is usualShare, but from leastOverMean to mostOverMean times the mean of
	// all features, and never over mostShare. Lower bounds cost time.
	const usualShare, leastOverMean, mostOverMean, mostShare = 0.15, 2, 4, 0.7
	rank := m.rank()
	mean := float64(rank) / float64(len(m.mean))
	least := min(max(usualShare, leastOverMean*mean), mostOverMean*mean, mostShare)
	m.dominant = m.dominant[:0]
	for j := range m.mean {
		if loadings := linalg.Row(m.loadings, j, rank); floats.Dot(loadings, loadings) > least {
			m.dominant = append(m.dominant, j)
		}
	}
}

// setBounds lists those that some value of the block may exceed.
func (s *Screen) setBounds(block []problem.Sample) {
	// In median distances, the values reach to overMedian on one side if there is a wild one, and to about otherSide on the other.
	const overMedian, otherSide = wildDeviations / normalQuartile, 3
	s.bounds = s.bounds[:0]
	for _, j := range s.model.dominant {
		if s.features.precision[j] == 0 {
			continue
		}
		values, low, high := s.sorted[:0], math.Inf(1), math.Inf(-1)
		for i := range block {
			if place, found := placeOf(&block[i], j); found && !math.IsNaN(block[i].Values[place]) {
				v := block[i].Values[place]
				values = append(values, v)
				if v < low {
					low = v
				}
				if v > high {
					high = v
				}
			}
		}
		if s.sorted = values; len(values) < Block/2 {
			continue
		}
		if center, distance, found := tightCore(values, (high-low)/(overMedian+otherSide)); found {
			s.bounds = append(s.bounds, bound{j, center, overMedian * distance})
		}
	}
}

// suspectFar adds the values beyond their bounds to the row's suspects.
func (s *Screen) suspectFar() {
	r := &s.row
	for _, b := range s.bounds {
		place, found := placeOf(&r.sample, b.feature)
		if found && math.Abs(r.sample.Values[place]-b.center) > b.distance &&
			!slices.Contains(r.missing, place) && !slices.Contains(r.suspect, place) {
			r.suspect = append(r.suspect, place)
		}
	}
}

// placeOf is the inverse of featureOf.
func placeOf(s *problem.Sample, feature int) (place int, found bool) {
	if s.Indices == nil {
		return feature, true
	}
	return slices.BinarySearch(s.Indices, int32(feature))
}
