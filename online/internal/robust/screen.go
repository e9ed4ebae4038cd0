// Package robust keeps outliers from steering a subspace.
//
// A [Screen] stands between the samples and the optimiser, and judges a block of
// samples at a time against the model so far. It replaces single values that are
// wild or stuck, leaves out whole samples that are far from the rest, and gives
// the others the weights of a multivariate t distribution if their tails are heavy.
// The optimiser then minimises its usual cost on what is left.
//
// What counts as far is measured by medians over the block itself. So whatever
// most of a block has in common is no outlier, and a real change passes at once.
package robust

import (
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/online/internal/rank"
	"github.com/streamopt/streamopt/problem"
)

// Block is the number of a stream's samples that are judged together. A larger
// block withstands a longer burst of outliers, and loses more samples after a jump.
const Block = 64

// Counts says what has been discounted.
type Counts struct {
	// Dropped samples were left out, and Shrunk ones count for less than half.
	Dropped, Shrunk uint64
	// Cells were replaced, in samples that were kept.
	Cells uint64
}

// Pass stores or loads c.
func (n *Counts) Pass(c *codec.Codec) { c.Uint(&n.Dropped, &n.Shrunk, &n.Cells) }

// Screen remembers what is usual in a stream.
type Screen struct {
	shape    summary.Shape
	features features
	rows     rows

	// The rest is no part of the state.
	model    model
	row      row
	measures []measure
	bounds   []bound
	wild     []int
	// coords holds a block's coordinates, with a row for each component.
	coords, sorted, scaled []float64
}

// NewScreen returns a screen for a subspace problem of the given shape, whose rank does not matter.
func NewScreen(shape summary.Shape) *Screen {
	return &Screen{shape: shape, features: newFeatures(shape.Dim)}
}

// Sibling returns a new screen for the same problem.
func (s *Screen) Sibling() *Screen { return NewScreen(s.shape) }

// Clone returns an independent copy, which has yet to be given a model.
func (s *Screen) Clone() *Screen {
	return &Screen{shape: s.shape, features: s.features.clone(), rows: s.rows}
}

// Pass stores or loads s.
func (s *Screen) Pass(c *codec.Codec) {
	s.features.pass(c, s.shape.Dim)
	s.rows.pass(c)
}

// completes reports whether the problem fits the observed values alone. To it a
// sparse sample has gaps, and not zeros, and a wild value is best made a gap too.
func (s *Screen) completes() bool { return s.shape.Problem == "completion" }

// hasImplicitZeros reports whether a sample stands for more values than it holds. It is then judged only as a whole.
func (s *Screen) hasImplicitZeros(sample problem.Sample) bool {
	return sample.Indices != nil && !s.completes()
}

// Sift repairs a block in place, and adds what it did to counts. It moves the
// samples worth keeping to the front, in their order, and returns that part.
// Of the problem p it uses no scratch space.
func (s *Screen) Sift(p rank.Resizer, block []problem.Sample, counts *Counts) []problem.Sample {
	if s.model.rank() == 0 {
		return s.siftWithoutModel(p, block, counts)
	}
	return s.sift(block, counts)
}

func (s *Screen) sift(block []problem.Sample, counts *Counts) []problem.Sample {
	fresh := !s.rows.known() || s.rows.rank != s.model.rank() // the residuals of another rank are of another size
	if fresh && len(block) < leastForMedians {
		return block
	}
	s.model.findUnknown(s.features.all)
	if fresh {
		s.rows = rows{}
		s.seedScales(block)
	}
	s.features.setLimits(s.model.resolution, &s.sorted)
	s.setBounds(block)
	n := len(block)
	s.measures, s.coords = linalg.Resize(s.measures, n), linalg.Resize(s.coords, s.model.rank()*n)
	for i, sample := range block {
		s.measures[i] = s.mend(sample, i%learnEvery == 0 || len(sample.Values) < s.shape.Dim)
		for k, w := range s.row.coords {
			s.coords[k*n+i] = w
		}
	}
	s.measureLeverage()
	s.features.learn()
	s.rows.learn(s.measures, s.model.rank(), &s.sorted)

	kept := 0
	for i, m := range s.measures {
		if !s.rows.outlying(m) {
			block[kept], block[i], s.measures[kept] = block[i], block[kept], m
			counts.Cells += uint64(m.replaced)
			kept++
		}
	}
	s.rows.tails.learn(s.measures[:kept], s.rows.residual.median)
	counts.Dropped += uint64(n - kept)
	counts.Shrunk += s.reweigh(block[:kept], s.measures[:kept])
	return block[:kept]
}

// columns returns, by feature, the values that read finds in some samples from all over a block.
func (s *Screen) columns(block []problem.Sample, read func(problem.Sample) []float64) [][]float64 {
	var part summary.Selection[problem.Sample]
	part.Spread(block, 0, mostForMedians)
	columns := make([][]float64, s.shape.Dim)
	for _, sample := range slices.DeleteFunc(part.Samples, s.hasImplicitZeros) {
		for i, v := range read(sample) {
			if j := featureOf(sample, i); !math.IsNaN(v) && !math.IsNaN(sample.Values[i]) {
				if columns[j] == nil && sample.Indices == nil {
					columns[j] = make([]float64, 0, len(part.Samples))
				}
				columns[j] = append(columns[j], v)
			}
		}
	}
	return columns
}

// seedScales takes the features' scales from the medians of a block's residuals.
func (s *Screen) seedScales(block []problem.Sample) {
	// Wild values bend a fit, and so raise every residual. Each round fits without those that the last one's scales show.
	const rounds = 4
	for round := 0; round < rounds && (round == 0 || s.model.rank() > 0); round++ {
		s.features.seed(s.columns(block, func(sample problem.Sample) []float64 {
			s.row.load(&s.model, sample)
			if s.row.fit(&s.model); round > 0 {
				s.findWild(0)
			}
			return s.row.residual
		}))
		s.features.setLimits(s.model.resolution, &s.sorted)
	}
}

// featureOf returns the feature of a sample's value i.
func featureOf(s problem.Sample, i int) int {
	if s.Indices == nil {
		return i
	}
	return int(s.Indices[i])
}
