package online_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

const paperDim, paperRank = 12, 3

func paperPCA() problem.Problem {
	return mustProblem(problem.NewPCA(problem.SubspaceOptions{Dim: paperDim, Rank: paperRank, Uncentered: true, Plain: true}))
}

// recorder notes the start and every batch, so that a listing can be run on the same draws.
type recorder struct {
	problem.Problem
	start   []float64
	batches []*mat.Dense
}

func (r *recorder) Start(dst []float64, batch []problem.Sample, rng *rand.Rand) {
	r.Problem.Start(dst, batch, rng)
	r.start = slices.Clone(dst)
}

func (r *recorder) Gradient(dst, x []float64, batch []problem.Sample) problem.Evaluation {
	var rows [][]float64
	for _, s := range batch {
		rows = append(rows, s.Values)
	}
	r.batches = append(r.batches, dense(rows))
	return r.Problem.Gradient(dst, x, batch)
}

// listing transcribes the paper with gonum alone. Points are d×r, as there.
type listing struct {
	t       *testing.T
	batches []*mat.Dense
	eta     float64
	m, b    int
	k       int
}

func (l *listing) draw(size, uses int) *mat.Dense {
	batch := l.batches[0]
	if n, _ := batch.Dims(); n != size || !mat.Equal(batch, l.batches[uses-1]) {
		l.t.Fatalf("want %d gradients on one batch of %d samples; it has %d", uses, size, n)
	}
	l.batches = l.batches[uses:]
	return batch
}

func plus(a *mat.Dense, scale float64, b *mat.Dense) *mat.Dense {
	var sum mat.Dense
	sum.Scale(scale, b)
	sum.Add(a, &sum)
	return &sum
}

func transport(to, v *mat.Dense) *mat.Dense {
	var inside mat.Dense
	inside.Product(to, to.T(), v)
	return plus(v, -1, &inside)
}

func grad(batch, u *mat.Dense) *mat.Dense {
	var g mat.Dense
	n, _ := batch.Dims()
	g.Product(batch.T(), batch, u)
	g.Scale(-2/float64(n), &g)
	return transport(u, &g)
}

func retract(u *mat.Dense, step float64, v *mat.Dense) *mat.Dense {
	var svd mat.SVD
	var p, q, polar mat.Dense
	svd.Factorize(plus(u, step, v), mat.SVDThin)
	svd.UTo(&p)
	svd.VTo(&q)
	polar.Mul(&p, q.T())
	return &polar
}

func squared(v *mat.Dense) float64 { return mat.Norm(v, 2) * mat.Norm(v, 2) }

func (l *listing) svrg(x0, v0 *mat.Dense) (x *mat.Dense, beta float64) {
	x = x0
	for range l.m {
		i := l.draw(l.b, 2)
		v := plus(grad(i, x), -1, transport(x, plus(grad(i, x0), -1, v0)))
		x, beta = retract(x, -l.eta, v), beta+squared(v)/float64(l.m)
	}
	return x, beta
}

func (l *listing) recursive(x, v *mat.Dense, step func(v *mat.Dense) float64) (*mat.Dense, float64) {
	before, x, beta := x, retract(x, -step(v), v), squared(v)/float64(l.m)
	for range l.m - 1 {
		i := l.draw(l.b, 2)
		v = plus(grad(i, x), -1, transport(x, plus(grad(i, before), -1, v)))
		before, x, beta = x, retract(x, -step(v), v), beta+squared(v)/float64(l.m)
	}
	return x, beta
}

func (l *listing) srg(x, v *mat.Dense) (*mat.Dense, float64) {
	return l.recursive(x, v, func(*mat.Dense) float64 { return l.eta })
}

func (l *listing) spider(x, v *mat.Dense) (*mat.Dense, float64) {
	return l.recursive(x, v, func(v *mat.Dense) float64 { return l.eta / mat.Norm(v, 2) })
}

func (l *listing) sgd(x, v *mat.Dense) (*mat.Dense, float64) {
	for t := range l.m {
		if t > 0 {
			v = grad(l.draw(l.b, 1), x)
		}
		x = retract(x, -l.eta/(1+l.eta*0.01*float64(l.k)), v)
		l.k++
	}
	return x, 0
}

