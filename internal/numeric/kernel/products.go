package kernel

import (
	"iter"
	"unsafe"
)

// Float is a precision that the products come in. Single takes half the time and half the cache.
type Float interface{ float32 | float64 }

// groups cuts the basis rows into runs of about equal size, and yields each one's start and size.
func groups(rows, most int) iter.Seq2[int, int] {
	return func(yield func(int, int) bool) {
		for j := 0; j < rows; {
			size := rows - j
			if size > most {
				left := (size + most - 1) / most
				size = (size + left - 1) / left
			}
			if !yield(j, size) {
				return
			}
			j += size
		}
	}
}

// tiles yields, with its start, each run of rows that is worked on while it
// stays in cache, and as many rows to prefetch. The cut changes no result.
func tiles[T Float](rows [][]T) iter.Seq2[int, tile[T]] {
	const fewest, most, cached = 16, 64, 256 << 10
	return func(yield func(int, tile[T]) bool) {
		size := most
		for size > fewest && len(rows) > 0 && size*len(rows[0])*int(unsafe.Sizeof(T(0))) > cached {
			size /= 2
		}
		for i := 0; i < len(rows); i += size {
			end := min(i+size, len(rows))
			next := min(end, len(rows)-(end-i))
			if !yield(i, tile[T]{rows[i:end], rows[next : next+end-i]}) {
				return
			}
		}
	}
}

type tile[T Float] struct{ rows, ahead [][]T }

// Scatter is the heart of the PCA gradient, in one pass over the rows xᵢ:
//
//	coords[j][i] = basis[j]·xᵢ − shift[j]
//	dst[j] += Σᵢ coords[j][i]·xᵢ
//
// Rows of coords begin stride apart. A nil shift is zero.
func Scatter[T Float](dst, coords []T, stride int, basis, shift []T, rows [][]T) {
	for i, t := range tiles(rows) {
		dots(coords[i:], stride, basis, shift, t.rows, t.rows)
		combine(dst, coords[i:], stride, t.rows, t.ahead)
	}
}

// Project sets coords[j][i] = basis[j]·rows[i]. Rows of coords begin stride apart.
func Project[T Float](coords []T, stride int, basis []T, rows [][]T) {
	for i, t := range tiles(rows) {
		dots(coords[i:], stride, basis, nil, t.rows, t.ahead)
	}
}

// Accumulate adds Σᵢ weights[j][i]·rows[i] to dst[j]. Rows of weights begin stride apart.
func Accumulate(dst, weights []float64, stride int, rows [][]float64) {
	for i, t := range tiles(rows) {
		combine(dst, weights[i:], stride, t.rows, t.ahead)
	}
}

// Inner sets dst = A·Bᵀ, for rows of n values.
func Inner(dst, a, b []float64, n int) {
	var headers [splitAtOnce][]float64
	count := len(b) / n
	for i := 0; i < count; i += splitAtOnce {
		part := splitRows(&headers, b[i*n:], n)
		dots(dst[i:], count, a, nil, part, part)
	}
}

// Gram sets dst = A·Aᵀ, for rows of n values. It computes little more than half, and mirrors that.
func Gram(dst, a []float64, n int) {
	var headers [splitAtOnce][]float64
	count := len(a) / n
	for i := 0; i < count; i += 4 {
		four := splitRows(&headers, a[i*n:min(i+4, count)*n], n)
		dots(dst[i*count+i:], count, a[i*n:], nil, four, four)
	}
	for i := range count {
		for j := range i &^ 3 {
			dst[j*count+i] = dst[i*count+j]
		}
	}
}

// AddProduct adds W·A to dst, for rows of dst and A of n values.
func AddProduct(dst, w, a []float64, n int) {
	var headers [splitAtOnce][]float64
	count := len(a) / n
	for i := 0; i < count; i += splitAtOnce {
		part := splitRows(&headers, a[i*n:], n)
		combine(dst, w[i:], count, part, part)
	}
}

// Product sets dst = W·A, for rows of dst and A of n values.
func Product(dst, w, a []float64, n int) {
	clear(dst)
	AddProduct(dst, w, a, n)
}

const splitAtOnce = 16

func splitRows(headers *[splitAtOnce][]float64, matrix []float64, n int) [][]float64 {
	count := 0
	for ; count < splitAtOnce && len(matrix) >= n; count++ {
		headers[count], matrix = matrix[:n], matrix[n:]
	}
	return headers[:count]
}
