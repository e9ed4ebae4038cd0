package merge

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/online/internal/memory"
	"github.com/streamopt/streamopt/problem"
)

// A tangentSpace gives each summary a vector: its pull on a reference model.
// The pull of a mixture is the same mixture of the pulls, so memories can be
// compared without merging anything.
type tangentSpace struct {
	problem   memory.Problem
	reference summary.Estimate
	size      int
	known     map[*summary.Summary][]float64
	// whiten is L⁻¹ of a reference matrix L·Lᵀ.
	whiten []float64
	eigen  linalg.Eigen
}

func newTangentSpace(p memory.Problem, reference *summary.Summary) *tangentSpace {
	t := &tangentSpace{problem: p, known: map[*summary.Summary][]float64{}}
	p.Estimate(&t.reference, reference)
	t.size = len(t.reference.Matrix) + len(t.reference.Mean) + len(t.reference.Components)
	if len(t.reference.Matrix) > 0 {
		t.whiten = make([]float64, t.size)
		linalg.Whiten(make([]float64, t.size), t.whiten, t.reference.Matrix, p.Shape().Dim)
	}
	return t
}

func (t *tangentSpace) pull(of term) []float64 {
	if pull, found := t.known[of.summary]; found {
		return pull
	}
	pull, ofMatrices := make([]float64, t.size), len(t.reference.Matrix) > 0
	switch {
	case ofMatrices && of.samples != nil:
		for _, s := range of.samples {
			floats.AddScaled(pull, 1/float64(len(of.samples)), t.logarithm(s.Values))
		}
	case ofMatrices:
		var e summary.Estimate
		t.problem.Estimate(&e, of.summary)
		pull = t.logarithm(e.Matrix)
	case of.samples != nil:
		shift, rows := t.spreadOfSamples(of.samples)
		t.pullOnSubspace(pull, shift, rows)
	default:
		shift, rows := t.spreadOf(of.summary)
		t.pullOnSubspace(pull, shift, rows)
	}
	if !linalg.Finite(pull...) {
		clear(pull)
	}
	t.known[of.summary] = pull
	return pull
}

// logarithm returns that of a matrix whitened by the reference.
func (t *tangentSpace) logarithm(matrix []float64) []float64 {
	order, result := t.problem.Shape().Dim, make([]float64, t.size)
	linalg.Congruence(result, t.whiten, matrix, make([]float64, t.size), order)
	t.eigen.Decompose(result, order)
	t.eigen.Apply(result, math.Log)
	return result
}

// spreadOf returns a summary's mean, and rows F such that FᵀF is its second
// moment, both about the reference's mean and in its units.
func (t *tangentSpace) spreadOf(s *summary.Summary) (shift, rows []float64) {
	var e summary.Estimate
	t.problem.Estimate(&e, s)
	shift = floats.SubTo(e.Mean, e.Mean, t.reference.Mean)
	floats.Div(shift, t.reference.Scale)
	floats.Div(e.Scale, t.reference.Scale)
	linalg.ScaleColumns(e.Components, e.Components, e.Scale)
	for j, variance := range e.Variance {
		floats.Scale(math.Sqrt(variance), linalg.Row(e.Components, j, len(shift)))
	}
	return shift, append(e.Components, shift...)
}

// spreadOfSamples is spreadOf for samples.
func (t *tangentSpace) spreadOfSamples(samples []problem.Sample) (shift, rows []float64) {
	dim, n := len(t.reference.Mean), float64(len(samples))
	shift, rows = make([]float64, dim), make([]float64, len(samples)*dim)
	for i, s := range samples {
		t.standardize(linalg.Row(rows, i, dim), s)
		floats.AddScaled(shift, 1/n, linalg.Row(rows, i, dim))
	}
	floats.Scale(1/math.Sqrt(n), rows)
	return shift, rows
}

// standardize sets dst, which is zero, to a sample in the reference's units.
// One with gaps becomes its fit by the reference, plus its residuals enlarged
// to make up for the missing ones.
func (t *tangentSpace) standardize(dst []float64, s problem.Sample) {
	ref := &t.reference
	if knownValues(t.problem.Shape(), s) > len(s.Values) {
		dense := make([]float64, len(dst))
		for i, j := range s.Indices {
			dense[j] = s.Values[i]
		}
		s = problem.Sample{Values: dense}
	}
	observed := make([]int, 0, len(s.Values))
	for j, v := range s.Values {
		if s.Indices != nil {
			j = int(s.Indices[j])
		}
		if !math.IsNaN(v) {
			observed, dst[j] = append(observed, j), (v-ref.Mean[j])/ref.Scale[j]
		}
	}
	dim, rank := len(dst), len(ref.Variance)
	if len(observed) == dim || len(observed) == 0 {
		return
	}
	loadings, gram, weights := make([]float64, rank*len(observed)), make([]float64, rank*rank), make([]float64, rank)
	for k := range rank {
		for i, j := range observed {
			loadings[k*len(observed)+i] = ref.Components[k*dim+j]
		}
	}
	kernel.Gram(gram, loadings, len(observed))
	for k, variance := range ref.Variance {
		gram[k*rank+k] += linalg.FiniteOrZero(ref.NoiseVariance / variance)
	}
	kernel.Inner(weights, ref.Components, dst, dim)
	linalg.FactorGram(gram, rank)
	linalg.SolveGram(gram, weights)
	values := slices.Clone(dst)
	kernel.Product(dst, weights, ref.Components, dim)
	for _, j := range observed {
		dst[j] += (values[j] - dst[j]) * float64(dim) / float64(len(observed))
	}
}

// pullOnSubspace sets dst to the part outside the reference's components U, of
// variances Λ, of the shift and of Λ^(−½)·U·FᵀF. Its squared length is the
// residual that the reference would lose by following it.
func (t *tangentSpace) pullOnSubspace(dst, shift, rows []float64) {
	ref := &t.reference
	dim, rank, n := len(shift), len(ref.Variance), len(rows)/len(shift)
	along := make([]float64, rank*n)
	kernel.Inner(along, ref.Components, rows, dim)
	for j, variance := range ref.Variance {
		floats.Scale(linalg.FiniteOrZero(1/math.Sqrt(variance)), linalg.Row(along, j, n))
	}
	copy(dst, shift)
	kernel.Product(dst[dim:], along, rows, dim)

	inside := make([]float64, (rank+1)*rank)
	kernel.Inner(inside, dst, ref.Components, dim)
	floats.Scale(-1, inside)
	kernel.AddProduct(dst, inside, ref.Components, dim)
}
