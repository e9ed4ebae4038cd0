package linalg

// Invert replaces the n×n matrix a by its inverse, by Gauss–Jordan elimination. It does not pivot, so
// it is for a matrix that is close to positive definite. A singular one leaves values that are not finite.
func Invert(a []float64, n int) {
	for k := range n {
		pivot := Row(a, k, n)
		scale := 1 / pivot[k]
		pivot[k] = 1
		for j := range pivot {
			pivot[j] *= scale
		}
		for i := range n {
			if i == k {
				continue
			}
			row := Row(a, i, n)[:len(pivot)]
			factor := row[k]
			row[k] = 0
			for j, v := range pivot {
				row[j] -= factor * v
			}
		}
	}
}
