package kernel

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

var setNames = map[instructionSet]string{plainGo: "go", avx2: "avx2", avx512: "avx512"}

// eachInstructionSet visits every implementation that this CPU can run.
func eachInstructionSet(visit func(name string)) {
	best := active
	defer func() { active = best }()
	for active = plainGo; active <= best; active++ {
		visit(setNames[active])
	}
}

func gaussian(rng *rand.Rand, n int) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = rng.NormFloat64()
	}
	return values
}

func rowsOf[T Float](matrix []T, n int) [][]T { return slices.Collect(slices.Chunk(matrix, n)) }

func TestProductsAgreeWithGonum(t *testing.T) {
	eachInstructionSet(func(name string) {
		rng := rand.New(rand.NewPCG(1, 2))
		for range 400 {
			n, k, m := 1+rng.IntN(110), 1+rng.IntN(20), 1+rng.IntN(150)
			x, basis, shift, start := gaussian(rng, m*n), gaussian(rng, k*n), gaussian(rng, k), gaussian(rng, k*n)
			check := func(what string, got []float64, want *mat.Dense) {
				if !floats.EqualApprox(got, want.RawMatrix().Data, 1e-10) {
					t.Fatalf("%s: %s differs at n=%d k=%d m=%d", name, what, n, k, m)
				}
			}
			var coords, sum mat.Dense
			coords.Mul(mat.NewDense(k, n, basis), mat.NewDense(m, n, x).T())
			got := gaussian(rng, k*m)
			Project(got, m, basis, rowsOf(x, n))
			check("Project", got, &coords)
			got = gaussian(rng, k*m)
			Inner(got, basis, x, n)
			check("Inner", got, &coords)
			var gram mat.Dense
			gram.Mul(mat.NewDense(k, n, basis), mat.NewDense(k, n, basis).T())
			square := gaussian(rng, k*k)
			Gram(square, basis, n)
			check("Gram", square, &gram)

			coords.Apply(func(j, _ int, v float64) float64 { return v - shift[j] }, &coords)
			sum.Mul(&coords, mat.NewDense(m, n, x))
			sum.Add(&sum, mat.NewDense(k, n, start))
			for what, add := range map[string]func([]float64){
				"Scatter":    func(dst []float64) { Scatter(dst, got, m, basis, shift, rowsOf(x, n)) },
				"Accumulate": func(dst []float64) { Accumulate(dst, coords.RawMatrix().Data, m, rowsOf(x, n)) },
				"AddProduct": func(dst []float64) { AddProduct(dst, coords.RawMatrix().Data, x, n) },
			} {
				guarded := append(slices.Clone(start), 7)
				add(guarded[:k*n])
				check(what, guarded[:k*n], &sum)
				if guarded[k*n] != 7 {
					t.Fatalf("%s: %s wrote past its destination", name, what)
				}
			}
			check("Scatter's coordinates", got, &coords)
		}
	})
}

func TestVectorLoopsAgreeWithGonum(t *testing.T) {
	eachInstructionSet(func(name string) {
		rng := rand.New(rand.NewPCG(3, 4))
		for n := 1; n < 100; n++ {
			rows, center, scale := rowsOf(gaussian(rng, n*(1+n%9)), n), gaussian(rng, n), gaussian(rng, n)
			vector := func() []float64 { return make([]float64, n) }
			copied := vector()
			if got := CopySquares(copied, center); !floats.Equal(copied, center) || math.Abs(got-floats.Dot(center, center)) > 1e-11 {
				t.Fatalf("%s: CopySquares differs at n=%d", name, n)
			}
			want := floats.MulTo(vector(), center, scale)
			if got := MultiplySquares(copied, scale); !floats.Equal(copied, want) || math.Abs(got-floats.Dot(want, want)) > 1e-11 {
				t.Fatalf("%s: MultiplySquares differs at n=%d", name, n)
			}
			var distances []float64
			sum, squares := vector(), vector()
			for _, row := range rows {
				diff := floats.SubTo(vector(), row, center)
				floats.Add(sum, diff)
				floats.Add(squares, floats.MulTo(vector(), diff, diff))
				floats.Mul(diff, scale)
				distances = append(distances, floats.Dot(diff, diff))
			}
			alone, along, first, second := make([]float64, len(rows)), make([]float64, len(rows)), vector(), vector()
			Distances(alone, rows, center, scale)
			Moments(along, first, second, rows, center, scale)
			if !floats.EqualApprox(slices.Concat(alone, along, first, second), slices.Concat(distances, distances, sum, squares), 1e-12) {
				t.Fatalf("%s: Distances or Moments differs at n=%d", name, n)
			}
		}
	})
}

