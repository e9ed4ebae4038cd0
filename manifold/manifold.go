// Package manifold provides the curved spaces that streamopt optimises over:
// subspaces (Grassmann) and symmetric positive definite matrices (SPD).
//
// Points and tangent vectors are flat slices of Size values. Only a leading
// dst changes, and it must not overlap another argument unless the method says
// so. A manifold keeps scratch space, so one value serves one goroutine.
// Given what is not finite, or not a point, methods yield NaN; they neither
// panic nor hang.
package manifold

// Manifold is all that an optimiser needs to know about a space.
type Manifold interface {
	// Size is the number of values in a point or a tangent vector.
	Size() int
	// Inner is the Riemannian inner product of two tangent vectors at x.
	Inner(x, u, v []float64) float64
	// Retract sets dst to the point reached from x along the tangent vector v.
	Retract(dst, x, v []float64)
	// Transport carries v, tangent at from, to the tangent space at to. dst may be v.
	Transport(dst, from, to, v []float64)
}

// Geometry chooses how a manifold moves points and vectors.
type Geometry int

const (
	// Retraction is a cheap first-order step with a matching vector transport.
	Retraction Geometry = iota
	// Exponential follows geodesics, with parallel transport along them.
	Exponential
)
