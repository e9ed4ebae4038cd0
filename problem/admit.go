package problem

import (
	"errors"
	"fmt"
	"math"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
)

const maxMagnitude = 1e60

// The causes for which a built-in problem refuses a sample. Test with errors.Is.
var (
	// ErrShape is a wrong length, or an index out of range or order.
	ErrShape = errors.New("wrong shape")
	// ErrValue is a value that is infinite or too large, or missing where none may be.
	ErrValue = errors.New("unusable value")
	// ErrMatrix is a matrix that is not symmetric or not positive definite.
	ErrMatrix = errors.New("unusable matrix")
)

func checkShape(s Sample, width int) error {
	if s.Indices == nil {
		if len(s.Values) != width {
			return fmt.Errorf("%w: %d values, but the model has %d", ErrShape, len(s.Values), width)
		}
		return nil
	}
	if len(s.Indices) != len(s.Values) {
		return fmt.Errorf("%w: %d indices for %d values", ErrShape, len(s.Indices), len(s.Values))
	}
	for i, index := range s.Indices {
		if index < 0 || int(index) >= width {
			return fmt.Errorf("%w: index %d, but the model's run from 0 to %d", ErrShape, index, width-1)
		}
		if i > 0 && index <= s.Indices[i-1] {
			return fmt.Errorf("%w: index %d follows %d, but indices must increase", ErrShape, index, s.Indices[i-1])
		}
	}
	return nil
}

// checkValues returns the number of missing values.
func checkValues(values []float64) (missing int, err error) {
	for i := 0; ; i++ {
		if i = kernel.NextOutside(values, i, maxMagnitude); i == len(values) {
			return missing, nil
		}
		switch v := values[i]; {
		case math.IsNaN(v):
			missing++
		case math.IsInf(v, 0):
			return 0, fmt.Errorf("%w: value %d is infinite", ErrValue, i+1)
		default:
			return 0, fmt.Errorf("%w: value %d is %g, beyond the limit of ±%g", ErrValue, i+1, v, maxMagnitude)
		}
	}
}

func wellFormed(s Sample, width int) bool {
	_, err := checkValues(s.Values)
	return err == nil && checkShape(s, width) == nil
}

// admitDense copies s to dst as width values, and returns how many are missing.
func admitDense(dst *Sample, s Sample, width int) (missing int, err error) {
	if s.Indices != nil || len(s.Values) != width {
		if err := checkShape(s, width); err != nil {
			return 0, err
		}
	}
	dst.Values, dst.Indices = linalg.Resize(dst.Values, width), nil
	if s.Indices != nil {
		clear(dst.Values)
		for i, index := range s.Indices {
			dst.Values[index] = s.Values[i]
		}
	} else if kernel.CopySquares(dst.Values, s.Values) <= maxMagnitude*maxMagnitude {
		return 0, nil
	}
	return checkValues(dst.Values)
}

// admitSparse copies the observed entries of s to dst.
func admitSparse(dst *Sample, s Sample, width int) error {
	if err := checkShape(s, width); err != nil {
		return err
	}
	// Indices must not be nil, even for a sample without values.
	values, indices := linalg.Resize(dst.Values, len(s.Values)+1), linalg.Resize(dst.Indices, len(s.Values)+1)
	n := kernel.Compress(values, indices, s.Values)
	for i := 0; s.Indices != nil && i < n; i++ {
		indices[i] = s.Indices[indices[i]]
	}
	dst.Values, dst.Indices = values[:n], indices[:n]
	if n > 0 && kernel.CopySquares(dst.Values, dst.Values) > maxMagnitude*maxMagnitude {
		_, err := checkValues(s.Values)
		return err
	}
	return nil
}

// index returns the feature of value i.
func (s Sample) index(i int) int32 {
	if s.Indices == nil {
		return int32(i)
	}
	return s.Indices[i]
}
