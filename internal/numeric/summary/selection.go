package summary

import (
	"math"
	"math/rand/v2"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
)

// Selection is some samples of a pool that ends with a batch. Without Places it is the whole batch, in order.
type Selection[S any] struct {
	Samples []S
	// Places index the pool, which has Earlier samples before the batch.
	Places  []int
	Earlier int
}

// Spread selects at most n of batch[first:], one from each stretch. Its place there follows
// the golden ratio, since an even stride would see only one of several devices that take turns.
func (s *Selection[S]) Spread(batch []S, first, n int) {
	span := len(batch) - first
	n = min(n, span)
	s.resize(n, 0)
	for i := range n {
		from, to := i*span/n, (i+1)*span/n
		_, place := math.Modf(float64(i) * math.Phi)
		s.Places[i] = first + to - 1 - int(place*float64(to-from))
		s.Samples[i] = batch[s.Places[i]]
	}
}

// Draw selects n of a pool at random, with replacement.
func (s *Selection[S]) Draw(pool []S, earlier, n int, rng *rand.Rand) {
	s.resize(n, earlier)
	for i := range n {
		s.Places[i] = rng.IntN(len(pool))
		s.Samples[i] = pool[s.Places[i]]
	}
}

func (s *Selection[S]) resize(n, earlier int) {
	s.Samples, s.Places, s.Earlier = linalg.Resize(s.Samples, n), linalg.Resize(s.Places, n), earlier
}
