package iterate

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"
)

func withGaps(sample []float64, gaps ...int) []float64 {
	sample = slices.Clone(sample)
	for _, i := range gaps {
		sample[i] = math.NaN()
	}
	return sample
}

func TestProjectUndoesReconstruct(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 3))
	for rank := 1; rank < 8; rank++ {
		it := randomSubspace(random, 8, rank, 0.5)
		w := gaussians(random, rank)
		expectNear(t, "the projection", must(it.Project(must(it.Reconstruct(w)))), w, 1e-12)
	}
}

func TestFillRecoversExactData(t *testing.T) {
	random := rand.New(rand.NewPCG(4, 4))
	for range 50 {
		it := randomSubspace(random, 20, 3, 0)
		sample := draw(random, it)
		expectNear(t, "the filled sample", must(it.Fill(withGaps(sample, random.Perm(20)[:12]...))), sample, 1e-8)
	}
}

// The ridge makes Fill the conditional mean of a Gaussian with covariance
// UᵀΛU + σ²I, which the textbook formula gives by another road.
func TestFillIsTheConditionalMean(t *testing.T) {
	const dim, rank = 9, 4
	random := rand.New(rand.NewPCG(5, 5))
	for seen := 1; seen < dim; seen++ {
		it := randomSubspace(random, dim, rank, 0.3)
		covariance := mat.NewDense(dim, dim, nil)
		for j, component := range it.Components {
			u := mat.NewVecDense(dim, component)
			covariance.RankOne(covariance, it.ExplainedVariance[j], u, u)
		}
		sample := draw(random, it)
		z := mat.NewVecDense(seen, nil)
		for i := range seen {
			covariance.Set(i, i, covariance.At(i, i)+it.NoiseVariance)
			z.SetVec(i, (sample[i]-it.Mean[i])/it.Scale[i])
		}
		var weights, rest mat.VecDense
		must(0, weights.SolveVec(covariance.Slice(0, seen, 0, seen), z))
		rest.MulVec(covariance.Slice(seen, dim, 0, seen), &weights)
		want := slices.Clone(sample)
		for i := seen; i < dim; i++ {
			want[i], sample[i] = it.Mean[i]+it.Scale[i]*rest.AtVec(i-seen), math.NaN()
		}
		expectNear(t, "the filled sample", must(it.Fill(sample)), want, 1e-10)
	}
}

func TestFillCopesWithTooLittleToGoOn(t *testing.T) {
	it := must(Parse([]byte(subspaceMessage)))
	it.Mean = []float64{1, 2, 3}
	expectNear(t, "an empty sample", must(it.Fill(withGaps(it.Mean, 0, 1, 2))), it.Mean, 0)
	expectNear(t, "fewer values than the rank", must(it.Fill(withGaps([]float64{5, 0, 0}, 1, 2))), []float64{5, 2, 3}, 1e-9)
	it.ExplainedVariance = []float64{0, 0}
	expectNear(t, "no variance", must(it.Fill(withGaps([]float64{5, 0, 0}, 1, 2))), []float64{5, 2, 3}, 1e-9)
}

func TestDenseFollowsTheProblem(t *testing.T) {
	it := must(Parse([]byte(subspaceMessage)))
	expectNear(t, "a PCA sample", must(it.Dense([]int32{1}, []float64{7})), []float64{0, 7, 0}, 0)
	it.Problem = Completion
	if got := must(it.Dense([]int32{1}, []float64{7})); !math.IsNaN(got[0]) || got[1] != 7 || !math.IsNaN(got[2]) {
		t.Errorf("a completion sample is %v", got)
	}
}

func TestUnusableSamplesAreRefused(t *testing.T) {
	it := must(Parse([]byte(subspaceMessage)))
	failure := func(_ []float64, err error) error { return err }
	expectError(t, failure(it.Project([]float64{1, 2})), "the sample has 2 values, not 3")
	expectError(t, failure(it.Fill([]float64{1, math.Inf(-1), 3})), "index 1 is infinite")
	expectError(t, failure(it.Project([]float64{1, 1e200, 3})), "overflows")
	expectError(t, failure(it.Reconstruct([]float64{1})), "has 1 values, not 2")
	expectError(t, failure(it.Dense([]int32{3}, []float64{1})), "index 3 is outside 0 to 2")
	expectError(t, failure(it.Dense([]int32{1, 1}, []float64{1, 2})), "must increase")
	expectError(t, failure(it.Dense([]int32{1}, nil)), "1 indices and 0 values")
	expectError(t, failure(meanOf([]float64{1}).Project([]float64{1})), "not a subspace")
	expectError(t, failure(new(Iterate).Project(nil)), "dim is 0")
}
