package kernel

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

func triangleOf(m mat.Matrix) (t Triangle) {
	n, _ := m.Dims()
	for i := range n {
		t = append(t, mat.Row(nil, i, m)[i:]...)
	}
	return t
}

func singles(x []float64) []float32 {
	narrowed := make([]float32, len(x))
	for i, v := range x {
		narrowed[i] = float32(v)
	}
	return narrowed
}

func TestBlockedProductsAgreeWithGonum(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for _, shape := range [][2]int{{1, 1}, {2, 3}, {49, 97}, {33, 400}, {385, 50}, {130, 450}} {
		k, n := shape[0], shape[1]
		x, y, w := gaussian(rng, k*n), gaussian(rng, k*n), gaussian(rng, k*k)
		a, b := mat.NewDense(k, n, x), mat.NewDense(k, n, y)
		var inner, gram, product, squares, applied mat.Dense
		inner.Mul(a, b.T())
		gram.Mul(a, a.T())
		product.Mul(mat.NewDense(k, k, w), a)
		squares.Mul(a.T(), a)
		applied.Mul(b, &squares)
		triangle, shifted := triangleOf(&squares), make([]float64, k*n)
		for i := range k {
			floats.AddTo(shifted[i*n:][:n], x[i*n:][:n], y[:n])
		}
		eachInstructionSet(func(name string) {
			check := func(what string, want []float64, tolerance float64, compute func(dst []float64)) {
				got := make([]float64, len(want)+1)
				compute(got[:len(want)])
				if floats.Distance(got[:len(want)], want, 2) > tolerance*floats.Norm(want, 2) || got[len(want)] != 0 || floats.HasNaN(got) {
					t.Errorf("%s: %s differs for %d rows of %d", name, what, k, n)
				}
			}
			check("Inner", inner.RawMatrix().Data, 1e-14, func(dst []float64) { Inner(dst, x, y, n) })
			check("Gram", gram.RawMatrix().Data, 1e-14, func(dst []float64) { Gram(dst, x, n) })
			check("Product", product.RawMatrix().Data, 1e-14, func(dst []float64) { Product(dst, w, x, n) })
			check("AddFactor", triangle, 1e-14, func(dst []float64) { Triangle(dst).AddFactor(x, n) })
			check("AddCenteredSquares", triangle, 1e-14, func(dst []float64) { Triangle(dst).AddCenteredSquares(1, rowsOf(shifted, n), y[:n]) })
			check("AddSquares", triangle, 1e-6, func(dst []float64) { Triangle(dst).AddSquares(1, rowsOf(singles(x), n), n) })
			check("Multiply", applied.RawMatrix().Data, 1e-14, func(dst []float64) { triangle.Multiply(dst, y, n) })
			check("MultiplySingle", applied.RawMatrix().Data, 1e-6, func(dst []float64) { triangle.MultiplySingle(dst, y, n, 4, float64(k)) })
		})
	}
}

func TestProductsOfLongRowsAgreeWithGonum(t *testing.T) {
	const k, n = 13, leastLong + 5
	rng := rand.New(rand.NewPCG(3, 4))
	x, y := gaussian(rng, k*n), gaussian(rng, (k-2)*n)
	var inner, gram mat.Dense
	inner.Mul(mat.NewDense(k, n, x), mat.NewDense(k-2, n, y).T())
	gram.Mul(mat.NewDense(k, n, x), mat.NewDense(k, n, x).T())
	got := make([]float64, k*k)
	if Inner(got, x, y, n); !floats.EqualApprox(got[:k*(k-2)], inner.RawMatrix().Data, 1e-10) {
		t.Error("Inner differs")
	}
	if Gram(got, x, n); !floats.EqualApprox(got, gram.RawMatrix().Data, 1e-10) {
		t.Error("Gram differs")
	}
}

// BenchmarkBlocked reports GFLOP/s. "peak" is one tile on operands that stay in the first-level cache, on one core.
func BenchmarkBlocked(b *testing.B) {
	run := func(name string, flops int, work func()) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				work()
			}
			b.ReportMetric(float64(flops)*float64(b.N)/float64(b.Elapsed().Nanoseconds()), "GFLOP/s")
		})
	}
	rng := rand.New(rand.NewPCG(5, 6))
	const depth = 100
	small, out := singles(gaussian(rng, depth*mostTileColumns)), make([]float32, mostTileRows*mostTileColumns)
	var wide float64
	rows, columns := tileSides[float32]()
	run("peak/single", 2*rows*columns*depth, func() { multiplyTile(out, small, small, &wide, 1, mostTileColumns, mostTileColumns, depth) })
	for _, shape := range [][2]int{{40, 768}, {160, 768}, {320, 1536}} {
		const samples = 4096
		k, n := shape[0], shape[1]
		x, dst, square := gaussian(rng, k*n), make([]float64, k*n), gaussian(rng, k*k)
		t, batch := Triangle(gaussian(rng, TriangleSize(n))), rowsOf(singles(gaussian(rng, samples*n)), n)
		size := fmt.Sprintf("%dx%d/", k, n)
		run(size+"Product", 2*k*k*n, func() { Product(dst, square, x, n) })
		run(size+"Inner", 2*k*k*n, func() { Inner(square, x, x, n) })
		run(size+"Gram", k*k*n, func() { Gram(square, x, n) })
		run(size+"MultiplySingle", 2*k*n*n, func() { t.MultiplySingle(dst, x, n, 4, 4) })
		run(size+"AddSquares", samples*n*n, func() { t.AddSquares(1, batch, n) })
	}
}
