package kernel

import "github.com/streamopt/streamopt/internal/numeric/parallel"

// Inner sets dst = A·Bᵀ, for rows of n values.
func Inner(dst, a, b []float64, n int) { banded{inner, dst, a, b, n}.run(len(a)/n, len(b)) }

// Gram sets dst = A·Aᵀ, for rows of n values. It computes little more than half, and mirrors that.
func Gram(dst, a []float64, n int) { SymmetricInner(dst, a, a, n) }

// SymmetricInner is Inner for a result that is known to be symmetric, at the cost of Gram.
func SymmetricInner(dst, a, b []float64, n int) {
	count := len(a) / n
	banded{gram, dst, a, b, n}.run(count, len(a)/2)
	for i := range count {
		for j := range i &^ 3 {
			dst[j*count+i] = dst[i*count+j]
		}
	}
}

// AddProduct adds W·A to dst, for rows of dst and A of n values.
func AddProduct(dst, w, a []float64, n int) { banded{product, dst, w, a, n}.run(len(dst)/n, len(a)) }

// Product sets dst = W·A, for rows of dst and A of n values.
func Product(dst, w, a []float64, n int) {
	clear(dst)
	AddProduct(dst, w, a, n)
}

type operation int

const (
	inner operation = iota
	gram
	product
)

// banded is an operation on two matrices. A large one is cut into bands of the
// result's rows, each of which stays in one core's cache. The cut changes no bit.
// Rows too long for that are cut into stretches, by their length alone.
type banded struct {
	operation        operation
	dst, left, right []float64
	n                int
}

type bands struct {
	banded
	rows, height int
}

// run computes rows that take so many multiplications each.
func (p banded) run(rows, work int) {
	// A band is a multiple of the rows that the loops take at once.
	const worthSharing, cachedValues, together = 1 << 21, 48 << 10, 12
	switch {
	case rows*work < worthSharing || rows <= 4:
		p.compute(0, rows)
		return
	case p.operation != product && p.n >= leastLong && rows <= mostLongRows:
		innerOfLongRows(p.dst, p.left, p.right, p.n)
		return
	}
	height := max(min(cachedValues/p.n, rows/4)/together, 1) * together
	if rows <= 16 { // two even bands
		height = 8
	}
	parallel.Run(&bands{p, rows, height}, (rows+height-1)/height)
}

func (b *bands) RunShard(shard int) { b.compute(shard*b.height, min((shard+1)*b.height, b.rows)) }

func (p *banded) compute(from, to int) {
	var headers [splitAtOnce][]float64
	n, count := p.n, len(p.right)/p.n
	switch p.operation {
	case inner:
		for i := 0; i < count; i += splitAtOnce {
			part := splitRows(&headers, p.right[i*n:], n)
			dots(p.dst[from*count+i:], count, p.left[from*n:to*n], nil, part, part)
		}
	case gram: // the lower triangle, in steps of four columns
		for i := 0; i < to; i += 4 {
			four, first := splitRows(&headers, p.right[i*n:min(i+4, count)*n], n), max(from, i)
			dots(p.dst[first*count+i:], count, p.left[first*n:to*n], nil, four, four)
		}
	case product:
		for i := 0; i < count; i += splitAtOnce {
			part := splitRows(&headers, p.right[i*n:], n)
			combine(p.dst[from*n:to*n], p.left[from*count+i:], count, part, part)
		}
	}
}

const splitAtOnce = 16

func splitRows(headers *[splitAtOnce][]float64, matrix []float64, n int) [][]float64 {
	count := 0
	for ; count < splitAtOnce && len(matrix) >= n; count++ {
		headers[count], matrix = matrix[:n], matrix[n:]
	}
	return headers[:count]
}
