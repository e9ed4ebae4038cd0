package iterate

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func expectError(t *testing.T, err error, phrase string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), phrase) {
		t.Errorf("got the error %v, want one with %q", err, phrase)
	}
}

func expectNear(t *testing.T, what string, got, want []float64, tolerance float64) {
	t.Helper()
	if !floats.EqualApprox(got, want, tolerance) {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func gaussians(random *rand.Rand, n int) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = random.NormFloat64()
	}
	return values
}

func randomSubspace(random *rand.Rand, dim, rank int, noise float64) *Iterate {
	it := &Iterate{
		Schema: Schema, Problem: PCA, Dim: dim, Rank: rank, Time: time.Unix(1e9, 5).UTC(), Offsets: map[int32]int64{3: 1 << 60},
		Mean: gaussians(random, dim), Scale: gaussians(random, dim), NoiseVariance: noise,
	}
	for i, x := range it.Scale {
		it.Scale[i] = math.Exp(x)
	}
	for j := range rank {
		component := gaussians(random, dim)
		for _, earlier := range it.Components {
			floats.AddScaled(component, -floats.Dot(component, earlier), earlier)
		}
		floats.Scale(1/floats.Norm(component, 2), component)
		it.Components = append(it.Components, component)
		it.ExplainedVariance = append(it.ExplainedVariance, 10/float64(j+1))
	}
	return it
}

// draw returns a sample of the Gaussian distribution that the iterate describes.
func draw(random *rand.Rand, it *Iterate) []float64 {
	z := gaussians(random, it.Dim)
	floats.Scale(math.Sqrt(it.NoiseVariance), z)
	for j, component := range it.Components {
		floats.AddScaled(z, random.NormFloat64()*math.Sqrt(it.ExplainedVariance[j]-it.NoiseVariance), component)
	}
	floats.Mul(z, it.Scale)
	floats.Add(z, it.Mean)
	return z
}

func meanOf(matrix ...[]float64) *Iterate {
	return &Iterate{Schema: Schema, Problem: Karcher, Dim: len(matrix), Rank: len(matrix), Matrix: matrix}
}
