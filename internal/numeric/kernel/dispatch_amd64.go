//go:build !purego

package kernel

import (
	"unsafe"

	"golang.org/x/sys/cpu"
)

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

func stage(row []float32, kept, first, second, x, center, scale []float64) float64 {
	const long = 256 // a buffer of shorter samples does better to stay in cache
	switch streams := len(x) >= long && uintptr(unsafe.Pointer(&kept[0]))%64 == 0; {
	case active == avx512 && streams:
		return stageStreamingAVX512(&row[0], &kept[0], &first[0], &second[0], &x[0], &center[0], &scale[0], len(x), coarse)
	case active == avx512:
		return stageAVX512(&row[0], &kept[0], &first[0], &second[0], &x[0], &center[0], &scale[0], len(x), coarse)
	case active == avx2 && streams:
		return stageStreamingAVX2(&row[0], &kept[0], &first[0], &second[0], &x[0], &center[0], &scale[0], len(x), coarse)
	case active == avx2:
		return stageAVX2(&row[0], &kept[0], &first[0], &second[0], &x[0], &center[0], &scale[0], len(x), coarse)
	default:
		return stageGo(row, kept, first, second, x, center, scale)
	}
}

func narrow(dst []float32, by float64, x []float64) {
	switch active {
	case avx512:
		narrowAVX512(&dst[0], &x[0], len(x), by, coarse)
	case avx2:
		narrowAVX2(&dst[0], &x[0], len(x), by, coarse)
	default:
		narrowGo(dst, by, x)
	}
}

func widen(dst []float64, by float64, x []float32, add bool) {
	switch {
	case active == avx512 && add:
		addWidenedAVX512(&dst[0], &x[0], len(dst), by)
	case active == avx512:
		widenAVX512(&dst[0], &x[0], len(dst), by)
	case active == avx2 && add:
		addWidenedAVX2(&dst[0], &x[0], len(dst), by)
	case active == avx2:
		widenAVX2(&dst[0], &x[0], len(dst), by)
	default:
		widenGo(dst, by, x, add)
	}
}

func mixRows(dst, u, a []float64, stride int) {
	switch active {
	case avx512:
		mixRowsAVX512(&dst[0], &u[0], &a[0], stride, len(u))
	case avx2:
		mixRowsAVX2(&dst[0], &u[0], &a[0], stride, len(u))
	default:
		mixRowsGo(dst, u, a, stride)
	}
}

func subtractOuter(a []float64, stride int, u, v []float64, mirrored bool) {
	switch {
	case active == avx512 && mirrored:
		subtractMirroredAVX512(&a[0], &u[0], &v[0], stride, len(u))
	case active == avx512:
		subtractOuterAVX512(&a[0], &u[0], &v[0], stride, len(u))
	case active == avx2 && mirrored:
		subtractMirroredAVX2(&a[0], &u[0], &v[0], stride, len(u))
	case active == avx2:
		subtractOuterAVX2(&a[0], &u[0], &v[0], stride, len(u))
	default:
		subtractOuterGo(a, stride, u, v, mirrored)
	}
}

// compressStart compresses the first done values of x.
func compressStart(values []float64, indices []int32, x []float64) (count, done int) {
	if done = len(x) &^ 7; active != avx512 || done == 0 {
		return 0, 0
	}
	return compressAVX512(&values[0], &indices[0], &x[0], done), done
}

func solve(a []float64, n int) {
	switch active {
	case avx512:
		solveAVX512(&a[0], &solveConstants, n)
	case avx2:
		solveAVX2(&a[0], &solveConstants, n)
	default:
		solveGo(a, n)
	}
}

func firstOutside(x []float64, bound float64) int {
	inside := 0
	if active != plainGo {
		inside = insideAVX2(&x[0], len(x), bound)
	}
	return inside + firstOutsideGo(x[inside:], bound)
}
