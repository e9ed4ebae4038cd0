//go:build !purego

package kernel

import "unsafe"

// The most basis rows whose sums fit in each instruction set's registers.
var (
	dotColumns     = [...]int{avx2: 3, avx512: mostDotColumns}
	combineColumns = [...]int{avx2: 6, avx512: 8}
)

const mostDotColumns = 6

// noShift reads as zeros in either precision.
var noShift [mostDotColumns]float64

// Generic code reaches the assembly of its precision through these, which cost nothing.

func as[U, T Float](first *T) *U         { return (*U)(unsafe.Pointer(first)) }
func rowsAs[U, T Float](first *[]T) *[]U { return (*[]U)(unsafe.Pointer(first)) }

// multiplyTile sets out[i][j] = Σₚ a[i·aRow + p·aDepth]·b[p·stride + j] for one tile. Rows of out begin stride apart too.
// Meanwhile it prefetches a row of a block at ahead.
func multiplyTile[T Float](out, a, b []T, ahead *float64, aRow, aDepth, stride, depth int) {
	rows, columns := tileSides[T]()
	_, _, _ = out[(rows-1)*stride+columns-1], a[(rows-1)*aRow+(depth-1)*aDepth], b[(depth-1)*stride+columns-1]
	switch o, x, y := &out[0], &a[0], &b[0]; {
	case active == plainGo:
		tileGo(out, a, b, aRow, aDepth, stride, depth)
	case isSingle[T]() && active == avx512:
		tileSingleAVX512(as[float32](o), as[float32](x), as[float32](y), ahead, aRow, aDepth, stride, depth)
	case isSingle[T]():
		tileSingleAVX2(as[float32](o), as[float32](x), as[float32](y), ahead, aRow, aDepth, stride, depth)
	case active == avx512:
		tileAVX512(as[float64](o), as[float64](x), as[float64](y), ahead, aRow, aDepth, stride, depth)
	default:
		tileAVX2(as[float64](o), as[float64](x), as[float64](y), ahead, aRow, aDepth, stride, depth)
	}
}

// width returns the length of the rows. It panics, as indexing would, before assembly reads past a short one.
func width[T Float](rows [][]T) int {
	n := len(rows[0])
	for _, row := range rows {
		_ = row[n-1]
	}
	return n
}

// dots sets out[j][i] = rows[i]·basis[j] − shift[j], and may prefetch as many rows of ahead.
func dots[T Float](out []T, stride int, basis, shift []T, rows, ahead [][]T) {
	if active == plainGo {
		dotsGo(out, stride, basis, shift, rows)
		return
	}
	n, whole := width(rows), len(rows)&^3
	for j, size := range groups(len(basis)/n, dotColumns[active]) {
		by, part := as[T](&noShift[0]), out[j*stride:][:(size-1)*stride+len(rows)]
		if shift != nil {
			by = &shift[j : j+size][0]
		}
		if whole > 0 {
			// The first group fetches two rows of every four, and the next the others.
			dotsByFours(&part[0], &basis[j*n], by, &rows[0], &ahead[:whole][2*min(j, 1)], stride, whole, size, n)
		}
		if left := rows[whole:]; len(left) > 0 {
			var padded [4 * mostDotColumns]T
			last := len(left) - 1
			four := [4][]T{left[0], left[min(1, last)], left[last], left[last]}
			dotsByFours(&padded[0], &basis[j*n], by, &four[0], &four[0], 4, 4, size, n)
			for c := range size {
				for i := range left {
					part[c*stride+whole+i] = padded[4*c+i]
				}
			}
		}
	}
}

func dotsByFours[T Float](out, basis, shift *T, rows, ahead *[]T, stride, count, columns, n int) {
	switch {
	case isSingle[T]() && active == avx512:
		dotsSingleAVX512(as[float32](out), as[float32](basis), as[float32](shift), rowsAs[float32](rows), nil, stride, count, columns, n)
	case isSingle[T]():
		dotsSingleAVX2(as[float32](out), as[float32](basis), as[float32](shift), rowsAs[float32](rows), nil, stride, count, columns, n)
	case active == avx512:
		dotsAVX512(as[float64](out), as[float64](basis), as[float64](shift), rowsAs[float64](rows), rowsAs[float64](ahead), stride, count, columns, n)
	default:
		dotsAVX2(as[float64](out), as[float64](basis), as[float64](shift), rowsAs[float64](rows), rowsAs[float64](ahead), stride, count, columns, n)
	}
}

// combine adds Σᵢ weights[j][i]·rows[i] to dst[j], and prefetches as many rows of ahead.
func combine[T Float](dst, weights []T, stride int, rows, ahead [][]T) {
	if active == plainGo {
		combineGo(dst, weights, stride, rows)
		return
	}
	n, count := width(rows), len(rows)
	r, a := &rows[0], &ahead[:count][0]
	for j, size := range groups(len(dst)/n, combineColumns[active]) {
		d, w := &dst[j*n], &weights[j*stride:][:(size-1)*stride+count][0]
		switch {
		case isSingle[T]() && active == avx512:
			combineSingleAVX512(as[float32](d), as[float32](w), rowsAs[float32](r), rowsAs[float32](a), stride, count, size, n)
		case isSingle[T]():
			combineSingleAVX2(as[float32](d), as[float32](w), rowsAs[float32](r), rowsAs[float32](a), stride, count, size, n)
		case active == avx512:
			combineAVX512(as[float64](d), as[float64](w), rowsAs[float64](r), rowsAs[float64](a), stride, count, size, n)
		default:
			combineAVX2(as[float64](d), as[float64](w), rowsAs[float64](r), rowsAs[float64](a), stride, count, size, n)
		}
	}
}
