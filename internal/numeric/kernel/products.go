package kernel

import (
	"iter"
	"unsafe"
)

// Float is a precision that the products come in. Single takes half the time and half the cache.
type Float interface{ float32 | float64 }

func isSingle[T Float]() bool { return unsafe.Sizeof(T(0)) == 4 }

// sliceAs is for generic code that has found U to be T.
func sliceAs[U, T Float](x []T) []U { return *(*[]U)(unsafe.Pointer(&x)) }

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
