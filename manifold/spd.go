package manifold

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
)

// SPD is the manifold of symmetric positive definite matrices under the
// affine-invariant metric. Points and tangent vectors are symmetric matrices,
// flattened by rows. Every method costs O(order³), and transport is isometric
// in both geometries.
type SPD struct {
	order    int
	geometry Geometry

	lower, whiten []float64 // L and L⁻¹, of the point L·Lᵀ last factored
	a, b, scratch []float64
	eigen         linalg.Eigen
}

// NewSPD returns the manifold of order×order matrices. It panics unless order ≥ 1.
func NewSPD(order int, geometry Geometry) *SPD {
	if order < 1 {
		panic("manifold: order must be at least 1")
	}
	square := func() []float64 { return make([]float64, order*order) }
	return &SPD{order: order, geometry: geometry, lower: square(), whiten: square(), a: square(), b: square(), scratch: square()}
}

// Size returns order².
func (s *SPD) Size() int { return s.order * s.order }

// Inner returns tr(x⁻¹·u·x⁻¹·v).
func (s *SPD) Inner(x, u, v []float64) float64 {
	s.factor(x)
	s.congruence(s.a, s.whiten, u)
	s.congruence(s.b, s.whiten, v)
	return floats.Dot(s.a, s.b)
}

// Retract sets dst = x + v + ½·v·x⁻¹·v, which is positive definite for every
// v, or follows the geodesic.
func (s *SPD) Retract(dst, x, v []float64) {
	s.factor(x)
	if s.geometry == Exponential {
		s.spectral(dst, v, math.Exp)
		return
	}
	kernel.Inner(s.a, v, s.whiten, s.order)
	kernel.Gram(dst, s.a, s.order)
	for i := range dst {
		dst[i] = x[i] + v[i] + dst[i]/2
	}
	linalg.Symmetrize(dst, s.order)
}

// Transport keeps v's coordinates in the Cholesky frame of each point, or
// carries it in parallel: v ↦ E·v·Eᵀ with E = (to·from⁻¹)^½.
func (s *SPD) Transport(dst, from, to, v []float64) {
	s.factor(from)
	s.congruence(s.b, s.whiten, v)
	if s.geometry == Exponential {
		s.decomposeWhitened(to)
		s.eigen.Apply(s.a, math.Sqrt)
		s.congruence(s.b, s.a, s.b)
	} else {
		s.factor(to)
	}
	s.congruence(dst, s.lower, s.b)
}

// Geodesic sets dst to the point a share t of the way from x to y. dst may be x or y.
func (s *SPD) Geodesic(dst, x, y []float64, t float64) {
	s.factor(x)
	s.spectral(dst, y, func(v float64) float64 { return math.Pow(v, t) })
}

// Distance returns ‖log(x^(−½)·y·x^(−½))‖, which is not finite unless both are positive definite.
func (s *SPD) Distance(x, y []float64) float64 {
	s.factor(x)
	s.decomposeWhitened(y)
	sum := 0.0
	for _, value := range s.eigen.Values {
		log := math.Log(value)
		sum += log * log
	}
	return math.Sqrt(sum)
}

func (s *SPD) factor(x []float64) { linalg.Whiten(s.lower, s.whiten, x, s.order) }

func (s *SPD) congruence(dst, w, a []float64) {
	linalg.Congruence(dst, w, a, s.scratch, s.order)
	linalg.Symmetrize(dst, s.order)
}

func (s *SPD) decomposeWhitened(a []float64) {
	s.congruence(s.a, s.whiten, a)
	s.eigen.Decompose(s.a, s.order)
}

// spectral sets dst = L·f(L⁻¹·a·L⁻ᵀ)·Lᵀ.
func (s *SPD) spectral(dst, a []float64, f func(float64) float64) {
	s.decomposeWhitened(a)
	s.eigen.Apply(s.a, f)
	s.congruence(dst, s.lower, s.a)
}
