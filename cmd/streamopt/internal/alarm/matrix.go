package alarm

import "math"

// matrixFeatures describes an n×n covariance matrix by the logarithms of its
// variances, followed by Fisher's transform of its correlations. Both are close
// to Gaussian, and a channel's unit only shifts its own logarithm.
func matrixFeatures(features, matrix []float64, n int) {
	// These keep a dead channel, and two that are the same, finite.
	const smallestVariance, largestCorrelation = 1e-150, 1 - 1e-9
	next := n
	for i := range n {
		variance := max(matrix[i*n+i], smallestVariance)
		features[i] = math.Log(variance)
		for k := range i {
			correlation := matrix[i*n+k] / math.Sqrt(variance*max(matrix[k*n+k], smallestVariance))
			features[next] = math.Atanh(min(max(correlation, -largestCorrelation), largestCorrelation))
			next++
		}
	}
}

// partsOfChannels splits the blame of each correlation between its two channels,
// and returns the first n parts, which then hold it all.
func partsOfChannels(parts []float64, n int) []float64 {
	next := n
	for i := range n {
		for k := range i {
			parts[i] += parts[next] / 2
			parts[k] += parts[next] / 2
			next++
		}
	}
	return parts[:n]
}

// varianceOf undoes matrixFeatures for one of the first n.
func varianceOf(feature float64) float64 { return min(math.Exp(feature), math.MaxFloat64) }
