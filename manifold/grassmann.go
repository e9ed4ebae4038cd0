package manifold

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
)

// Grassmann is the manifold of the subspaces of a given rank in ℝ^dim. A point
// is rank orthonormal rows of dim values, and a tangent vector has as many
// rows, each orthogonal to the subspace. Every method costs O(dim·rank²); with
// the Retraction geometry none allocates.
type Grassmann struct {
	dim, rank int
	geometry  Geometry

	wide    []float64 // rank×dim
	a, b, c []float64 // rank×rank
	root    []float64
	eigen   linalg.Eigen
}

// NewGrassmann returns the manifold. It panics unless 1 ≤ rank ≤ dim.
func NewGrassmann(dim, rank int, geometry Geometry) *Grassmann {
	if rank < 1 || rank > dim {
		panic("manifold: rank must be between 1 and the dimension")
	}
	square := func() []float64 { return make([]float64, rank*rank) }
	return &Grassmann{
		dim: dim, rank: rank, geometry: geometry,
		wide: make([]float64, rank*dim), a: square(), b: square(), c: square(), root: square(),
	}
}

// Size returns rank·dim.
func (g *Grassmann) Size() int { return g.rank * g.dim }

// Inner returns tr(u·vᵀ).
func (g *Grassmann) Inner(_, u, v []float64) float64 { return floats.Dot(u, v) }

// Project sets dst to the part of v that is tangent at x. dst may be v.
func (g *Grassmann) Project(dst, x, v []float64) {
	kernel.Inner(g.a, v, x, g.dim)
	floats.Scale(-1, g.a)
	copy(dst, v)
	kernel.AddProduct(dst, g.a, x, g.dim)
}

// Retract takes the polar factor of x + v, or follows the geodesic.
func (g *Grassmann) Retract(dst, x, v []float64) {
	if g.geometry == Exponential {
		g.geodesic(g.wide, x, v)
	} else {
		floats.AddTo(g.wide, x, v)
	}
	// The Gram matrix is measured, not assumed, so rounding never builds up.
	kernel.Gram(g.a, g.wide, g.dim)
	g.inverseRoot()
	kernel.Product(dst, g.root, g.wide, g.dim)
}

// Transport projects v onto the tangent space at to, or carries it in parallel.
func (g *Grassmann) Transport(dst, from, to, v []float64) {
	if g.geometry == Exponential {
		g.parallel(dst, from, to, v)
		return
	}
	g.Project(dst, to, v)
}

// Angles sets dst to the rank principal angles between x and y in radians,
// largest first. They come from sines and cosines both, so an angle near 0 or
// π/2 is accurate when the others are too; the largest is accurate however small.
func (g *Grassmann) Angles(dst, x, y []float64) {
	g.Project(g.wide, x, y)
	kernel.Gram(g.b, g.a, g.rank) // Project left −y·xᵀ in a
	g.eigen.Decompose(g.b, g.rank)
	for j := range g.rank {
		dst[j] = math.Sqrt(max(g.eigen.Values[g.rank-1-j], 0))
	}
	kernel.Gram(g.b, g.wide, g.dim)
	g.eigen.Decompose(g.b, g.rank)
	for j, squaredSine := range g.eigen.Values {
		dst[j] = math.Atan2(math.Sqrt(max(squaredSine, 0)), dst[j])
	}
}

// Distance returns the length of the shortest geodesic: the norm of the principal angles.
func (g *Grassmann) Distance(x, y []float64) float64 {
	angles := g.c[:g.rank]
	g.Angles(angles, x, y)
	return floats.Norm(angles, 2)
}

// inverseRoot sets root = a^(−1/2), and overwrites a. Near I, where all but the
// wildest steps land, a few Newton–Schulz products beat a decomposition.
func (g *Grassmann) inverseRoot() {
	r := g.rank
	linalg.Identity(g.root, r)
	for {
		// With e = I − a, the series of a^(−1/2) begins I + e/2.
		floats.ScaleTo(g.b, -0.5, g.a)
		linalg.AddDiagonal(g.b, r, 0.5)
		size := floats.Dot(g.b, g.b)
		if near := size < 0.2; !near {
			g.eigen.Decompose(g.a, r)
			g.eigen.Apply(g.root, func(v float64) float64 { return 1 / math.Sqrt(v) })
			return
		}
		linalg.AddDiagonal(g.b, r, 1)
		kernel.Inner(g.c, g.root, g.b, r)
		copy(g.root, g.c)
		if size < 1e-17 {
			return
		}
		linalg.Congruence(g.a, g.b, g.a, g.c, r)
	}
}
