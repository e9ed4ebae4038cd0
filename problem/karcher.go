package problem

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/parallel"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/internal/option"
	"github.com/streamopt/streamopt/manifold"
)

// KarcherOptions describes the mean of positive definite matrices.
type KarcherOptions struct {
	// Order is the number of rows of a matrix. A sample is one, flattened by rows.
	Order int
	// Shrinkage γ, from 0 up to 1, replaces each matrix X by (1−γ)·X + γ·tr(X)/Order·I,
	// which makes a singular covariance usable.
	Shrinkage float64
	// Geometry defaults to a second-order retraction with an isometric transport.
	Geometry manifold.Geometry
}

// karcher minimises the mean of ‖log(C^(−½)·X·C^(−½))‖² over positive definite C.
type karcher struct {
	KarcherOptions
	spd, geodesics *manifold.SPD
	// median makes the cost the distance itself; see karcher_median.go.
	median bool

	// The pass under way: its samples and their batch's warm starts, and L and L⁻¹ of its point L·Lᵀ.
	part          selection
	starts        []float64
	lower, whiten []float64
	count         int
	shards        [parallel.MaxShards]karcherShard

	cost karcherCost

	scratch, step []float64
}

// karcherShard sums over some samples, in the frame in which the point is I.
type karcherShard struct {
	logs                      linalg.LogSum
	loss, curvature, squaring float64
	pull                      float64
	_                         parallel.Padding
}

// NewKarcher returns the Karcher (geometric) mean under the affine-invariant metric.
func NewKarcher(o KarcherOptions) (Problem, error) {
	if o.Order < 1 {
		return nil, fmt.Errorf("the order of the matrices must be at least 1, not %d", o.Order)
	}
	if valid := o.Shrinkage >= 0 && o.Shrinkage <= 1; !valid {
		return nil, fmt.Errorf("the shrinkage must be between 0 and 1, not %g", o.Shrinkage)
	}
	p, owner := newKarcher(o), summary.Owner{Name: "karcher", Width: o.Order * o.Order}
	if o.Shrinkage > 0 {
		owner.Needs = "shrinkage"
	}
	summary.Own(p.spd, owner)
	return p, nil
}

func newKarcher(o KarcherOptions) *karcher {
	square := func() []float64 { return make([]float64, o.Order*o.Order) }
	return &karcher{
		KarcherOptions: o, spd: manifold.NewSPD(o.Order, o.Geometry), geodesics: manifold.NewSPD(o.Order, manifold.Exponential),
		lower: square(), whiten: square(), scratch: square(), step: square(),
	}
}

func (p *karcher) Manifold() manifold.Manifold { return p.spd }

func (p *karcher) Admit(dst *Sample, s Sample) error {
	// Six printed digits and float32 both stay within these.
	const asymmetry, singular = 1e-5, 1e-12
	n := p.Order
	missing, err := admitDense(dst, s, n*n)
	if err != nil {
		return err
	}
	if missing > 0 {
		return fmt.Errorf("%w: %d entries of the matrix are missing", ErrValue, missing)
	}
	x := dst.Values
	for i := range n {
		for j := range i {
			if gap := x[i*n+j] - x[j*n+i]; gap*gap > asymmetry*asymmetry*math.Abs(x[i*n+i]*x[j*n+j]) {
				return fmt.Errorf("%w: not symmetric: row %d, column %d is %g, but row %d, column %d is %g "+
					"(%s mends only a symmetric matrix that is singular)", ErrMatrix, i+1, j+1, x[i*n+j], j+1, i+1, x[j*n+i], option.Shrinkage)
			}
		}
	}
	linalg.Symmetrize(x, n)
	if p.Shrinkage > 0 {
		level := linalg.Trace(x, n) / float64(n)
		floats.Scale(1-p.Shrinkage, x)
		linalg.AddDiagonal(x, n, p.Shrinkage*level)
	}
	if copy(p.scratch, x); !linalg.Cholesky(p.scratch, n, singular) || linalg.Trace(x, n) < 1/maxMagnitude {
		return fmt.Errorf("%w: not positive definite; if it is a singular covariance, %s 0.01 or more makes it usable", ErrMatrix, option.Shrinkage)
	}
	return nil
}

