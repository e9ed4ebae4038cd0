package linalg

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
)

const (
	// What is left of a row below the share spanned is rounding error. Above the
	// share intact little has cancelled, and one pass of Gram–Schmidt is enough.
	spanned, intact = 1e-12, 0.7
	// Beyond blockRows, rows are taken so many at a time, in products of matrices.
	blockRows = 24
)

// Orthonormalize makes the rows of a orthonormal, in order, by Gram–Schmidt
// applied twice. A row that earlier ones span becomes zero. overlap is scratch
// for one value a row.
func Orthonormalize(a, overlap []float64, n int) { orthonormalize(a, overlap, n, n) }

// Basis is Orthonormalize that replaces a spanned row by a new direction. a has at most n rows.
func Basis(a, overlap []float64, n int) { orthonormalize(a, overlap, n, 0) }

// orthonormalize tries the coordinate axes from axis on in place of a spanned row.
func orthonormalize(a, overlap []float64, n, axis int) {
	// A row that its own block shrinks below this share is no longer orthogonal enough to the earlier blocks.
	const clean = 1e-2
	var lengths [blockRows]float64
	for first, rows := 0, len(a)/n; first < rows; first += blockRows {
		block := a[first*n : min(first+blockRows, rows)*n]
		for j := range len(block) / n {
			lengths[j] = length(Row(block, j, n))
		}
		if first > 0 {
			subtractProjections(block, a[:first*n], n)
		}
		for j := range len(block) / n {
			row, whole, from := Row(block, j, n), lengths[j], first+j
			left := whole
			if first > 0 {
				before := length(row)
				left = subtractProjection(row, block[:j*n], overlap[:j], before)
				if left > clean*before {
					from = 0
				}
			}
			left = subtractProjection(row, a[:from*n], overlap[:from], left)
			for !normalize(row, left, whole) && axis < n {
				row[axis], whole = 1, 1
				left = subtractProjection(row, a[:(first+j)*n], overlap[:first+j], 1)
				axis++
			}
		}
	}
}

func length(row []float64) float64 { return math.Sqrt(floats.Dot(row, row)) }

// subtractProjection makes a row of the given length orthogonal to some orthonormal ones, and returns its new length.
func subtractProjection(row, earlier, overlap []float64, before float64) float64 {
	after := before
	for pass := 0; pass < 2 && len(earlier) > 0; pass++ {
		kernel.Inner(overlap, row, earlier, len(row))
		floats.Scale(-1, overlap)
		kernel.AddProduct(row, overlap, earlier, len(row))
		if after = length(row); after > intact*before {
			break
		}
	}
	return after
}

// subtractProjections is subtractProjection for a block of rows.
func subtractProjections(block, earlier []float64, n int) {
	rows, count := len(block)/n, len(earlier)/n
	overlap := make([]float64, rows*count)
	for pass, again := 0, true; pass < 2 && again; pass++ {
		kernel.Inner(overlap, block, earlier, n)
		floats.Scale(-1, overlap)
		kernel.AddProduct(block, overlap, earlier, n)
		again = false
		for j := range rows {
			left := length(Row(block, j, n))
			again = again || left <= intact*math.Hypot(left, length(Row(overlap, j, count)))
		}
	}
}

// normalize scales a row, of which the length left remains out of whole. It clears one that was spanned, and reports false.
func normalize(row []float64, left, whole float64) bool {
	if left > spanned*whole && left > 1e-150 {
		floats.Scale(1/left, row)
		return true
	}
	clear(row)
	return false
}
