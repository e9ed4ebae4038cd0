package kernel

// CopySquares copies x, which must not be empty, to dst and returns ‖x‖². dst may be x.
func CopySquares(dst, x []float64) float64 {
	return copySquares(dst[:len(x)], x)
}

// Distance returns ‖(x − center)∘scale‖², for x not empty.
func Distance(x, center, scale []float64) float64 {
	return distance(x, center[:len(x)], scale[:len(x)])
}

// Moments returns Distance, and adds x − center to first and its square to second.
func Moments(first, second, x, center, scale []float64) float64 {
	n := len(x)
	return moments(first[:n], second[:n], x, center[:n], scale[:n])
}
