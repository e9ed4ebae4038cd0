package kernel

import "gonum.org/v1/gonum/floats"

// These are the operands of blocked products. In single precision a matrix is
// multiplied by a scale, which must bring its largest values to about 1.

// plain is a matrix with rows of n values.
func plain[T Float](a []float64, n int, scale float64) operand[T] {
	return func(dst []T, stride int, rows, columns span) {
		for i := range rows.len() {
			convert(dst[i*stride:], scale, a[(rows.from+i)*n:][columns.from:columns.to])
		}
	}
}

// listed is a matrix whose rows lie anywhere.
func listed[T Float](a [][]T) operand[T] {
	return func(dst []T, stride int, rows, columns span) {
		for i, row := range a[rows.from:rows.to] {
			copy(dst[i*stride:], row[columns.from:columns.to])
		}
	}
}

// centered is listed, less center from each row.
func centered(a [][]float64, center []float64) operand[float64] {
	return func(dst []float64, stride int, rows, columns span) {
		by := center[columns.from:columns.to]
		for i, row := range a[rows.from:rows.to] {
			floats.SubTo(dst[i*stride:][:len(by)], row[columns.from:columns.to], by)
		}
	}
}

// symmetric is a matrix of order n, of which a is the triangle.
func symmetric[T Float](a Triangle, n int, scale float64) operand[T] {
	return func(dst []T, stride int, rows, columns span) {
		for i := rows.from; i < min(rows.to, columns.to); i++ {
			from := max(i, columns.from)
			convert(dst[(i-rows.from)*stride+from-columns.from:], scale, a.Row(i, n)[from-i:columns.to-i])
		}
		below := max(min(rows.from, columns.to)-columns.from, 0) // columns wholly below the diagonal
		transpose(dst, stride, scale, below, func(j int) []float64 {
			j += columns.from
			return a.Row(j, n)[rows.from-j : rows.to-j]
		})
		for j := columns.from + below; j < min(columns.to, rows.to); j++ {
			for i, v := range a.Row(j, n)[:rows.to-j] {
				dst[(j+i-rows.from)*stride+j-columns.from] = scaled[T](scale, v)
			}
		}
	}
}

// transpose makes count slices of one length the columns of dst.
func transpose[T Float](dst []T, stride int, scale float64, count int, column func(j int) []float64) {
	j := 0
	for ; j+4 <= count; j += 4 {
		c0 := column(j)
		c1, c2, c3 := column(j + 1)[:len(c0)], column(j + 2)[:len(c0)], column(j + 3)[:len(c0)]
		for i, v := range c0 {
			four := (*[4]T)(dst[i*stride+j:])
			four[0], four[1], four[2], four[3] = scaled[T](scale, v), scaled[T](scale, c1[i]), scaled[T](scale, c2[i]), scaled[T](scale, c3[i])
		}
	}
	for ; j < count; j++ {
		for i, v := range column(j) {
			dst[i*stride+j] = scaled[T](scale, v)
		}
	}
}

// convert copies x. In single precision it scales it, and may clear the values that follow, up to a cache line.
func convert[T Float](dst []T, scale float64, x []float64) {
	if isSingle[T]() {
		Narrow(sliceAs[float32](dst), scale, x)
	} else {
		copy(sliceAs[float64](dst), x)
	}
}

// scaled is convert for one value.
func scaled[T Float](scale, v float64) T {
	if isSingle[T]() {
		return T(scale*v + coarse - coarse)
	}
	return T(v)
}
