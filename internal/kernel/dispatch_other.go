//go:build !amd64 || purego

package kernel

func bestInstructionSet() instructionSet { return plainGo }

func dots(out []lane, rows, _ [][]float64, basis []float64, n int) { dotsGo(out, rows, basis, n) }

func combine(dst []float64, weights []lane, rows, _ [][]float64, n int) {
	combineGo(dst, weights, rows, n)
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
