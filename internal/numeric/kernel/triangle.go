package kernel

// Triangle is a symmetric matrix, kept as each row from its diagonal on.
type Triangle []float64

// TriangleSize is the length of a Triangle of order n.
func TriangleSize(n int) int { return n * (n + 1) / 2 }

// Row returns row i, from its diagonal on, of a matrix of order n.
func (t Triangle) Row(i, n int) []float64 { return t[i*n-i*(i-1)/2:][:n-i] }

// AddSquares adds by·Σ x·xᵀ over the first n values of each row x, which must be about 1 or less.
func (t Triangle) AddSquares(by float64, rows [][]float32, n int) {
	addSquares(t, by, listed(rows), len(rows), n)
}

// AddCenteredSquares adds by·Σ (x − center)·(x − center)ᵀ over the rows x.
func (t Triangle) AddCenteredSquares(by float64, rows [][]float64, center []float64) {
	addSquares(t, by, centered(rows, center), len(rows), len(center))
}

// AddFactor adds FᵀF, for rows of n values.
func (t Triangle) AddFactor(factor []float64, n int) {
	addSquares(t, 1, plain[float64](factor, n, 1), len(factor)/n, n)
}

func addSquares[T Float](t Triangle, by float64, rows operand[T], count, n int) {
	result := func(i int) []float64 { return t.Row(i, n) }
	(&blockedProduct[T]{rows: n, columns: n, depth: count, b: rows, by: by, result: result}).run()
}

// Multiply sets dst = A·t, for rows of n values.
func (t Triangle) Multiply(dst, a []float64, n int) {
	clear(dst)
	addBlocked(dst, n, 1, plain[float64](a, n, 1), symmetric[float64](t, n, 1))
}

// MultiplySingle is Multiply in single precision, given the sizes of the largest values of A and of t.
func (t Triangle) MultiplySingle(dst, a []float64, n int, largestOfA, largest float64) {
	clear(dst)
	addBlocked(dst, n, largestOfA*largest, plain[float32](a, n, 1/largestOfA), symmetric[float32](t, n, 1/largest))
}

// addBlocked adds by·A·B to dst, where B is of order n.
func addBlocked[T Float](dst []float64, n int, by float64, a, b operand[T]) {
	result := func(i int) []float64 { return dst[i*n:][:n] }
	(&blockedProduct[T]{rows: len(dst) / n, columns: n, depth: n, a: a, b: b, by: by, result: result}).run()
}
