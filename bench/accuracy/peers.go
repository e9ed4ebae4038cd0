package main

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/synth"
)

var halfLives = []float64{50, 150, 500, 1500, 5000, math.Inf(1)}

// exact keeps the whole covariance, discounted once a hop.
type exact struct {
	rank         int
	keep, weight float64
	first        *mat.VecDense
	second       *mat.SymDense
}

func exactPCA() (tunings []tuning) {
	for _, halfLife := range halfLives {
		tunings = append(tunings, func(dim, rank int) estimator {
			return &exact{rank: rank, keep: math.Exp2(-hop / halfLife), first: mat.NewVecDense(dim, nil), second: mat.NewSymDense(dim, nil)}
		})
	}
	return tunings
}

func (e *exact) learn(rows [][]float64) {
	e.weight = e.keep*e.weight + float64(len(rows))
	e.first.ScaleVec(e.keep, e.first)
	e.second.ScaleSym(e.keep, e.second)
	for _, row := range rows {
		x := mat.NewVecDense(len(row), row)
		e.first.AddVec(e.first, x)
		e.second.SymRankOne(e.second, 1, x)
	}
}

func (e *exact) estimate() (mean []float64, components [][]float64) {
	scatter := mat.NewSymDense(e.first.Len(), nil)
	scatter.SymRankOne(e.second, -1/e.weight, e.first)
	var eigen mat.EigenSym
	var vectors mat.Dense
	eigen.Factorize(scatter, true)
	eigen.VectorsTo(&vectors)
	for j := range e.rank {
		components = append(components, mat.Col(nil, e.first.Len()-1-j, &vectors))
	}
	return floats.ScaleTo(make([]float64, e.first.Len()), 1/e.weight, e.first.RawVector().Data), components
}

// incremental is what Oja's rule and CCIPCA share: a running mean, and an update for each centred sample.
type incremental struct {
	dim         int
	count       float64
	mean, basis []float64
	// rate is the weight of sample n in the mean.
	rate   func(n float64) float64
	update func(basis, centered []float64, n float64)
}

func newIncremental(dim, rank int, rate func(float64) float64, update func(basis, centered []float64, n float64)) *incremental {
	return &incremental{dim: dim, mean: make([]float64, dim), basis: synth.Basis(synth.NewRand(1000), dim, rank), rate: rate, update: update}
}

func (e *incremental) learn(rows [][]float64) {
	centered := make([]float64, e.dim)
	for _, row := range rows {
		e.count++
		floats.AddScaled(e.mean, e.rate(e.count), floats.SubTo(centered, row, e.mean))
		e.update(e.basis, floats.SubTo(centered, row, e.mean), e.count)
	}
}

func (e *incremental) estimate() (mean []float64, components [][]float64) {
	basis := slices.Clone(e.basis)
	linalg.Basis(basis, make([]float64, len(basis)/e.dim), e.dim)
	return e.mean, synth.Rows(basis, e.dim)
}

// oja tries constant steps, and steps that decay as 1/n, in units of the mean squared sample.
func oja() (tunings []tuning) {
	var rates []func(float64) float64
	for step := 1e-3; step < 2; step *= 2 {
		rates = append(rates, func(n float64) float64 { return max(step, 1/n) }, func(n float64) float64 { return min(1, 1e4*step/n) })
	}
	for _, rate := range rates {
		tunings = append(tunings, func(dim, rank int) estimator {
			size, scratch := 0.0, make([]float64, rank)
			meanRate := func(n float64) float64 { return max(rate(n)/10, 1/n) }
			return newIncremental(dim, rank, meanRate, func(basis, x []float64, n float64) {
				size += (floats.Dot(x, x) - size) / n
				for _, row := range synth.Rows(basis, dim) {
					floats.AddScaled(row, rate(n)*floats.Dot(row, x)/max(size, 1e-300), x)
				}
				linalg.Basis(basis, scratch, dim)
			})
		})
	}
	return tunings
}

// ccipca is Weng, Zhang and Hwang's method, with their amnesic average or a constant forgetting rate.
func ccipca() (tunings []tuning) {
	for _, halfLife := range halfLives {
		for _, amnesia := range []float64{0, 2} {
			rate := func(n float64) float64 { return min(max((1+amnesia)/n, math.Ln2/halfLife), max(1/n, 0.5)) }
			tunings = append(tunings, func(dim, rank int) estimator {
				return newIncremental(dim, rank, rate, func(basis, x []float64, n float64) {
					for _, v := range synth.Rows(basis, dim) {
						along := floats.Dot(x, v) / floats.Norm(v, 2)
						floats.Scale(1-rate(n+1), v)
						floats.AddScaled(v, rate(n+1)*along, x)
						floats.AddScaled(x, -floats.Dot(x, v)/floats.Dot(v, v), v)
					}
				})
			})
		}
	}
	return tunings
}