func TestRotateAgreesWithGonum(t *testing.T) {
	eachInstructionSet(func(name string) {
		rng := rand.New(rand.NewPCG(7, 8))
		for n := 1; n < 40; n++ {
			turns := gaussian(rng, 2*(1+n%5))
			got := gaussian(rng, (len(turns)/2+2)*n) // the last row must stay as it is
			want := slices.Clone(got)
			for k := range len(turns) / 2 {
				blas64.Implementation().Drot(n, want[k*n:], 1, want[(k+1)*n:], 1, turns[2*k], turns[2*k+1])
			}
			if Rotate(got, turns, n); !floats.EqualApprox(got, want, 1e-12) {
				t.Fatalf("%s differs at n=%d", name, n)
			}
		}
	})
}

func TestBlockLoopsAgreeWithGonum(t *testing.T) {
	eachInstructionSet(func(name string) {
		rng := rand.New(rand.NewPCG(15, 16))
		for n := 1; n < 60; n++ {
			stride, blas := n+n%3, blas64.Implementation()
			got, u, v := gaussian(rng, (n+1)*stride), gaussian(rng, n), gaussian(rng, n)
			want, mixed := slices.Clone(got), gaussian(rng, n+1)
			wantMixed := slices.Clone(mixed)
			MixRows(mixed, u, got, stride)
			blas.Dgemm('N', 'N', 1, n, n, 1, u, n, want, stride, 0, wantMixed, n)
			SubtractOuter(got, stride, u, v, false)
			SubtractOuter(got, stride, u, v, true)
			blas.Dger(n, n, -2, u, 1, v, 1, want, stride)
			blas.Dger(n, n, -1, v, 1, u, 1, want, stride)
			if !floats.EqualApprox(got, want, 1e-12) || !floats.EqualApprox(mixed, wantMixed, 1e-12) {
				t.Fatalf("%s differs at n=%d", name, n)
			}
		}
	})
}

func TestJacobiSweepsFindTheSingularValuesInEveryLane(t *testing.T) {
	const n = 4
	pairs := [][2]int{{0, 1}, {0, 2}, {0, 3}, {1, 2}, {1, 3}, {2, 3}}
	eachInstructionSet(func(name string) {
		matrices := gaussian(rand.New(rand.NewPCG(9, 9)), n*n*Lanes())
		inLane := func(lane int) *mat.Dense {
			return mat.NewDense(n, n, mat.Col(nil, lane, mat.NewDense(n*n, Lanes(), matrices)))
		}
		svds := make([]mat.SVD, Lanes())
		for lane := range svds {
			svds[lane].Factorize(inLane(lane), mat.SVDNone)
		}
		for sweeps := 1; !JacobiSweep(matrices, pairs, n); sweeps++ {
			if sweeps == 10 {
				t.Fatalf("%s does not converge", name)
			}
		}
		for lane := range svds {
			var norms []float64
			for j := range n {
				norms = append(norms, mat.Norm(inLane(lane).ColView(j), 2))
			}
			slices.Sort(norms)
			if slices.Reverse(norms); !floats.EqualApprox(norms, svds[lane].Values(nil), 1e-12) {
				t.Errorf("%s, lane %d: columns of lengths %v, want %v", name, lane, norms, svds[lane].Values(nil))
			}
		}
	})
}