func TestEachAlgorithmFollowsItsListing(t *testing.T) {
	const alpha1, alpha2, sigma2, epsilon, minBatch, ceiling = 3, 5, 2000, 10, 8, 100
	rows := synth.NewDrift(paperDim, paperRank, 1).Take(1500)
	for algorithm, c := range map[online.Algorithm]struct {
		epoch func(*listing, *mat.Dense, *mat.Dense) (*mat.Dense, float64)
		fixed int
	}{
		online.AbaSVRG: {(*listing).svrg, 0}, online.AbaSRG: {(*listing).srg, 0}, online.AbaSPIDER: {(*listing).spider, 0},
		online.SVRG: {(*listing).svrg, ceiling}, online.SRG: {(*listing).srg, ceiling}, online.SPIDER: {(*listing).spider, ceiling},
		online.SGD: {(*listing).sgd, minBatch},
	} {
		t.Run(algorithm.String(), func(t *testing.T) {
			options := online.Options{Memory: online.MemoryNone, Buffer: 200, Parameters: online.Parameters{
				Algorithm: algorithm, Alpha1: alpha1, Alpha2: alpha2, Sigma2: sigma2, Epsilon: epsilon, Step: 0.01, Inner: 5, MiniBatch: 7, MinBatch: minBatch,
			}}
			recorded := &recorder{Problem: paperPCA()}
			got := track(t, recorded, options, rows).Estimate()

			l := &listing{t: t, batches: recorded.batches, eta: 0.01, m: 5, b: 7}
			x, used, beta, sizes := mat.DenseCopyOf(mat.NewDense(paperRank, paperDim, recorded.start).T()), 0, math.Inf(1), map[int]bool{}
			for len(l.batches) > 0 {
				size := c.fixed
				if size == 0 {
					size = max(int(math.Ceil(min(alpha1*sigma2/beta, alpha2*sigma2/(epsilon*epsilon)))), minBatch)
				}
				snapshot := l.draw(size, 1)
				if !mat.Equal(snapshot, dense(rows[used:used+size])) {
					t.Fatalf("the snapshot after %d samples is not the next %d", used, size)
				}
				x, beta = c.epoch(l, x, grad(snapshot, x))
				used, sizes[size] = used+size, true
			}
			if len(rows)-used >= ceiling || c.fixed == 0 && len(sizes) < 3 {
				t.Fatalf("%d samples were used, in batches of %v", used, sizes)
			}
			want := mat.DenseCopyOf(x.T()).RawMatrix().Data
			atMost(t, "the distance from the listing's iterate", floats.Distance(got.Point, want, 2), 1e-9)

			// The built-in problem adds nothing to it under MemoryNone.
			published := track(t, paperPCA(), options, rows).Estimate()
			atMost(t, "the published subspace's error", synth.SubspaceError(published.Components, synth.Rows(want, paperDim)), 1e-18)
		})
	}
}

func TestEstimatedParametersObeyTheBatchRuleBothWays(t *testing.T) {
	stream := synth.NewDrift(30, 3, 2)
	stream.JumpEvery = 8000
	tracker := track(t, pca(30, 3), online.Options{}, nil)
	var epochs []online.Epoch
	tracker.OnEpoch(func(e online.Epoch) { epochs = append(epochs, e) })
	feed(t, tracker, stream.Take(16000))

	var sizes []int
	total := 0
	for _, e := range epochs {
		rule := min(4*e.Sigma2/e.Beta, 4*e.Sigma2/(e.Epsilon*e.Epsilon))
		if want := int(max(64, min(math.Ceil(rule), 1024))); e.Batch != want || e.BufferLimited != (rule > 1024) {
			t.Fatalf("%+v: the rule gives %g", e, rule)
		}
		if total += e.Batch; e.Samples != uint64(total) {
			t.Fatalf("%+v follows snapshots of %d samples", e, total)
		}
		sizes = append(sizes, e.Batch)
	}
	capped := slices.Index(sizes, 1024)
	if sizes[0] != 64 || capped < 0 || !slices.Contains(sizes[capped:], 64) || sizes[len(sizes)-1] != 1024 {
		t.Errorf("want batches that grow, shrink at the jump and grow again: %v", sizes)
	}
}

// understated claims a curvature so low that the estimated step must diverge.
type understated struct{ problem.Problem }

func (u understated) Gradient(dst, x []float64, batch []problem.Sample) problem.Evaluation {
	e := u.Problem.Gradient(dst, x, batch)
	e.Smoothness, e.SampleSmoothness = e.Smoothness/100, e.SampleSmoothness/100
	return e
}

func TestAnEpochThatDivergesIsUndoneAndRetriedSmaller(t *testing.T) {
	stream := synth.NewDrift(paperDim, paperRank, 3)
	e := track(t, understated{paperPCA()}, online.Options{}, stream.Take(20000)).Estimate()
	atMost(t, "the error", stream.Error(synth.Rows(e.Point, paperDim)), 0.05)
	if e.Epoch.Retries == 0 {
		t.Error("no retry was counted")
	}
}

func TestAGivenStepIsUsedAsGivenAndNeverLeavesANaN(t *testing.T) {
	for name, s := range scenarios() {
		for _, memory := range []online.Memory{online.MemoryNone, online.MemoryAuto} {
			e := track(t, s.problem(), online.Options{Memory: memory, Parameters: online.Parameters{Step: 1e100}}, s.rows[:600]).Estimate()
			if checkSound(t, e); e.Epoch.Step != 1e100 {
				t.Errorf("%s: the step became %g", name, e.Epoch.Step)
			}
		}
	}
}
