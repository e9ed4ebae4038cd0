package online_test

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

// embeddings returns samples whose variances fall as a power law, so that no gap helps the steps.
func embeddings(n, dim int) [][]float64 {
	rng := synth.NewRand(5)
	z := mat.NewDense(n, dim, nil)
	z.Apply(func(_, j int, _ float64) float64 { return rng.NormFloat64() * math.Pow(float64(j+1), -0.4) }, z)
	var x mat.Dense
	x.Mul(z, mat.NewDense(dim, dim, synth.Basis(rng, dim, dim)))
	return synth.Rows(x.RawMatrix().Data, dim)
}

// missedVariance is the share of what the best subspace explains of z = (x − mean)/scale that e's does not.
func missedVariance(e *online.Estimate, rows [][]float64) float64 {
	z := dense(mapped(rows, func(_, j int, v float64) float64 { return (v - e.Mean[j]) / e.Scale[j] }))
	var moments mat.SymDense
	moments.SymOuterK(1, z.T())
	var eigen mat.EigenSym
	eigen.Factorize(&moments, false)
	explained := 0.0
	for _, component := range e.Components {
		u := mat.NewVecDense(len(component), component)
		explained += mat.Inner(u, &moments, u)
	}
	return 1 - explained/floats.Sum(eigen.Values(nil)[len(e.Mean)-len(e.Components):])
}

func TestAHighRankMatchesExactPCAInOnePass(t *testing.T) {
	const dim, rank = 130, 52
	rows := embeddings(3000, dim)
	shifted := mapped(rows, func(_, j int, v float64) float64 { return v + float64(j%3) })
	units := mapped(rows, func(_, j int, v float64) float64 { return 1e6 + v*math.Pow(10, float64(j%7-3)) })
	mild := mapped(rows, func(_, j int, v float64) float64 { return v * float64(1+j%9) })
	late := mapped(rows, func(i, j int, v float64) float64 {
		if j == 7 && i < 700 {
			return math.NaN()
		}
		return v
	})
	for name, c := range map[string]struct {
		options      problem.SubspaceOptions
		shown, whole [][]float64
		bound        float64
	}{
		"plain":          {problem.SubspaceOptions{}, shifted, shifted, 2e-4},
		"uncentred":      {problem.SubspaceOptions{Uncentered: true}, shifted, shifted, 2e-4},
		"far units":      {problem.SubspaceOptions{Standardize: true}, units, units, 2e-4},
		"near units":     {problem.SubspaceOptions{Standardize: true}, mild, mild, 2e-4},
		"gaps":           {problem.SubspaceOptions{}, withGaps(rows, 0.01), rows, 1e-3},
		"a late feature": {problem.SubspaceOptions{}, late, rows, 1e-3},
	} {
		c.options.Dim, c.options.Rank = dim, rank
		e := track(t, mustProblem(problem.NewPCA(c.options)), online.Options{}, c.shown).Estimate()
		checkSound(t, e)
		atMost(t, name+": the share of the variance missed", missedVariance(e, c.whole), c.bound)
	}
}

func TestAHighRankIsExactOnExactData(t *testing.T) {
	for _, planted := range []int{3, 20} {
		stream := synth.NewDrift(70, planted, 1)
		stream.Noise = 0
		e := track(t, pca(70, 20), online.Options{}, stream.Take(1500)).Estimate()
		checkSound(t, e)
		atMost(t, "the error", synth.SubspaceError(e.Components[:planted], stream.Truth()), 1e-18)
	}
}

func TestAHighRankFollowsAJump(t *testing.T) {
	stream := synth.NewDrift(70, 16, 1)
	tracker := track(t, pca(70, 16), online.Options{}, stream.Take(6000))
	stream.Jump()
	after := stream.Take(1500)
	feed(t, tracker, after)
	e := tracker.Estimate()
	exact, _ := exactPCA(after, 16)
	atMost(t, "the error over that of PCA since the jump", synth.SubspaceError(e.Components, stream.Truth())/synth.SubspaceError(exact, stream.Truth()), 1.6)
	if e.Regime != 1 {
		t.Errorf("%d changes of regime were found", e.Regime)
	}
}

func TestAHighRankGoesOnFromAnEstimateOrAStateWithoutMoments(t *testing.T) {
	const dim, rank = 64, 16
	rows := embeddings(6000, dim)
	// A plain problem keeps no moments, as no summary of version 1 did.
	plain := track(t, mustProblem(problem.NewPCA(problem.SubspaceOptions{Dim: dim, Rank: rank, Plain: true})), online.Options{}, rows[:3000])
	restored, started := track(t, pca(dim, rank), online.Options{}, nil), track(t, pca(dim, rank), online.Options{}, nil)
	check(t, restored.UnmarshalBinary(state(t, plain)))
	check(t, started.StartFrom(plain.Estimate()))
	before := missedVariance(plain.Estimate(), rows)
	for _, tracker := range []*online.Tracker{restored, started} {
		atMost(t, "the distance from the model before", synth.SubspaceError(tracker.Estimate().Components, plain.Estimate().Components), 0.5)
		feed(t, tracker, rows[3000:])
		atMost(t, "the share missed, over that before", missedVariance(tracker.Estimate(), rows)/before, 0.5)
	}
}
