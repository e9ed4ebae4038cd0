package problem

import (
	"math"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
)

// hints holds a [linalg.LogSum] hint for each sample of the prepared batch, which is evaluated again and again.
type hints struct {
	batch []Sample
	// of finds a sample's hint by where its values lie.
	of     map[*float64][]float64
	values []float64
}

// reset empties the hints, and makes room for those of batch, up to 64 MiB or 100,000 of them.
func (h *hints) reset(batch []Sample, size int) {
	const mostValues, mostHints = 8 << 20, 100_000
	count := min(len(batch), mostValues/size, mostHints)
	if clear(h.of); h.of == nil {
		h.of = make(map[*float64][]float64, count)
	}
	h.batch, h.values = batch, linalg.Resize(h.values, count*size)
	for i, sample := range batch[:count] {
		hint := linalg.Row(h.values, i, size)
		hint[0], h.of[&sample.Values[0]] = math.NaN(), hint
	}
}
