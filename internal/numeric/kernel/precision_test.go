package kernel

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
)

func converted[To, From Float](values []From) []To {
	to := make([]To, len(values))
	for i, v := range values {
		to[i] = To(v)
	}
	return to
}

// Small whole numbers make every sum exact, so the two precisions must be equal.
func TestSingleProductsEqualDoubleOnesOnWholeNumbers(t *testing.T) {
	eachInstructionSet(func(name string) {
		rng := rand.New(rand.NewPCG(11, 12))
		whole := func(n int) []float64 {
			values := make([]float64, n)
			for i := range values {
				values[i] = float64(rng.IntN(7) - 3)
			}
			return values
		}
		for range 200 {
			n, k, m := 1+rng.IntN(150), 1+rng.IntN(20), 1+rng.IntN(150)
			stride := m + rng.IntN(3)
			x, basis, shift, dst, coords := whole(m*n), whole(k*n), whole(k), whole(k*n+1), whole(k*stride+1)
			single := converted[float32, float64]
			singleDst, singleCoords := single(dst), single(coords)
			Scatter(dst[:k*n], coords, stride, basis, shift, rowsOf(x, n))
			Scatter(singleDst[:k*n], singleCoords, stride, single(basis), single(shift), rowsOf(single(x), n))
			if !slices.Equal(singleDst, single(dst)) || !slices.Equal(singleCoords, single(coords)) {
				t.Fatalf("%s differs at n=%d k=%d m=%d", name, n, k, m)
			}
		}
	})
}

func TestConversionsAgreeWithGonum(t *testing.T) {
	eachInstructionSet(func(name string) {
		rng := rand.New(rand.NewPCG(13, 14))
		for n := 1; n < 300; n++ {
			x, center, scale, first, second := gaussian(rng, n), gaussian(rng, n), gaussian(rng, n), gaussian(rng, n), gaussian(rng, n)
			diff := floats.SubTo(make([]float64, n), x, center)
			z := floats.MulTo(make([]float64, n), diff, scale)
			wantFirst, wantSecond := floats.AddTo(make([]float64, n), first, diff), floats.MulTo(make([]float64, n), diff, diff)
			floats.Add(wantSecond, second)
			check := func(what string, got, want []float64, tolerance float64) {
				if !floats.EqualApprox(got, want, tolerance) {
					t.Fatalf("%s: %s differs at n=%d", name, what, n)
				}
			}
			padded := slices.Concat(z, make([]float64, Padded(n)-n+1))

			// Every third destination begins no cache line.
			row, kept := make([]float32, Padded(n)+1), make([]float64, 1024)[n%3/2:][:n+1]
			size := Stage(row, kept, first, second, x, center, scale)
			check("Stage's copy", kept, append(x, 0), 0)
			check("Stage's sums", slices.Concat(first, second, []float64{size}), slices.Concat(wantFirst, wantSecond, []float64{floats.Dot(z, z)}), 1e-11)
			check("Stage's row", converted[float64](row), padded, 1e-7)

			clear(row)
			Narrow(row, 0.5, floats.ScaleTo(make([]float64, n), 2, z))
			check("Narrow", converted[float64](row), padded, 1e-7)
			want := append(floats.AddScaledTo(make([]float64, n), x, 3, z), 0)
			Widen(kept[:n], 3, row, true)
			check("Widen, adding", kept, want, 1e-5)
			Widen(kept[:n], 1, row, false)
			check("Widen", kept, padded[:n+1], 1e-7)
		}
	})
}

func TestNarrowLeavesNothingWhoseCubeIsSubnormal(t *testing.T) {
	eachInstructionSet(func(name string) {
		x, row := make([]float64, 160), make([]float32, 160)
		for i := range x {
			x[i] = math.Pow(-0.5, float64(i))
		}
		Narrow(row, 1, x)
		for i, v := range row {
			if v != 0 && math.Abs(float64(v*v*v)) < 0x1p-126 || i <= 40 && float64(v) != x[i] {
				t.Fatalf("%s: %g became %g", name, x[i], v)
			}
		}
	})
}
