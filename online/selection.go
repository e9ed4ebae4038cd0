package online

import (
	"math"
	"math/rand/v2"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/problem"
)

// selection is some samples of a batch, and their places in it.
type selection struct {
	samples []problem.Sample
	places  []int
}

// spread selects at most n of batch[first:], one from each stretch. Its place there follows
// the golden ratio, since an even stride would see only one of several devices that take turns.
func (s *selection) spread(batch []problem.Sample, first, n int) {
	span := len(batch) - first
	n = min(n, span)
	s.resize(n)
	for i := range n {
		from, to := i*span/n, (i+1)*span/n
		_, place := math.Modf(float64(i) * math.Phi)
		s.places[i] = first + to - 1 - int(place*float64(to-from))
		s.samples[i] = batch[s.places[i]]
	}
}

// draw selects n of batch at random, with replacement.
func (s *selection) draw(batch []problem.Sample, n int, rng *rand.Rand) {
	s.resize(n)
	for i := range n {
		s.places[i] = rng.IntN(len(batch))
		s.samples[i] = batch[s.places[i]]
	}
}

func (s *selection) resize(n int) {
	s.samples, s.places = linalg.Resize(s.samples, n), linalg.Resize(s.places, n)
}
