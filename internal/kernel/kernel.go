// Package kernel holds the loops in which streamopt spends its time, in
// AVX-512, AVX2+FMA and plain Go, chosen at start from what the CPU has.
//
// A matrix is a slice of consecutive rows. No function allocates, and no
// destination may overlap an input unless its comment allows it. A result
// depends on the inputs and the instruction set alone.
package kernel

import "iter"

//go:generate go run -C gen . -out ../kernel_amd64.s -stubs ../stubs_amd64.go -pkg kernel

const (
	// tile is the number of samples worked on while they stay in cache.
	tile = 16
	// maxColumns is the most basis rows whose sums fit in registers.
	maxColumns = 6
)

// lane holds one basis row's coefficients for the samples of a tile.
type lane [tile]float64

// instructionSet selects an implementation.
type instructionSet int

const (
	plainGo instructionSet = iota
	avx2
	avx512
)

var active = bestInstructionSet()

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

// tileAt returns the tile starting at row i, and as many rows to prefetch.
func tileAt(rows [][]float64, i int) (current, ahead [][]float64) {
	end := min(i+tile, len(rows))
	next := min(end, len(rows)-(end-i))
	return rows[i:end], rows[next : next+end-i]
}

// Scatter is the heart of the PCA gradient, in one pass over the rows xᵢ:
//
//	coords[j][i] = basis[j]·xᵢ − shift[j]
//	dst[j] += Σᵢ coords[j][i]·xᵢ
func Scatter(dst, coords, basis, shift []float64, rows [][]float64) {
	var lanes [maxColumns]lane
	for i := 0; i < len(rows); i += tile {
		part, ahead := tileAt(rows, i)
		n := len(part[0])
		for j, size := range groups(len(shift), maxColumns) {
			dots(lanes[:size], part, nil, basis[j*n:(j+size)*n], n)
			for c := range size {
				in, out, by := lanes[c][:len(part)], coords[(j+c)*len(rows)+i:][:len(part)], shift[j+c]
				for t := range in {
					in[t] -= by
					out[t] = in[t]
				}
			}
			combine(dst[j*n:(j+size)*n], lanes[:size], part, ahead, n)
		}
	}
}

// Project sets coords[j][i] = basis[j]·rows[i]. Rows of coords begin stride apart.
func Project(coords []float64, stride int, basis []float64, rows [][]float64) {
	for i := 0; i < len(rows); i += tile {
		part, ahead := tileAt(rows, i)
		projectTile(coords[i:], stride, basis, part, ahead)
	}
}

// Accumulate adds Σᵢ weights[j][i]·rows[i] to dst[j]. Rows of weights begin stride apart.
func Accumulate(dst, weights []float64, stride int, rows [][]float64) {
	for i := 0; i < len(rows); i += tile {
		part, ahead := tileAt(rows, i)
		accumulateTile(dst, weights[i:], stride, part, ahead)
	}
}

// Inner sets dst = A·Bᵀ, for rows of n values.
func Inner(dst, a, b []float64, n int) {
	var headers [tile][]float64
	count := len(b) / n
	for i := 0; i < count; i += tile {
		projectTile(dst[i:], count, a, splitRows(&headers, b[i*n:], n), nil)
	}
}

// AddProduct adds W·A to dst, for rows of dst and A of n values.
func AddProduct(dst, w, a []float64, n int) {
	var headers [tile][]float64
	count := len(a) / n
	for i := 0; i < count; i += tile {
		part := splitRows(&headers, a[i*n:], n)
		accumulateTile(dst, w[i:], count, part, part)
	}
}

// Product sets dst = W·A, for rows of dst and A of n values.
func Product(dst, w, a []float64, n int) {
	clear(dst)
	AddProduct(dst, w, a, n)
}

func splitRows(headers *[tile][]float64, matrix []float64, n int) [][]float64 {
	count := 0
	for ; count < tile && len(matrix) >= n; count++ {
		headers[count], matrix = matrix[:n], matrix[n:]
	}
	return headers[:count]
}

func projectTile(coords []float64, stride int, basis []float64, part, ahead [][]float64) {
	var lanes [maxColumns]lane
	n := len(part[0])
	for j, size := range groups(len(basis)/n, maxColumns) {
		dots(lanes[:size], part, ahead, basis[j*n:(j+size)*n], n)
		ahead = ahead[min(2, len(ahead)):] // the next group fetches the other rows
		for c := range size {
			copy(coords[(j+c)*stride:][:len(part)], lanes[c][:])
		}
	}
}

func accumulateTile(dst, weights []float64, stride int, part, ahead [][]float64) {
	var lanes [maxColumns]lane
	n := len(part[0])
	for j, size := range groups(len(dst)/n, maxColumns) {
		for c := range size {
			copy(lanes[c][:], weights[(j+c)*stride:][:len(part)])
		}
		combine(dst[j*n:(j+size)*n], lanes[:size], part, ahead, n)
	}
}
