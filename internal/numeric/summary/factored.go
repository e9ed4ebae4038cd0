package summary

// Factored is a problem whose summaries are a mean and a factor of the covariance,
// so that a memory can work on the mean and on each component apart.
type Factored interface {
	// Parts returns a view of s, which is good until the problem is next used.
	Parts(s *Summary) Parts
	// Redirect sets dst to s with another mean and other components: orthonormal
	// rows in standardised units, which take the variances of those of s in order.
	Redirect(dst, s *Summary, mean, components []float64)
}

// Parts is what a summary is made of.
type Parts struct {
	// Mean, and the rows of the Factor F in C ≈ FᵀF, are in the samples' units.
	Mean, Factor []float64
	// Inverse holds the factors that standardise the features.
	Inverse []float64
}
