package kernel

import "slices"

// CopySquares copies x, which must not be empty, to dst and returns ‖x‖². dst may be x.
func CopySquares(dst, x []float64) float64 {
	return copySquares(dst[:len(x)], x)
}

// MultiplySquares sets dst = dst∘x, for x not empty, and returns ‖dst‖².
func MultiplySquares(dst, x []float64) float64 {
	return multiplySquares(dst[:len(x)], x)
}

// Rotate turns rows 0 and 1 of a matrix with rows of n values, then 1 and 2, and so on:
// (upper, lower) becomes (c·upper + s·lower, c·lower − s·upper). turns holds c and s for each, and is not empty.
func Rotate(rows, turns []float64, n int) {
	rotate(rows[:(len(turns)/2+1)*n], turns, n)
}

// Distances sets dst[i] = ‖(rows[i] − center)∘scale‖².
func Distances(dst []float64, rows [][]float64, center, scale []float64) {
	Moments(dst, nil, nil, rows, center, scale)
}

// Moments is Distances that also adds each rows[i] − center to first, and its square to second.
func Moments(dst, first, second []float64, rows [][]float64, center, scale []float64) {
	n := len(center)
	if first != nil {
		first, second = first[:n], second[:n]
	}
	var out [4]float64
	for i := 0; i < len(rows); i += 4 {
		if i+4 <= len(rows) {
			four := (*[4][]float64)(rows[i:])
			_, _, _, _ = four[0][n-1], four[1][n-1], four[2][n-1], four[3][n-1] // the assembly checks no bound
			moments(first, second, (*[4]float64)(dst[i:]), four, center, scale[:n])
			continue
		}
		four := [4][]float64{center, center, center, center} // as padding, it adds nothing
		count := min(4, len(rows)-i)
		for t := range count {
			four[t] = rows[i+t][:n]
		}
		moments(first, second, &out, &four, center, scale[:n])
		for t := range count {
			dst[i+t] = out[t]
		}
	}
}

var ones, zeros = slices.Repeat([]float64{1}, 256), make([]float64, 256)

// SumSquares adds to ofRows the sum of squares of each row of a matrix, and sets
// ofColumns to that of each column. The rows begin stride apart.
func SumSquares(ofRows, ofColumns, a []float64, stride int) {
	clear(ofColumns)
	var unused [256]float64
	var out [4]float64
	for from := 0; from < len(ofColumns); from += len(unused) {
		n := min(len(unused), len(ofColumns)-from)
		for j := 0; j < len(ofRows); j += 4 {
			four, sums := [4][]float64{zeros[:n], zeros[:n], zeros[:n], zeros[:n]}, ofRows[j:min(j+4, len(ofRows))]
			for t := range sums {
				four[t] = a[(j+t)*stride+from:][:n]
			}
			moments(unused[:n], ofColumns[from:][:n], &out, &four, zeros[:n], ones[:n])
			for t := range sums {
				sums[t] += out[t]
			}
		}
	}
}

// NextOutside returns the first index of x, from the given one on, whose value is NaN
// or beyond ±bound. If there is none it returns len(x).
func NextOutside(x []float64, from int, bound float64) int {
	if from == len(x) {
		return from
	}
	return from + firstOutside(x[from:], bound)
}
