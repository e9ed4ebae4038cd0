//go:build !amd64 || purego

package kernel

func bestInstructionSet() instructionSet { return plainGo }

func dots(out []lane, rows [][]float64, basis []float64, n int) { dotsGo(out, rows, basis, n) }

func combine(dst []float64, weights []lane, rows, _ [][]float64, n int) {
	combineGo(dst, weights, rows, n)
}

func copySquares(dst, x []float64) float64 { return copySquaresGo(dst, x) }

func distance(x, center, scale []float64) float64 { return distanceGo(x, center, scale) }

func moments(first, second, x, center, scale []float64) float64 {
	return momentsGo(first, second, x, center, scale)
}
