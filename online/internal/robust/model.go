package robust

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/problem"
)

// leastNoise is the share of a feature's mean variance below which a residual is
// of no consequence. Without it, exact data would be judged by its rounding errors.
const leastNoise = 1e-6

// model is what samples are judged against. It describes z = (x − mean)∘inverse.
type model struct {
	mean, inverse []float64
	// center is the mean, with NaN for a feature that the model has never seen.
	center []float64
	// components has orthonormal rows, and loadings is its transpose.
	components, loadings []float64
	// By component: its variance, and the noise's over that.
	variance, ridge []float64
	noise           float64
	dominant        []int
	// resolution is the variance of a residual that is too small to matter.
	resolution float64
	// origin holds the coordinates of x = 0, and originSize its ‖z‖².
	origin     []float64
	originSize float64
}

func (m *model) rank() int { return len(m.variance) }

// Use makes e the model for the blocks that follow. Until then a block is judged against its own medians.
func (s *Screen) Use(e *summary.Estimate) {
	m, dim, rank := &s.model, len(e.Mean), len(e.Variance)
	m.mean, m.inverse = append(m.mean[:0], e.Mean...), linalg.Resize(m.inverse, dim)
	for j, scale := range e.Scale {
		m.inverse[j] = 1 / scale
	}
	m.components, m.loadings = append(m.components[:0], e.Components...), linalg.Resize(m.loadings, rank*dim)
	m.variance, m.ridge = linalg.Resize(m.variance, rank), linalg.Resize(m.ridge, rank)
	m.resolution = leastNoise * e.TotalVariance / float64(dim)
	m.noise = max(e.NoiseVariance, m.resolution, 1e-150)
	for k, variance := range e.Variance {
		m.variance[k] = max(variance, m.noise)
		m.ridge[k] = m.noise / m.variance[k]
		for j, loading := range linalg.Row(m.components, k, dim) {
			m.loadings[j*rank+k] = loading
		}
	}
	m.center = floats.MulTo(linalg.Resize(m.center, dim), m.mean, m.inverse)
	m.origin, m.originSize = linalg.Resize(m.origin, rank), floats.Dot(m.center, m.center)
	kernel.Inner(m.origin, m.components, m.center, dim)
	floats.Scale(-1, m.origin)
	m.findDominant()
}

// useMedians makes a model without components from a block.
func (s *Screen) useMedians(block []problem.Sample) {
	m := &s.model
	m.mean, m.inverse = make([]float64, s.shape.Dim), slices.Repeat([]float64{1}, s.shape.Dim)
	for j, values := range s.columns(block, func(sample problem.Sample) []float64 { return sample.Values }) {
		if len(values) == 0 {
			continue
		}
		m.mean[j] = median(values)
		if s.shape.Standardize {
			floats.AddConst(-m.mean[j], values)
			m.inverse[j] = 0 // a feature that hardly varies has no usual size to compare with
			if spread := medianSize(values); spread > 1e-75 {
				m.inverse[j] = 1 / spread
			}
		}
	}
}

// findUnknown sets the center. The model holds only zeros for a feature that it has
// never seen. Held to those, the feature's values would never get in.
func (m *model) findUnknown(all []feature) {
	m.center = append(m.center[:0], m.mean...)
	for j := 0; m.rank() > 0 && j < len(all); j++ {
		if m.mean[j] == 0 && m.components[j] == 0 && all[j].repeats == 0 {
			m.center[j] = math.NaN()
		}
	}
}
