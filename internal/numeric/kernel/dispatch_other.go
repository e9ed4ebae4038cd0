//go:build !amd64 || purego

package kernel

func bestInstructionSet() instructionSet { return plainGo }

func dots[T Float](out []T, stride int, basis, shift []T, rows, _ [][]T) {
	dotsGo(out, stride, basis, shift, rows)
}

func combine[T Float](dst, weights []T, stride int, rows, _ [][]T) {
	combineGo(dst, weights, stride, rows)
}

func rotate(rows, turns []float64, n int) { rotateGo(rows, turns, n) }

func jacobi(skew *[8]float64, matrices []float64, pairs [][2]int, n int) {
	jacobiGo(skew, matrices, pairs, n)
}

func copySquares(dst, x []float64) float64 { return copySquaresGo(dst, x) }

func multiplySquares(dst, x []float64) float64 { return multiplySquaresGo(dst, x) }

func moments(first, second []float64, out *[4]float64, rows *[4][]float64, center, scale []float64) {
	momentsGo(first, second, out, rows, center, scale)
}

func stage(row []float32, kept, first, second, x, center, scale []float64) float64 {
	return stageGo(row, kept, first, second, x, center, scale)
}

func narrow(dst []float32, by float64, x []float64) { narrowGo(dst, by, x) }

func widen(dst []float64, by float64, x []float32, add bool) { widenGo(dst, by, x, add) }

func mixRows(dst, u, a []float64, stride int) { mixRowsGo(dst, u, a, stride) }

func subtractOuter(a []float64, stride int, u, v []float64, mirrored bool) {
	subtractOuterGo(a, stride, u, v, mirrored)
}

func compressStart(_ []float64, _ []int32, _ []float64) (count, done int) { return 0, 0 }

func solve(a []float64, n int) { solveGo(a, n) }

func multiplyTile[T Float](out, a, b []T, _ *float64, aRow, aDepth, stride, depth int) {
	tileGo(out, a, b, aRow, aDepth, stride, depth)
}

func firstOutside(x []float64, bound float64) int { return firstOutsideGo(x, bound) }
