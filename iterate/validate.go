package iterate

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// roundingTolerance admits components and matrices that went through float32.
const roundingTolerance = 1e-5

// Validate reports the first way in which the iterate breaks the message's
// rules: its version, the shapes of its arrays, finite numbers, orthonormal
// components and a symmetric matrix.
func (it *Iterate) Validate() error {
	if err := checkSchema(it.Schema); err != nil {
		return err
	}
	for _, check := range []func() error{it.checkShape, it.checkNumbers, it.checkGeometry} {
		if err := check(); err != nil {
			return fmt.Errorf("invalid iterate: %w", err)
		}
	}
	return nil
}

func checkSchema(schema string) error {
	switch schema {
	case Schema:
		return nil
	case "":
		return errors.New(`not an iterate: it has no "schema" field`)
	default:
		return fmt.Errorf("the message has schema %.64q, and this version reads %q", schema, Schema)
	}
}

// checkShape is cheap enough to guard every method that indexes the arrays.
func (it *Iterate) checkShape() error {
	if it.Dim < 1 {
		return fmt.Errorf("dim is %d", it.Dim)
	}
	switch it.Problem {
	case PCA, Completion:
		if it.Rank < 1 || it.Rank > it.Dim {
			return fmt.Errorf("rank is %d and dim is %d", it.Rank, it.Dim)
		}
		return cmp.Or(
			checkRows("components", it.Components, it.Rank, it.Dim),
			checkLength("explained_variance", len(it.ExplainedVariance), it.Rank),
			checkLength("explained_variance_ratio", len(it.ExplainedVarianceRatio), it.Rank, 0),
			checkLength("component_half_lives", len(it.ComponentHalfLives), it.Rank, 0),
			checkLength("mean", len(it.Mean), it.Dim),
			checkLength("scale", len(it.Scale), it.Dim, 0),
			checkLength("features", len(it.Features), it.Dim, 0),
		)
	case Karcher:
		return cmp.Or(
			checkRows("matrix", it.Matrix, it.Dim, it.Dim),
			checkLength("features", len(it.Features), it.Dim, it.Dim*it.Dim, 0),
		)
	default:
		return fmt.Errorf("problem is %.64q, not pca, completion or karcher", it.Problem)
	}
}

func checkLength(field string, length int, allowed ...int) error {
	if slices.Contains(allowed, length) {
		return nil
	}
	return fmt.Errorf("%s has %d values, not %d", field, length, allowed[0])
}

func checkRows(field string, rows [][]float64, count, width int) error {
	if len(rows) != count {
		return fmt.Errorf("%s has %d rows, not %d", field, len(rows), count)
	}
	for i, row := range rows {
		if len(row) != width {
			return fmt.Errorf("row %d of %s has %d values, not %d", i, field, len(row), width)
		}
	}
	return nil
}

func (it *Iterate) checkNumbers() error {
	const most, leastPositive = math.MaxFloat64, math.SmallestNonzeroFloat64
	var limits Limits
	if it.Limits != nil {
		limits = *it.Limits
	}
	if it.CovarianceWindow < 0 || it.CovarianceWindow == 1 {
		return fmt.Errorf("covariance_window is %d", it.CovarianceWindow)
	}
	return cmp.Or(
		checkRange("mean", -most, most, it.Mean...),
		checkRange("scale", leastPositive, most, it.Scale...),
		checkFinite("components", it.Components),
		checkFinite("matrix", it.Matrix),
		checkRange("explained_variance", 0, most, it.ExplainedVariance...),
		checkRange("explained_variance_ratio", 0, most, it.ExplainedVarianceRatio...),
		checkRange("spectrum", 0, most, it.Spectrum...),
		checkRange("mean_half_life", 0, most, it.MeanHalfLife),
		checkRange("component_half_lives", 0, most, it.ComponentHalfLives...),
		checkRange("noise_variance", 0, most, it.NoiseVariance),
		checkRange("shrinkage", 0, 1, it.Shrinkage),
		checkRange("grad_norm", 0, most, it.GradNorm),
		checkRange("loss", -most, most, it.Loss),
		checkRange("movement", 0, most, it.Movement),
		checkRange("limits", 0, most, limits.FalseAlarmRate, limits.Residual, limits.ResidualMean, limits.ResidualStd, limits.T2),
	)
}

func checkFinite(field string, rows [][]float64) error {
	for _, row := range rows {
		if err := checkRange(field, -math.MaxFloat64, math.MaxFloat64, row...); err != nil {
			return err
		}
	}
	return nil
}

func checkRange(field string, low, high float64, values ...float64) error {
	for _, x := range values {
		if math.IsNaN(x) || x < low || x > high {
			return fmt.Errorf("%s holds %g", field, x)
		}
	}
	return nil
}

func (it *Iterate) checkGeometry() error {
	if it.Problem == Karcher {
		return checkSymmetric(it.Matrix)
	}
	for i, row := range it.Components {
		if norm := math.Sqrt(floats.Dot(row, row)); math.Abs(norm-1) > roundingTolerance {
			return fmt.Errorf("component %d has length %g, not 1", i, norm)
		}
		for j, earlier := range it.Components[:i] {
			if math.Abs(floats.Dot(row, earlier)) > roundingTolerance {
				return fmt.Errorf("components %d and %d are not orthogonal", j, i)
			}
		}
	}
	return nil
}

func checkSymmetric(matrix [][]float64) error {
	for i, row := range matrix {
		if row[i] <= 0 {
			return fmt.Errorf("the matrix is not positive definite: entry (%d, %d) is %g", i, i, row[i])
		}
		for j := range i {
			if math.Abs(row[j]-matrix[j][i]) > roundingTolerance*math.Sqrt(row[i])*math.Sqrt(matrix[j][j]) {
				return fmt.Errorf("the matrix is not symmetric: entry (%d, %d) is %g and entry (%d, %d) is %g",
					i, j, row[j], j, i, matrix[j][i])
			}
		}
	}
	return nil
}
