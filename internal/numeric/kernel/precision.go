package kernel

// Adding and subtracting coarse rounds to a multiple of 2⁻⁴¹. A product of three
// such numbers is no subnormal float32, on which some processors are a hundred times slower.
const coarse = 0x1p12

// Padded is the length of a single-precision row for n values: whole cache lines.
func Padded(n int) int { return (n + 15) &^ 15 }

// Narrow sets dst = by·x, for results of about 1: it rounds away what is under 2⁻⁴¹.
// dst has the Padded length, and its padding may become zero.
func Narrow(dst []float32, by float64, x []float64) {
	narrow(dst[:Padded(len(x))], by, x)
}

// Widen sets dst = by·x, or with add adds that to dst, which must not be empty. x has at least the Padded length.
func Widen(dst []float64, by float64, x []float32, add bool) {
	widen(dst, by, x[:Padded(len(dst))], add)
}

// Stage takes in a sample x in one pass. It copies x to kept, unless that is x, and adds
// x − center to first and its square to second. It stores (x − center)∘scale in row, as Narrow
// does, and returns the square of its length. A long x goes to kept past the caches.
func Stage(row []float32, kept, first, second, x, center, scale []float64) float64 {
	n := len(x)
	return stage(row[:Padded(n)], kept[:n], first[:n], second[:n], x, center[:n], scale[:n])
}
