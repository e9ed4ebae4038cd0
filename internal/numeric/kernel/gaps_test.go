package kernel

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

func TestCompressKeepsAllButNaN(t *testing.T) {
	eachInstructionSet(func(name string) {
		rng := rand.New(rand.NewPCG(17, 18))
		for n := range 100 {
			x, want, wantIndices := gaussian(rng, n), []float64{}, []int32{}
			for i := range x {
				if x[i] = []float64{x[i], math.NaN(), math.Copysign(math.NaN(), -1), math.Inf(-1), 0}[rng.IntN(1+n%5)]; !math.IsNaN(x[i]) {
					want, wantIndices = append(want, x[i]), append(wantIndices, int32(i))
				}
			}
			values, indices := make([]float64, n+1), make([]int32, n+1)
			count := Compress(values, indices, x)
			if !slices.Equal(values[:count], want) || !slices.Equal(indices[:count], wantIndices) || values[n] != 0 || indices[n] != 0 {
				t.Fatalf("%s differs at n=%d", name, n)
			}
		}
	})
}

func TestSolveSystemsSolvesEachEvenIfSingular(t *testing.T) {
	eachInstructionSet(func(name string) {
		rng := rand.New(rand.NewPCG(19, 20))
		for n := 1; n < 14; n++ {
			var matrices [Systems]mat.Dense
			var wanted [Systems]mat.VecDense
			packed := mat.NewDense((n+1)*(n+2)/2, Systems, nil)
			for s := range Systems {
				root := mat.NewDense(n, 1+s, gaussian(rng, n*(1+s)))
				root.Scale(float64(min(s, 1)), root)
				matrices[s].Mul(root, root.T())
				wanted[s].MulVec(&matrices[s], mat.NewVecDense(n, gaussian(rng, n)))
				var entries []float64
				for i := range n {
					entries = append(entries, matrices[s].RawRowView(i)[:i+1]...)
				}
				packed.SetCol(s, slices.Concat(entries, wanted[s].RawVector().Data, []float64{math.NaN()}))
			}
			SolveSystems(packed.RawMatrix().Data, n)
			for s := range Systems {
				var got mat.VecDense
				got.MulVec(&matrices[s], mat.NewVecDense(n, mat.Col(nil, s, packed)[n*(n+1)/2:][:n]))
				if !floats.EqualApprox(got.RawVector().Data, wanted[s].RawVector().Data, 1e-8) {
					t.Fatalf("%s: system %d of order %d is not solved", name, s, n)
				}
			}
		}
	})
}

func TestNextOutsideFindsEveryPlace(t *testing.T) {
	eachInstructionSet(func(name string) {
		for n := 1; n < 30; n++ {
			for _, odd := range []float64{math.NaN(), math.Inf(-1), -2.5, 2.5} {
				for place := range n {
					x := slices.Repeat([]float64{-2}, n)
					x[place] = odd
					if NextOutside(x, 0, 2) != place || NextOutside(x, place, 2) != place || NextOutside(x, place+1, 2) != n {
						t.Fatalf("%s: %g at %d of %d is not found there alone", name, odd, place, n)
					}
				}
			}
		}
	})
}

func TestSumSquaresAddsRowsAndSetsColumns(t *testing.T) {
	eachInstructionSet(func(name string) {
		const rows, columns, stride = 5, 300, 307
		ofRows, ofColumns := slices.Repeat([]float64{1}, rows), slices.Repeat([]float64{9}, columns)
		SumSquares(ofRows, ofColumns, slices.Repeat([]float64{-2}, rows*stride), stride)
		if !slices.Equal(ofRows, slices.Repeat([]float64{1 + 4*columns}, rows)) || !slices.Equal(ofColumns, slices.Repeat([]float64{4 * rows}, columns)) {
			t.Errorf("%s: the sums are %v and %v", name, ofRows, ofColumns)
		}
	})
}
