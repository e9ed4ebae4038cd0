package kernel

import (
	"sync"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/parallel"
)

// Products with a Triangle are cut into blocks that stay in a core's second-level cache
// (Goto and van de Geijn, 2008). Each block of the result is a job for one core,
// and sums its terms in one order, so the number of cores changes no bit.
const (
	// A block has at most blockSide rows and columns, a multiple of every tile's
	// sides, and takes blockBytes of each of them at a time.
	blockSide, blockBytes = 384, 1024
	// Rows of a packed block begin an odd number of cache lines apart in either precision.
	singleStride, doubleStride = blockSide + 16, blockSide + 8
	// The largest tile has these sides.
	mostTileRows, mostTileColumns = 8, 48
)

// A span is the indices from ≤ i < to.
type span struct{ from, to int }

func (s span) len() int { return s.to - s.from }

// An operand copies some rows and columns of a matrix to rows that begin stride apart.
type operand[T Float] func(dst []T, stride int, rows, columns span)

// A blockedProduct adds by·A·B to a matrix of doubles, multiplying in the precision T.
type blockedProduct[T Float] struct {
	rows, columns, depth int
	// If a is nil, A is Bᵀ and the result is a Triangle.
	a, b operand[T]
	by   float64
	// result returns row i of the result, from its diagonal on if that is a Triangle.
	result func(i int) []float64

	blocks [][2]span
}

// packed is a core's scratch space.
type packed[T Float] struct{ a, b, strip []T }

var singlePacks, doublePacks sync.Pool

// cut divides n into the least number of about equal spans, of at most side.
func cut(n, side int) (spans []span) {
	count := (n + side - 1) / side
	size := ((n+count-1)/count + mostTileColumns - 1) / mostTileColumns * mostTileColumns
	for from := 0; from < n; from += size {
		spans = append(spans, span{from, min(from+size, n)})
	}
	return spans
}

func (p *blockedProduct[T]) run() {
	side := blockSide
	if p.rows <= blockSide && p.columns <= blockSide { // one block would keep only one core busy
		side = (p.columns + 1) / 2
	}
	// The blocks across the diagonal are the cheapest, and go last to even out the cores.
	var halves [][2]span
	for _, rows := range cut(p.rows, blockSide) {
		for _, columns := range cut(p.columns, side) {
			switch {
			case p.a != nil || columns.from >= rows.to:
				p.blocks = append(p.blocks, [2]span{rows, columns})
			case columns.to > rows.from:
				halves = append(halves, [2]span{{rows.from, min(rows.to, columns.to)}, columns})
			}
		}
	}
	p.blocks = append(p.blocks, halves...)
	parallel.Run(p, len(p.blocks))
}

func (p *blockedProduct[T]) RunShard(shard int) {
	pool, stride, depth := &doublePacks, doubleStride, blockBytes/8
	if isSingle[T]() {
		pool, stride, depth = &singlePacks, singleStride, blockBytes/4
	}
	space, found := pool.Get().(*packed[T])
	if !found {
		space = &packed[T]{make([]T, (depth+25)*stride), make([]T, (depth+1)*stride), make([]T, (mostTileRows+1)*stride)}
	}
	defer pool.Put(space)

	rows, columns := p.blocks[shard][0], p.blocks[shard][1]
	tileRows, tileColumns := tileSides[T]()
	var all [mostTileRows][]float64
	for first := 0; first < p.depth; first += depth {
		terms := span{first, min(first+depth, p.depth)}
		p.b(space.b, stride, terms, columns)
		a, aRow, aDepth := space.a, 1, stride
		switch {
		case p.a != nil:
			aRow, aDepth = depth+stride-blockSide, 1
			p.a(a, aRow, rows, terms)
		case rows == columns:
			a = space.b
		default:
			p.b(a, stride, terms, rows)
		}
		// Tiles at the edges also multiply what earlier blocks left, into sums that nobody reads.
		for i := 0; i < rows.len(); i += tileRows {
			j := 0
			if p.a == nil {
				j = max(rows.from+i-columns.from, 0) / tileColumns * tileColumns
			}
			targets := all[:min(tileRows, rows.len()-i)]
			for t := range targets {
				targets[t] = p.target(rows.from+i+t, columns)
			}
			for t := 0; j < columns.len(); j, t = j+tileColumns, t+1 {
				ahead := &targets[t%len(targets)][0]
				multiplyTile(space.strip[j:], a[i*aRow:], space.b[j:], ahead, aRow, aDepth, stride, terms.len())
			}
			for t, target := range targets {
				addSums(target, p.by, space.strip[t*stride+columns.len()-len(target):])
			}
		}
	}
}

// target returns what the result has of some columns of a row.
func (p *blockedProduct[T]) target(row int, columns span) []float64 {
	if p.a == nil {
		return p.result(row)[max(columns.from-row, 0) : columns.to-row]
	}
	return p.result(row)[columns.from:columns.to]
}

func addSums[T Float](dst []float64, by float64, sums []T) {
	if isSingle[T]() {
		Widen(dst, by, sliceAs[float32](sums), true)
	} else {
		floats.AddScaled(dst, by, sliceAs[float64](sums)[:len(dst)])
	}
}

func tileGo[T Float](out, a, b []T, aRow, aDepth, stride, depth int) {
	var s0, s1, s2, s3, t0, t1, t2, t3 T
	for p := range depth {
		u, v, row := a[p*aDepth], a[aRow+p*aDepth], (*[4]T)(b[p*stride:])
		s0, s1, s2, s3 = s0+u*row[0], s1+u*row[1], s2+u*row[2], s3+u*row[3]
		t0, t1, t2, t3 = t0+v*row[0], t1+v*row[1], t2+v*row[2], t3+v*row[3]
	}
	*(*[4]T)(out), *(*[4]T)(out[stride:]) = [4]T{s0, s1, s2, s3}, [4]T{t0, t1, t2, t3}
}

// tileSides returns the rows and columns that multiplyTile computes.
func tileSides[T Float]() (rows, columns int) {
	rows, columns = [...]int{plainGo: 2, avx2: 4, avx512: 8}[active], [...]int{plainGo: 4, avx2: 12, avx512: 24}[active]
	if isSingle[T]() && active != plainGo {
		columns *= 2
	}
	return rows, columns
}
