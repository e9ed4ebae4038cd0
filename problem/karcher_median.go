package problem

import "math"

// The geometric median minimises the mean distance, where the Karcher mean
// minimises the mean of its square. Its gradient is the mean's with each matrix
// weighted by 1/(2·distance), so none pulls harder for being further away, and
// a step of 1/L is Weiszfeld's (Fletcher, Venkatasubramanian and Joshi, 2009).

// medianSmoothing rounds off the distance's cusp at a matrix, whose weight would be
// infinite. A median that lies on a matrix is found to about this distance.
const medianSmoothing = 1e-6

// Median returns the geometric median of the same matrices.
func (p *karcher) Median() Problem {
	median := newKarcher(p.KarcherOptions)
	median.median = true
	return median
}

func smoothDistance(squared float64) float64 {
	return math.Sqrt(squared + medianSmoothing*medianSmoothing)
}

func medianWeight(squaredDistance float64) float64 { return 0.5 / smoothDistance(squaredDistance) }

// costOf returns a matrix's cost, and its derivative by the squared distance.
func (p *karcher) costOf(squaredDistance float64) (cost, weight float64) {
	if p.median {
		return smoothDistance(squaredDistance), medianWeight(squaredDistance)
	}
	return squaredDistance, 1
}

// convexity bounds the curvature from below. A distance has none along the way to its matrix.
func (p *karcher) convexity() float64 {
	if p.median {
		return 0
	}
	return 2
}