// Start averages the first samples along geodesics, which no one sample's scale can dominate.
func (p *karcher) Start(dst []float64, batch []Sample, _ *rand.Rand) {
	copy(dst, batch[0].Values)
	const mostAveraged = 16 // more start closer, and each costs a geodesic
	for i := 1; i < min(len(batch), mostAveraged); i++ {
		if p.spd.Geodesic(p.step, dst, batch[i].Values, 1/float64(i+1)); p.positive(p.step) {
			copy(dst, p.step)
		}
	}
}

func (p *karcher) positive(x []float64) bool {
	copy(p.scratch, x)
	return linalg.Finite(x...) && linalg.Cholesky(p.scratch, p.Order, 0)
}

// Gradient is −2·L·mean(log(L⁻¹·X·L⁻ᵀ))·Lᵀ, and ‖grad fᵢ‖² = 4·fᵢ.
func (p *karcher) Gradient(dst, x []float64, batch []Sample) Evaluation {
	return p.gradient(dst, x, selection{Samples: batch}, nil)
}

func (p *karcher) gradient(dst, x []float64, part selection, starts []float64) Evaluation {
	order, n := p.Order, float64(len(part.Samples))
	linalg.Whiten(p.lower, p.whiten, x, order)
	p.part, p.starts, p.count = part, starts, parallel.Shards(len(part.Samples), 500*order*order)
	parallel.Run(p, p.count)
	total := &p.shards[0]
	for i := 1; i < p.count; i++ {
		s := &p.shards[i]
		floats.Add(total.logs.Sum, s.logs.Sum)
		total.loss, total.curvature, total.squaring = total.loss+s.loss, total.curvature+s.curvature, total.squaring+s.squaring
		total.pull += s.pull
	}
	floats.Scale(-2/n, total.logs.Sum)
	linalg.Congruence(dst, p.lower, total.logs.Sum, p.scratch, order)
	linalg.Symmetrize(dst, order)
	return Evaluation{
		Loss: total.loss / n, MeanSquare: 4 * total.pull / n,
		Smoothness: 2 * total.curvature / n, SampleSmoothness: 2 * math.Sqrt(total.squaring/n), Convexity: p.convexity(),
	}
}

func (p *karcher) RunShard(shard int) {
	s, n := &p.shards[shard], p.Order
	from, to := parallel.Bounds(len(p.part.Samples), shard, p.count)
	var lower []float64
	if p.part.Places == nil { // only the whole batch is sure to hold a sample just once, and may store its start
		lower = p.lower
	}
	s.logs.Reset(p.whiten, lower, n)
	if p.median {
		s.logs.Weigh = medianWeight
	}
	for i := from; i < to; i++ {
		s.logs.Add(p.part.Samples[i].Values, p.warmStart(i))
	}
	s.logs.Flush()
	s.loss, s.curvature, s.squaring, s.pull = 0, 0, 0, 0
	for logs := range slices.Chunk(s.logs.Spectra, n) {
		sum, squares := floats.Sum(logs), floats.Dot(logs, logs)
		// Half the Hessian has eigenvalues (δ/2)·coth(δ/2) ≈ √(1 + δ²/6), over
		// the differences δ of the logs, whose mean square is twice their variance.
		squared := 1 + max(squares-sum*sum/float64(n), 0)/float64(3*n)
		cost, weight := p.costOf(squares)
		s.loss, s.curvature, s.squaring = s.loss+cost, s.curvature+weight*math.Sqrt(squared), s.squaring+weight*weight*squared
		s.pull += weight * weight * squares
	}
}
