package kernel

// These work on a square block of a matrix, of as many rows as u has values, which begin stride apart.

// MixRows sets dst = uᵀ·A.
func MixRows(dst, u, a []float64, stride int) {
	mixRows(dst[:len(u)], u, block(a, stride, len(u)), stride)
}

// SubtractOuter subtracts u·vᵀ from A, and with mirrored v·uᵀ as well.
func SubtractOuter(a []float64, stride int, u, v []float64, mirrored bool) {
	subtractOuter(block(a, stride, len(u)), stride, u, v[:len(u)], mirrored)
}

func block(a []float64, stride, n int) []float64 { return a[:(n-1)*stride+n] }
