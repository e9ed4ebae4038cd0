//go:build !purego

package kernel

import "golang.org/x/sys/cpu"

// avx2DotColumns is the most basis rows that dotsAVX2 takes.
const avx2DotColumns = 3

func bestInstructionSet() instructionSet {
	switch {
	case !cpu.X86.HasAVX2 || !cpu.X86.HasFMA:
		return plainGo
	case cpu.X86.HasAVX512F && cpu.X86.HasAVX512DQ && cpu.X86.HasAVX512VL:
		return avx512
	default:
		return avx2
	}
}

// mustHold panics, as indexing would, before assembly reads past a short row.
func mustHold(rows [][]float64, n int) {
	for _, row := range rows {
		_ = row[n-1]
	}
}

// dots sets out[j][i] = rows[i]·basis[j], for at most a tile of rows. It
// prefetches the first two of every four rows of ahead.
func dots(out []lane, rows, ahead [][]float64, basis []float64, n int) {
	if active == plainGo {
		dotsGo(out, rows, basis, n)
		return
	}
	mustHold(rows, n)
	for i := 0; i < len(rows); i += 4 {
		four := rows[i:]
		if last := len(four) - 1; last < 3 {
			four = [][]float64{four[0], four[min(1, last)], four[last], four[last]}
		}
		next := &four[0]
		if i+2 <= len(ahead) {
			next = &ahead[i]
		}
		if active == avx512 {
			dotsAVX512(&out[0][i], &four[0], next, &basis[0], len(out), n)
			continue
		}
		for j, size := range groups(len(out), avx2DotColumns) {
			dotsAVX2(&out[j][i], &four[0], next, &basis[j*n], size, n)
		}
	}
}

// combine adds Σᵢ weights[j][i]·rows[i] to dst[j], and prefetches as many rows of ahead.
func combine(dst []float64, weights []lane, rows, ahead [][]float64, n int) {
	mustHold(rows, n)
	switch active {
	case avx512:
		combineAVX512(&dst[0], &weights[0][0], &rows[0], &ahead[0], len(rows), len(weights), n)
	case avx2:
		combineAVX2(&dst[0], &weights[0][0], &rows[0], &ahead[0], len(rows), len(weights), n)
	default:
		combineGo(dst, weights, rows, n)
	}
}

func rotate(rows, turns []float64, n int) {
	switch _ = turns[1]; active {
	case avx512:
		rotateAVX512(&rows[0], &turns[0], len(turns)/2, n)
	case avx2:
		rotateAVX2(&rows[0], &turns[0], len(turns)/2, n)
	default:
		rotateGo(rows, turns, n)
	}
}

func jacobi(skew *[8]float64, matrices []float64, pairs [][2]int, n int) {
	switch active {
	case avx512:
		jacobiAVX512(skew, &matrices[0], &pairs[0], &jacobiConstants, len(pairs), n)
	case avx2:
		jacobiAVX2(skew, &matrices[0], &pairs[0], &jacobiConstants, len(pairs), n)
	default:
		jacobiGo(skew, matrices, pairs, n)
	}
}

func copySquares(dst, x []float64) float64 {
	switch active {
	case avx512:
		return copySquaresAVX512(&dst[0], &x[0], len(x))
	case avx2:
		return copySquaresAVX2(&dst[0], &x[0], len(x))
	default:
		return copySquaresGo(dst, x)
	}
}

func multiplySquares(dst, x []float64) float64 {
	switch active {
	case avx512:
		return multiplySquaresAVX512(&dst[0], &x[0], len(x))
	case avx2:
		return multiplySquaresAVX2(&dst[0], &x[0], len(x))
	default:
		return multiplySquaresGo(dst, x)
	}
}

func moments(first, second []float64, out *[4]float64, rows *[4][]float64, center, scale []float64) {
	switch n := len(center); {
	case active == plainGo:
		momentsGo(first, second, out, rows, center, scale)
	case active == avx512 && first == nil:
		distancesAVX512(out, rows, &center[0], &scale[0], n)
	case active == avx512:
		momentsAVX512(&first[0], &second[0], out, rows, &center[0], &scale[0], n)
	case first == nil:
		distancesAVX2(out, rows, &center[0], &scale[0], n)
	default:
		momentsAVX2(&first[0], &second[0], out, rows, &center[0], &scale[0], n)
	}
}
