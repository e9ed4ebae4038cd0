package iterate

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/lapack/lapack64"
)

// The bounds on the ridge keep the normal equations solvable when there is no
// noise, and when a component has no variance.
const (
	minRidge = 1e-12
	maxRidge = 1e100
)

var errOverflow = errors.New("the sample is so large that its square overflows")

// Project returns the Rank coordinates of a sample of Dim values, in which NaN
// marks a missing one. For a complete sample that is scikit-learn's transform.
func (it *Iterate) Project(sample []float64) ([]float64, error) {
	seen, err := it.observe(sample)
	if err != nil {
		return nil, err
	}
	return it.coordinates(seen)
}

// Reconstruct returns the point of the subspace that has the given
// coordinates, in the units of the samples.
func (it *Iterate) Reconstruct(coordinates []float64) ([]float64, error) {
	if err := it.checkSubspace(); err != nil {
		return nil, err
	}
	if err := checkLength("the vector of coordinates", len(coordinates), it.Rank); err != nil {
		return nil, err
	}
	point := it.combine(coordinates)
	if len(it.Scale) > 0 {
		floats.Mul(point, it.Scale)
	}
	floats.Add(point, it.Mean)
	return point, nil
}

func (it *Iterate) combine(weights []float64) []float64 {
	sum := make([]float64, it.Dim)
	for j, component := range it.Components {
		floats.AddScaled(sum, weights[j], component)
	}
	return sum
}

// Fill returns a copy of the sample in which each NaN is replaced by the value
// that the other entries make most likely.
func (it *Iterate) Fill(sample []float64) ([]float64, error) {
	coordinates, err := it.Project(sample)
	if err != nil {
		return nil, err
	}
	filled, err := it.Reconstruct(coordinates)
	if err != nil {
		return nil, err
	}
	for i, x := range sample {
		if !math.IsNaN(x) {
			filled[i] = x
		}
	}
	return filled, nil
}

// Dense turns a sparse sample into the form that the other methods take. The
// indices start at 0 and increase. An absent entry is zero for PCA and missing
// for Completion, as it is to the daemon.
func (it *Iterate) Dense(indices []int32, values []float64) ([]float64, error) {
	if err := it.checkSubspace(); err != nil {
		return nil, err
	}
	if len(indices) != len(values) {
		return nil, fmt.Errorf("the sample has %d indices and %d values", len(indices), len(values))
	}
	sample := make([]float64, it.Dim)
	if it.Problem == Completion {
		floats.AddConst(math.NaN(), sample)
	}
	for k, i := range indices {
		if i < 0 || int(i) >= it.Dim {
			return nil, fmt.Errorf("index %d is outside 0 to %d", i, it.Dim-1)
		}
		if k > 0 && i <= indices[k-1] {
			return nil, fmt.Errorf("indices must increase, and %d follows %d", i, indices[k-1])
		}
		sample[i] = values[k]
	}
	return sample, nil
}

func (it *Iterate) checkSubspace() error {
	if it.Problem == Karcher {
		return errors.New("a karcher iterate holds a matrix, not a subspace")
	}
	return it.checkShape()
}

// observation is a centred and scaled sample. Missing entries of z are zero,
// so that they drop out of products.
type observation struct {
	z       []float64
	indices []int
}

func (it *Iterate) observe(sample []float64) (observation, error) {
	if err := cmp.Or(it.checkSubspace(), checkLength("the sample", len(sample), it.Dim)); err != nil {
		return observation{}, err
	}
	seen := observation{make([]float64, it.Dim), make([]int, 0, it.Dim)}
	for i, x := range sample {
		if math.IsNaN(x) {
			continue
		}
		if math.IsInf(x, 0) {
			return observation{}, fmt.Errorf("the value at index %d is infinite", i)
		}
		seen.z[i] = x - it.Mean[i]
		if len(it.Scale) > 0 {
			seen.z[i] /= it.Scale[i]
		}
		seen.indices = append(seen.indices, i)
	}
	if math.IsInf(floats.Dot(seen.z, seen.z), 0) {
		return observation{}, errOverflow
	}
	return seen, nil
}

// coordinates solves the problem stated on Limits.
func (it *Iterate) coordinates(seen observation) ([]float64, error) {
	w := make([]float64, it.Rank)
	for j, component := range it.Components {
		w[j] = floats.Dot(component, seen.z)
	}
	if len(seen.indices) == it.Dim {
		return w, nil
	}
	factor, ok := lapack64.Potrf(it.normalMatrix(seen.indices))
	if !ok {
		return nil, errors.New("the observed values do not determine the coordinates")
	}
	lapack64.Potrs(factor, blas64.General{Rows: it.Rank, Cols: 1, Stride: 1, Data: w})
	return w, nil
}

func (it *Iterate) normalMatrix(observed []int) blas64.Symmetric {
	r := it.Rank
	normal := blas64.Symmetric{Uplo: blas.Lower, N: r, Stride: r, Data: make([]float64, r*r)}
	for j, component := range it.Components {
		for k, other := range it.Components[:j+1] {
			for _, i := range observed {
				normal.Data[j*r+k] += component[i] * other[i]
			}
		}
		ridge := maxRidge
		if variance := it.ExplainedVariance[j]; variance > 0 {
			ridge = min(max(it.NoiseVariance/variance, minRidge), maxRidge)
		}
		normal.Data[j*r+j] += ridge
	}
	return normal
}
