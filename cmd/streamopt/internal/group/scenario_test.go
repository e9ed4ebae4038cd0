package group

import (
	"cmp"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/manifold"
	"github.com/streamopt/streamopt/problem"
)

// A scenario is a stream, and how a group reads it. Zero values have the defaults in run.
type scenario struct {
	problem                         iterate.Problem
	dim, rank, fittedRank           int
	standardize                     bool
	missing                         float64
	speed                           float64
	jumpEvery                       int
	samples, partitions, mergeEvery int
	// alter may change the sample of an index.
	alter func(i int, sample []float64)
	// skew gives partition p a share in proportion to 1/(p+1)^skew.
	skew float64
	// stagger is how many of the topic's samples a partition may be ahead or behind at a merge.
	stagger int
	// probes is the number of coming samples on which each iterate's limit is tried.
	probes int
	seed   uint64
}

// A record of a run holds one value for each merge after the first fifth of the stream.
type record struct {
	errors, falseAlarms []float64
	// changes holds the samples at each change of regime, from the start.
	changes []int
}

// run gives the stream to one daemon in order, and to a group.
func (c scenario) run(t *testing.T) (single, merged record) {
	c.dim, c.rank, c.samples = cmp.Or(c.dim, 60), cmp.Or(c.rank, 4), cmp.Or(c.samples, 30_000)
	c.partitions, c.mergeEvery = cmp.Or(c.partitions, 16), cmp.Or(c.mergeEvery, 1000)
	samples, errorAt := c.draw()
	spec := model.Spec{Problem: c.problem, Rank: cmp.Or(c.fittedRank, c.rank), Center: true, Standardize: c.standardize}
	daemon, err := model.New(spec, len(samples[0]))
	must(t, err)
	group, rng := newSimulation(t, spec, len(samples[0]), c.partitions), synth.NewRand(c.seed+2000)

	queues := c.deal()

	note := func(r *record, it *iterate.Iterate, n int) {
		if it.RegimeChange {
			r.changes = append(r.changes, n)
		}
		if n > c.samples/5 {
			r.errors, r.falseAlarms = append(r.errors, errorAt(it, n)), append(r.falseAlarms, falseAlarms(t, it, samples[n:n+c.probes]))
		}
	}
	var previous *iterate.Iterate
	for n := c.mergeEvery; n <= c.samples; n += c.mergeEvery {
		for _, values := range samples[n-c.mergeEvery : n] {
			must(t, daemon.Add(problem.Sample{Values: values}))
		}
		previous = iterateOf(t, daemon, previous)
		note(&single, previous, n)
		for p := range queues {
			end := n
			if n < c.samples { // each partition keeps its lead, give or take
				end += int(float64(c.stagger) * (1.6*(float64(p)+0.5)/float64(c.partitions) + 0.4*rng.Float64() - 1) * min(1, 3*float64(n)/float64(c.samples)))
			}
			for ; len(queues[p]) > 0 && queues[p][0] < end; queues[p] = queues[p][1:] {
				group.add(p, queues[p][0], samples[queues[p][0]])
			}
		}
		note(&merged, group.merge(), n)
	}
	return single, merged
}

// deal returns the indices of each partition's samples.
func (c scenario) deal() [][]int {
	rng, bounds, queues := synth.NewRand(c.seed+3000), make([]float64, c.partitions), make([][]int, c.partitions)
	for p := range bounds {
		bounds[p] = math.Pow(float64(p+1), -c.skew)
	}
	floats.CumSum(bounds, bounds)
	for i := range c.samples {
		p, _ := slices.BinarySearch(bounds, rng.Float64()*bounds[c.partitions-1])
		queues[p] = append(queues[p], i)
	}
	return queues
}

// falseAlarms is the share of some samples whose residual is beyond the iterate's limit.
func falseAlarms(t *testing.T, it *iterate.Iterate, samples [][]float64) (share float64) {
	for _, sample := range samples {
		score, err := it.Score(sample)
		if must(t, err); score.Residual > it.Limits.Residual {
			share += 1 / float64(len(samples))
		}
	}
	return share
}

// draw returns the samples, and a function that gives an iterate's error after that many.
func (c scenario) draw() (samples [][]float64, errorAt func(*iterate.Iterate, int) float64) {
	rng := synth.NewRand(c.seed + 1000)
	if c.problem == iterate.Karcher {
		return c.drawMatrices()
	}
	stream := synth.NewDrift(c.dim, c.rank, c.seed)
	stream.Speed, stream.JumpEvery = c.speed, c.jumpEvery
	truths := map[int][][]float64{}
	for i := 1; i <= c.samples+c.probes; i++ {
		sample := stream.Take(1)[0]
		if c.alter != nil {
			c.alter(i, sample)
		}
		for j := range sample {
			if rng.Float64() < c.missing {
				sample[j] = math.NaN()
			}
		}
		if samples = append(samples, sample); i%c.mergeEvery == 0 {
			truths[i] = stream.Truth()
		}
	}
	return samples, func(it *iterate.Iterate, n int) float64 {
		rows := slices.Concat(it.Components...)
		linalg.ScaleColumns(rows, rows, it.Scale)
		linalg.Basis(rows, make([]float64, it.Rank), it.Dim)
		return synth.SubspaceError(synth.Rows(rows, it.Dim), truths[n])
	}
}

// drawMatrices scatters matrices about a mean whose channels' gains drift apart.
func (c scenario) drawMatrices() (samples [][]float64, errorAt func(*iterate.Iterate, int) float64) {
	rng, order := synth.NewRand(c.seed), c.dim
	gainsAt := func(i int) []float64 {
		gains, moved := make([]float64, order), c.speed*float64(i)
		if c.jumpEvery > 0 {
			moved += 0.5 * float64(i/c.jumpEvery)
		}
		for j := range gains {
			gains[j] = math.Exp(moved * float64(1-j%2*2))
		}
		return gains
	}
	var eigen linalg.Eigen
	for i := range c.samples + c.probes {
		sample, gains := floats.ScaleTo(make([]float64, order*order), 0.3, synth.Gaussian(rng, order*order)), gainsAt(i)
		linalg.Symmetrize(sample, order)
		eigen.Decompose(sample, order)
		eigen.Apply(sample, math.Exp)
		for j := range sample {
			sample[j] *= gains[j/order] * gains[j%order]
		}
		samples = append(samples, sample)
	}
	return samples, func(it *iterate.Iterate, n int) float64 {
		root, mean := make([]float64, order*order), make([]float64, order*order)
		for j, gain := range gainsAt(n - 1) {
			root[j*order+j] = gain
		}
		kernel.Gram(mean, root, order)
		return math.Pow(manifold.NewSPD(order, manifold.Retraction).Distance(mean, slices.Concat(it.Matrix...)), 2)
	}
}

func iterateOf(t *testing.T, m *model.Model, previous *iterate.Iterate) *iterate.Iterate {
	t.Helper()
	it, err := m.Iterate(previous)
	if err != nil {
		t.Fatal(err)
	}
	return it
}
