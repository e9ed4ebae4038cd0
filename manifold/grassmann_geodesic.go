package manifold

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
)

// geodesic sets dst = cos(Θ)·x + sinc(Θ)·v, where Θ² = v·vᵀ.
func (g *Grassmann) geodesic(dst, x, v []float64) {
	kernel.Gram(g.a, v, g.dim)
	g.eigen.Decompose(g.a, g.rank)
	g.eigen.Apply(g.a, func(square float64) float64 { return math.Cos(math.Sqrt(max(square, 0))) })
	g.eigen.Apply(g.b, func(square float64) float64 {
		angle := math.Sqrt(max(square, 1e-200))
		return math.Sin(angle) / angle
	})
	kernel.Product(dst, g.a, x, g.dim)
	kernel.AddProduct(dst, g.b, v, g.dim)
}

// parallel transports v along the shortest geodesic. With x·yᵀ = P·cosΘ·Qᵀ, the
// rows of y′ = P·Qᵀ·y are where the geodesic takes those of x, and v becomes
// v − v·y′ᵀ·(I + P·cosΘ·Pᵀ)⁻¹·(x + y′), which Q·Pᵀ turns back to the rows of y.
func (g *Grassmann) parallel(dst, x, y, v []float64) {
	r := g.rank
	kernel.Inner(g.a, x, y, g.dim)
	var svd mat.SVD
	if !linalg.Finite(g.a...) || !svd.Factorize(mat.NewDense(r, r, g.a), mat.SVDFull) {
		linalg.Fill(dst, math.NaN())
		return
	}
	var p, q, damped, turn, inverse mat.Dense
	svd.UTo(&p)
	svd.VTo(&q)
	cosines := svd.Values(nil)
	damped.Apply(func(_, j int, value float64) float64 { return -value / (1 + cosines[j]) }, &p)
	inverse.Mul(&damped, p.T())
	turn.Mul(&p, q.T())

	kernel.Product(g.wide, turn.RawMatrix().Data, y, g.dim)
	kernel.Inner(g.a, v, g.wide, g.dim)
	kernel.Inner(g.b, g.a, inverse.RawMatrix().Data, r)
	floats.Add(g.wide, x)
	copy(dst, v)
	kernel.AddProduct(dst, g.b, g.wide, g.dim)
	copy(g.wide, dst)
	linalg.Transpose(turn.RawMatrix().Data, r)
	kernel.Product(dst, turn.RawMatrix().Data, g.wide, g.dim)
}
