package online_test

import (
	"cmp"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

// A table is a planted matrix of low rank with gaps, and a completion model for it.
// Its strongest component gives the average feature a variance of 1.
type table struct {
	samples, dim, rank int
	// spare is how much the model's rank exceeds the true one.
	spare int
	// seen is the share shown of the commonest feature, and skew the logarithm of its ratio to the rarest's.
	seen, skew float64
	// condition is the ratio of the strongest component's deviation to the weakest's. Default 2.
	condition float64
	// noise and offset are the deviations of the noise and of the features' means.
	noise, offset float64
	// units is the ratio of the largest feature's unit to the middle one's. Default 1.
	units                   float64
	standardize, uncentered bool
	// alter may change sample i, with its gaps.
	alter func(i int, sample []float64)
}

// A drawnTable is one draw of a table.
type drawnTable struct {
	table
	rows, basis           [][]float64
	means, unit, variance []float64
}

func (c table) draw(seed uint64) drawnTable {
	rng := synth.NewRand(seed)
	p := drawnTable{table: c, basis: synth.Rows(synth.Basis(rng, c.dim, c.rank), c.dim), means: synth.Gaussian(rng, c.dim)}
	floats.Scale(c.offset, p.means)
	for k := range c.rank {
		p.variance = append(p.variance, float64(c.dim)*math.Pow(cmp.Or(c.condition, 2), -2*float64(k)/float64(max(c.rank-1, 1))))
	}
	shown := make([]float64, c.dim)
	for j := range shown {
		shown[j] = c.seen * math.Exp(-c.skew*float64(j)/float64(c.dim))
		p.unit = append(p.unit, math.Pow(cmp.Or(c.units, 1), float64(j%3-1)))
	}
	for len(p.rows) < c.samples {
		row := slices.Clone(p.means)
		for k, direction := range p.basis {
			floats.AddScaled(row, math.Sqrt(p.variance[k])*rng.NormFloat64(), direction)
		}
		for j := range row {
			if row[j] = p.unit[j] * (row[j] + c.noise*rng.NormFloat64()); rng.Float64() > shown[j] {
				row[j] = math.NaN()
			}
		}
		if c.alter != nil {
			c.alter(len(p.rows), row)
		}
		if slices.ContainsFunc(row, func(v float64) bool { return !math.IsNaN(v) }) {
			p.rows = append(p.rows, row)
		}
	}
	return p
}

func (c table) problem() problem.Problem {
	return mustProblem(problem.NewCompletion(problem.SubspaceOptions{Dim: c.dim, Rank: c.rank + c.spare, Standardize: c.standardize, Uncentered: c.uncentered}))
}

// A figure is something to keep small. Errors are squared, and in the table's own units.
type figure string

const (
	// subspaceError sums squared sines, and covarianceError is that of the signal's covariance, relative to it.
	subspaceError   figure = "the error of the subspace"
	covarianceError figure = "the error of the covariance"
	centerError     figure = "the error of the mean"
	// noiseError is the size of the logarithm of the model's noise over the true one.
	noiseError figure = "the error of the noise"
	passes     figure = "the number of passes"
)

type figures map[figure]float64

func (p drawnTable) judge(e *online.Estimate) figures {
	f, span := figures{passes: float64(e.Epoch.IFO) / float64(p.samples)}, make([][]float64, len(e.Components))
	for j, mean := range e.Mean {
		miss := mean/p.unit[j] - p.means[j]
		f[centerError] += miss * miss / float64(p.dim)
	}
	for k, component := range e.Components {
		span[k] = floats.MulTo(make([]float64, p.dim), component, e.Scale)
		floats.Div(span[k], p.unit)
	}
	// ‖A − B‖² of two weighted sums of outer products is a sum over pairs of their vectors.
	vectors, weights := slices.Concat(span, p.basis), slices.Clone(e.Variances)
	floats.AddConst(-e.NoiseVariance, weights)
	weights = append(weights, floats.ScaleTo(make([]float64, p.rank), -1, p.variance)...)
	for i, a := range vectors {
		for k, b := range vectors {
			f[covarianceError] += weights[i] * weights[k] * math.Pow(floats.Dot(a, b), 2) / floats.Dot(p.variance, p.variance)
		}
	}
	flat := slices.Concat(span...)
	linalg.Basis(flat, make([]float64, len(span)), p.dim)
	f[subspaceError] = synth.SubspaceError(synth.Rows(flat, p.dim), p.basis)
	if p.noise > 0 && !p.standardize && p.units == 0 {
		f[noiseError] = math.Abs(math.Log(e.NoiseVariance / p.noise / p.noise))
	}
	return f
}

// fitted returns the figures of a fit.
func (c table) fitted(options online.FitOptions) trial {
	return func(t *testing.T, seed uint64) figures {
		t.Helper()
		p, data := c.draw(seed), online.NewDataset(c.problem())
		feed(t, data, p.rows)
		result, err := online.Fit(t.Context(), data, options)
		check(t, err)
		return p.judge(&result.Estimate)
	}
}

// tracked returns the geometric means of a tracker's figures after each fifth of the samples.
func (c table) tracked(memory online.Memory) trial {
	return func(t *testing.T, seed uint64) figures {
		t.Helper()
		const looks = 5
		p, tracker := c.draw(seed), track(t, c.problem(), online.Options{Memory: memory}, nil)
		var seen []figures
		for part := range slices.Chunk(p.rows, c.samples/looks) {
			feed(t, tracker, part)
			seen = append(seen, p.judge(tracker.Estimate()))
		}
		return usual(seen)
	}
}

// A trial learns from the data of a seed.
type trial func(t *testing.T, seed uint64) figures

// usual returns geometric means, in which all that is below a fit's tolerance counts alike.
func usual(all []figures) figures {
	const tolerance = 1e-13
	means := figures{}
	for name := range all[0] {
		for _, f := range all {
			means[name] += math.Log(max(f[name], tolerance)) / float64(len(all))
		}
		means[name] = math.Exp(means[name])
	}
	return means
}

// stuck holds the first three features at 0 in the first n samples.
func stuck(n int) func(int, []float64) {
	return func(i int, sample []float64) {
		if i < n {
			clear(sample[:3])
		}
	}
}

// spiking gives one value of every nth sample a size that no other has.
func spiking(n int) func(int, []float64) {
	return func(i int, sample []float64) {
		if i%n == n-1 {
			sample[3] = 1e5
		}
	}
}
