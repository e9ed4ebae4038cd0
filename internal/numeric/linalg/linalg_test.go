package linalg

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
)

// gram returns A·Aᵀ for a random n×rank matrix A whose row i is scaled by grading^i.
func gram(rng *rand.Rand, n, rank int, grading float64) []float64 {
	a, g := make([]float64, n*rank), make([]float64, n*n)
	for i := range a {
		a[i] = rng.NormFloat64() * math.Pow(grading, float64(i/rank))
	}
	kernel.Inner(g, a, a, rank)
	return g
}

func isIdentity(a []float64, n int) bool {
	identity := make([]float64, n*n)
	Identity(identity, n)
	return floats.EqualApprox(a, identity, 1e-11)
}

func TestEigenAgreesWithGonum(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	var e Eigen
	for trial := range 2000 {
		n := 1 + rng.IntN(24)
		a := gram(rng, n, 1+rng.IntN(30), []float64{1, 0.3, 1e-9, 0, 3}[trial%5])
		AddDiagonal(a, n, float64(rng.IntN(3)-1))
		floats.Scale(math.Pow(10, float64(rng.IntN(200)-100)), a)
		var reference mat.EigenSym
		if !e.Decompose(a, n) || !reference.Factorize(mat.NewSymDense(n, a), false) {
			t.Fatalf("trial %d: no decomposition", trial)
		}
		want, rebuilt, size := reference.Values(nil), make([]float64, n*n), floats.Norm(a, 2)
		slices.Reverse(want)
		e.Apply(rebuilt, func(v float64) float64 { return v })
		if floats.Distance(e.Values, want, 2) > 1e-13*size || floats.Distance(rebuilt, a, 2) > 1e-13*size {
			t.Fatalf("trial %d: values %v, want %v", trial, e.Values, want)
		}
		if kernel.Inner(rebuilt, e.Vectors, e.Vectors, n); !isIdentity(rebuilt, n) {
			t.Fatalf("trial %d: vectors are not orthonormal", trial)
		}
	}
}

func TestEigenRefusesWhatIsNotFinite(t *testing.T) {
	var e Eigen
	for _, bad := range []float64{math.NaN(), math.Inf(1)} {
		if e.Decompose([]float64{1, bad, bad, 1}, 2) || Finite(e.Values...) {
			t.Errorf("a matrix holding %v was decomposed", bad)
		}
	}
}

func TestLogSumAgreesWithOneDecompositionAtATime(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 5))
	var sum LogSum
	var e Eigen
	for trial := range 120 {
		n, squares := 1+rng.IntN(35), 0.0
		want, w := make([]float64, n*n), gram(rng, n, 200, 1)
		sum.Reset(w, nil, n)
		for i := range 1 + trial%11 {
			a := gram(rng, n, []int{1, 2, 40}[i%3], 1) // low ranks give repeated eigenvalues
			AddDiagonal(a, n, 0.01)
			floats.Scale(math.Pow(10, float64(trial%4/3*(rng.IntN(200)-100))), a)
			sum.Add(a, nil)
			Congruence(a, w, a, make([]float64, n*n), n)
			e.Decompose(a, n)
			e.AddApplied(want, math.Log)
			for _, value := range e.Values {
				squares += math.Log(value) * math.Log(value)
			}
		}
		if sum.Flush(); !floats.EqualApprox(sum.Sum, want, 1e-9) || math.Abs(floats.Dot(sum.Spectra, sum.Spectra)/squares-1) > 1e-9 {
			t.Fatalf("trial %d: the sums differ at order %d", trial, n)
		}
	}
}

func TestWarmStartsChangeNoSumEvenAfterAWildPoint(t *testing.T) {
	const n, count = 6, 21
	rng := rand.New(rand.NewPCG(6, 6))
	var matrices, starts [count][]float64
	for i := range count {
		matrices[i], starts[i] = gram(rng, n, 12, 1), slices.Repeat([]float64{math.NaN()}, n*n)
	}
	lower, w := make([]float64, n*n), make([]float64, n*n)
	for round := range 12 {
		wild := round%4 == 2
		if Whiten(lower, w, gram(rng, n, 40, 1), n); wild { // the second feature all but repeats the first
			lower[n+1] = 1e-9
			InvertLower(w, lower, n)
		}
		var warm, plain LogSum
		warm.Reset(w, lower, n)
		plain.Reset(w, nil, n)
		for i, a := range matrices {
			warm.Add(a, starts[i])
			plain.Add(a, nil)
		}
		warm.Flush()
		if plain.Flush(); !wild && !floats.EqualApprox(warm.Sum, plain.Sum, 1e-11) {
			t.Fatalf("round %d: the sums are %g apart", round, floats.Distance(warm.Sum, plain.Sum, 2))
		}
	}
	if kernel.Lanes() > 1 && !Finite(slices.Concat(starts[:]...)...) {
		t.Error("a start was not stored")
	}
}

func TestCholeskyWhitensAndSolves(t *testing.T) {
	const n = 7
	a := gram(rand.New(rand.NewPCG(2, 2)), n, 12, 1)
	l, inverse, white := slices.Clone(a), make([]float64, n*n), make([]float64, n*n)
	if !Cholesky(l, n, 0) {
		t.Fatal("a positive definite matrix was refused")
	}
	InvertLower(inverse, l, n)
	if Congruence(white, inverse, a, make([]float64, n*n), n); !isIdentity(white, n) {
		t.Error("L⁻¹·A·L⁻ᵀ is not I")
	}
	copy(l, a)
	FactorGram(l, n)
	for i := range n {
		SolveGram(l, Row(a, i, n))
	}
	if !isIdentity(a, n) {
		t.Error("A⁻¹·A is not I")
	}
	if Cholesky([]float64{1, 2, 2, 1}, 2, 0) {
		t.Error("an indefinite matrix was accepted")
	}
}

func TestBasisCompletesRowsOfLowRank(t *testing.T) {
	const n = 6
	for rank := 1; rank <= n; rank++ {
		a, product := gram(rand.New(rand.NewPCG(3, 3)), n, rank, 1), make([]float64, n*n)
		Basis(a, make([]float64, n), n)
		if kernel.Inner(product, a, a, n); !isIdentity(product, n) {
			t.Errorf("rank %d: rows are not orthonormal", rank)
		}
	}
}

func BenchmarkEigen(b *testing.B) {
	for _, n := range []int{10, 17, 60} {
		a := gram(rand.New(rand.NewPCG(4, 4)), n, 2*n, 1)
		b.Run(fmt.Sprintf("n=%d/ours", n), func(b *testing.B) {
			var e Eigen
			for b.Loop() {
				e.Decompose(a, n)
			}
		})
		b.Run(fmt.Sprintf("n=%d/gonum", n), func(b *testing.B) {
			var e mat.EigenSym
			for b.Loop() {
				e.Factorize(mat.NewSymDense(n, a), true)
			}
		})
	}
}
