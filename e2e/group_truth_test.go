package e2e

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/iterate"
)

const fleetDim, fleetRank, fleetOrder = 40, 5, 4

// A fleet holds each partition's samples. Every partition is another device.
type fleet [][][]float64

// vectorFleet gives each device its own mean and three directions of its own.
func vectorFleet(sizes []int) fleet {
	f := make(fleet, len(sizes))
	for p, size := range sizes {
		f[p] = synth.NewDrift(fleetDim, 3, uint64(p+1)).Take(size)
		mean := synth.Gaussian(synth.NewRand(uint64(100+p)), fleetDim)
		for _, sample := range f[p] {
			floats.AddScaled(sample, 0.7, mean)
		}
	}
	return f
}

// matrixFleet gives each device's covariance matrices another gain on each channel.
func matrixFleet(sizes []int) fleet {
	f := make(fleet, len(sizes))
	for p, size := range sizes {
		f[p] = synth.Matrices(size, fleetOrder, 10, uint64(p+1))
		gain := synth.Gaussian(synth.NewRand(uint64(100+p)), fleetOrder)
		for _, sample := range f[p] {
			for i := range sample {
				sample[i] *= math.Exp(0.4 * (gain[i/fleetOrder] + gain[i%fleetOrder]))
			}
		}
	}
	return f
}

// records writes the samples as JSON arrays, with a share of the values missing.
func (f fleet) records(missing float64) [][]string {
	rng, all := synth.NewRand(7), make([][]string, len(f))
	for p, samples := range f {
		for _, sample := range samples {
			cells := make([]string, len(sample))
			for i, value := range sample {
				if cells[i] = strconv.FormatFloat(value, 'g', 9, 64); rng.Float64() < missing {
					cells[i] = "null"
				}
			}
			all[p] = append(all[p], "["+strings.Join(cells, ",")+"]")
		}
	}
	return all
}

// missedVariance is the share of what exact PCA of the pooled samples explains
// that the iterate's components do not.
func (f fleet) missedVariance(t *testing.T, it *iterate.Iterate) float64 {
	pooled := slices.Concat(f...)
	var covariance mat.SymDense
	stat.CovarianceMatrix(&covariance, mat.NewDense(len(pooled), fleetDim, slices.Concat(pooled...)), nil)
	values, _ := decompose(t, &covariance)
	explained := 0.0
	for _, component := range it.Components {
		u := mat.NewVecDense(fleetDim, component)
		explained += mat.Inner(u, &covariance, u)
	}
	if told := floats.Sum(it.ExplainedVariance); it.Problem == iterate.PCA && math.Abs(told/explained-1) > 0.005 {
		t.Errorf("the components explain a variance of %.4g, and the iterate says %.4g", explained, told)
	}
	return 1 - explained/floats.Sum(values[fleetDim-len(it.Components):])
}

// excessSpread bounds how much larger the pooled matrices' mean squared distance
// is from the iterate than from their exact Karcher mean, as a share of it. The
// cost is strongly convex, so the excess is at most the squared mean logarithm.
func (f fleet) excessSpread(t *testing.T, it *iterate.Iterate) float64 {
	whiten := applyTo(t, mat.NewDense(fleetOrder, fleetOrder, slices.Concat(it.Matrix...)), func(v float64) float64 { return 1 / math.Sqrt(v) })
	pooled, sum, spread := slices.Concat(f...), mat.NewDense(fleetOrder, fleetOrder, nil), 0.0
	for _, sample := range pooled {
		var white mat.Dense
		white.Product(whiten, mat.NewDense(fleetOrder, fleetOrder, sample), whiten)
		logarithm := applyTo(t, &white, math.Log)
		sum.Add(sum, logarithm)
		spread += math.Pow(mat.Norm(logarithm, 2), 2)
	}
	return math.Pow(mat.Norm(sum, 2), 2) / float64(len(pooled)) / spread
}

// decompose returns the eigenvalues in increasing order, and the vectors.
func decompose(t *testing.T, m mat.Symmetric) ([]float64, *mat.Dense) {
	var eigen mat.EigenSym
	if !eigen.Factorize(m, true) {
		t.Fatal("no eigendecomposition")
	}
	var vectors mat.Dense
	eigen.VectorsTo(&vectors)
	return eigen.Values(nil), &vectors
}

// applyTo applies a function to a symmetric matrix's eigenvalues.
func applyTo(t *testing.T, m *mat.Dense, function func(float64) float64) *mat.Dense {
	values, vectors := decompose(t, mat.NewSymDense(fleetOrder, m.RawMatrix().Data))
	for i, value := range values {
		values[i] = function(value)
	}
	var result mat.Dense
	result.Product(vectors, mat.NewDiagDense(fleetOrder, values), vectors.T())
	return &result
}
