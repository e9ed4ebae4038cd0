package problem

import (
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/parallel"
)

// pcaWork names what a pass over the samples computes.
type pcaWork int

const (
	scatter       pcaWork = iota // Σ (U·z)·zᵀ and the sums of pcaShard
	multiply                     // Σ (U·z)·(x − center)ᵀ alone
	project                      // coords = U·z
	measure                      // sizes, and Σ (x − center) and its square
	accumulate                   // Σ coords·(x − center)ᵀ
	scatterStaged                // scatter, from the stage
	condense                     // its product alone
)

func (w pcaWork) staged() bool { return w == scatterStaged || w == condense }

// pcaPass is a pass over a batch, cut into shards.
type pcaPass struct {
	pca  *pca
	work pcaWork
	// The samples are in staged if the work is, and otherwise in rowsOf.
	rowsOf         [][]float64
	staged         stagedSamples
	n, size, count int // of the samples, the product and the shards
	shards         [parallel.MaxShards]pcaShard
}

// pcaShard holds one shard's sums.
type pcaShard struct {
	product             []float64
	weight, energy      []float64 // per row of U: the sum of the coordinates, and of their squares
	size, loss, squares float64

	coords                      []float64
	singleProduct, singleCoords []float32
	_                           parallel.Padding
}

// sweep makes a pass, writes the product to dst, and returns the other sums.
func (p *pca) sweep(work pcaWork, dst, x []float64, batch []Sample) *pcaShard {
	if work != accumulate {
		p.useBasis(x)
		kernel.Inner(p.shift, p.basis, p.center, p.Dim)
	}
	total := p.pass.over(p, work, dst, batch)
	if work == project {
		return total
	}
	floats.Scale(-1, total.weight)
	kernel.AddProduct(dst, total.weight, p.center, p.Dim)
	switch {
	case work == scatter && p.rescales:
		linalg.ScaleColumns(dst, dst, p.inverse)
	case work == accumulate:
		p.dropConstants(dst)
	}
	return total
}

// useBasis sets V for the point x.
func (p *pca) useBasis(x []float64) {
	if p.basis = x; p.rescales {
		p.rescaled = linalg.Resize(p.rescaled, len(x))
		p.basis = p.rescaled
		linalg.ScaleColumns(p.basis, x, p.inverse)
	}
}

// over is run for samples as they lie in the buffer.
func (pass *pcaPass) over(p *pca, work pcaWork, dst []float64, batch []Sample) *pcaShard {
	if p.Dim >= leastSparseFeatures && anySparse(batch) {
		return pass.overSparse(p, work, dst, batch)
	}
	pass.rowsOf = p.valuesOf(batch)
	return pass.run(p, work, dst, len(batch))
}

// run sums the shards of n samples in order, with the product in dst.
func (pass *pcaPass) run(p *pca, work pcaWork, dst []float64, n int) *pcaShard {
	pass.pca, pass.work, pass.n, pass.size = p, work, n, len(dst)
	// A batch that one core has in its cache costs more to move to a distant core than a few rows cost to apply.
	const cachedValues, fewRows = 1 << 20, 12
	pass.count = 1
	if n*p.Dim > cachedValues || p.rows > fewRows {
		cost := 4 * p.rows * p.Dim
		if work.staged() { // the products cost half, and a shard's own sums more
			cost /= 4
		}
		pass.count = parallel.Shards(n, cost)
	}
	total := &pass.shards[0]
	total.product = dst
	parallel.Run(pass, pass.count)
	for i := 1; i < pass.count; i++ {
		total.add(&pass.shards[i])
	}
	return total
}

// dropConstants clears from a factor the rounding error that a large constant feature leaves.
func (p *pca) dropConstants(product []float64) {
	if !p.rescales {
		return
	}
	for j, inverse := range p.inverse {
		for i := j; inverse == 0 && i < len(product); i += p.Dim {
			product[i] = 0
		}
	}
}

// reset clears the sums besides the product.
func (s *pcaShard) reset(rows int) {
	s.weight, s.energy = linalg.Resize(s.weight, rows), linalg.Resize(s.energy, rows)
	clear(s.weight)
	clear(s.energy)
	s.size, s.loss, s.squares = 0, 0, 0
}

func (s *pcaShard) add(other *pcaShard) {
	floats.Add(s.product, other.product)
	floats.Add(s.weight, other.weight)
	floats.Add(s.energy, other.energy)
	s.size, s.loss, s.squares = s.size+other.size, s.loss+other.loss, s.squares+other.squares
}

func (pass *pcaPass) RunShard(shard int) {
	p, s, n := pass.pca, &pass.shards[shard], pass.n
	from, to := parallel.Bounds(n, shard, pass.count)
	s.product = linalg.Resize(s.product, pass.size)
	if !pass.work.staged() { // a staged pass overwrites it
		clear(s.product)
	}
	s.reset(p.rows)
	switch pass.work {
	case measure:
		kernel.Moments(p.sizes[from:], s.product[:p.Dim], s.product[p.Dim:], pass.rowsOf[from:to], p.center, p.inverse)
	case project:
		kernel.Project(p.coords[from:], n, p.basis, pass.rowsOf[from:to])
		for j, shift := range p.shift {
			floats.AddConst(-shift, p.coords[j*n+from:j*n+to])
		}
	case accumulate:
		kernel.Accumulate(s.product, p.coords[from:], n, pass.rowsOf[from:to])
		s.addWeights(p.coords[from:], n, to-from)
	case scatter, multiply:
		const leastCached, cachedValues = 64, 3 << 10 // which are still in cache when their sizes are taken
		for part := range slices.Chunk(pass.rowsOf[from:to], max(leastCached, cachedValues/p.Dim&^3)) {
			s.scatter(p, part, pass.work == scatter)
		}
	case scatterStaged:
		s.scatterStaged(p, pass.staged.rows, from, to)
		s.tally(p.coords[n+from:], n, pass.staged.sizes[from:to], p.coords[from:to])
	case condense:
		s.scatterStaged(p, pass.staged.rows, from, to)
	}
}

func (s *pcaShard) scatter(p *pca, rows [][]float64, tallies bool) {
	n := len(rows)
	s.coords = linalg.Resize(s.coords, (p.rows+2)*n)
	wholes, insides := linalg.Row(s.coords, p.rows, n), linalg.Row(s.coords, p.rows+1, n)
	kernel.Scatter(s.product, s.coords, n, p.basis, p.shift, rows)
	if !tallies {
		s.addWeights(s.coords, n, n)
		return
	}
	kernel.Distances(wholes, rows, p.center, p.inverse)
	s.tally(s.coords, n, wholes, insides)
}

// addWeights adds the coordinates of n samples, in rows stride apart.
func (s *pcaShard) addWeights(coords []float64, stride, n int) {
	for j := range s.weight {
		s.weight[j] += floats.Sum(coords[j*stride:][:n])
	}
}

// tally adds samples' coordinates, in rows stride apart, and their sizes to the sums. insides is scratch.
func (s *pcaShard) tally(coords []float64, stride int, wholes, insides []float64) {
	s.addWeights(coords, stride, len(insides))
	kernel.SumSquares(s.energy, insides, coords, stride)
	var size, loss, squares float64
	for i, whole := range wholes {
		outside := whole - insides[i]
		if outside < 0 {
			outside = 0
		}
		size, loss, squares = size+whole, loss+outside, squares+insides[i]*outside
	}
	s.size, s.loss, s.squares = s.size+size, s.loss+loss, s.squares+squares
}
