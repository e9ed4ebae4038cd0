package rank

import (
	"cmp"
	"math"

	"github.com/streamopt/streamopt/online/internal/memory"
	"github.com/streamopt/streamopt/problem"
)

// A survey's width is the number of variances that its summary shows. It begins as
// wide as it may be. A spectrum that ends early is then followed at a fraction of the cost.

// spare is the number of directions beyond the spectrum's last, which make that one accurate.
const spare = 6

// Wide returns the problem of s's Summary.
func (s *Survey) Wide() memory.Problem {
	width := cmp.Or(s.width, s.fullWidth())
	if s.problems[width] == nil {
		s.problems[width] = s.Limit.Resized(width, spare)
	}
	return s.problems[width]
}

// fullWidth shows one variance more than the largest rank allowed, where a problem can.
func (s *Survey) fullWidth() int { return min(s.Most()+1, s.Limit.Shape().Dim-1) }

// mostWidth is less than that if many values are missing. With as many components as a sample has values, any model would fit it.
func (s *Survey) mostWidth() int {
	const fewMissing, componentsPerValue, leastWidth = 0.1, 2.0 / 3, 3
	if s.missing <= fewMissing {
		return s.fullWidth()
	}
	values := (1 - s.missing) * float64(s.Limit.Shape().Dim)
	return min(max(int(componentsPerValue*values), leastWidth), s.fullWidth())
}

// setWidth converts the Summary to a width that shows so many variances with room to spare, and in any case holds a rank.
func (s *Survey) setWidth(variances, rank int) {
	const leastWidth = 12 // narrower surveys cost less, and have to widen more often
	width := leastWidth
	for width < 2*variances {
		width *= 2
	}
	width = max(min(width, s.mostWidth()), rank)
	if width != s.width {
		s.width = width
		s.convert()
	}
}

// convert gives the Summary the size of the width.
func (s *Survey) convert() {
	converted := s.Wide().NewSummary()
	s.Wide().Merge(&converted, &s.Summary)
	s.Summary = converted
}

// measureGaps takes the share of values that are missing from some samples.
func (s *Survey) measureGaps(samples []problem.Sample) {
	shape, missing := s.Limit.Shape(), 0
	for _, sample := range samples {
		if shape.Problem == "completion" { // to which a sparse sample has gaps, and not zeros
			missing += shape.Dim - len(sample.Values)
			continue
		}
		for _, v := range sample.Values {
			if math.IsNaN(v) {
				missing++
			}
		}
	}
	s.missing = float64(missing) / float64(len(samples)*shape.Dim+1)
}
