package problem

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

// Score gives the residual Q and Hotelling's T² at the published rank, as
// package iterate defines them.
func (p *subspace) Score(dst []summary.Score, s, judge *summary.Summary, batch []Sample) {
	m, units := p.view(s), p.view(judge)
	origin, inverse := p.origin(m), p.inverseScale(units)
	if len(batch) > 0 && (batch[0].Indices == nil || p.name != completionName) {
		p.scoreComplete(dst, m, inverse, batch)
	} else {
		for i := range dst {
			dst[i].Loss = math.NaN()
		}
	}
	if p.selectGaps(batch, func(i int) float64 { return dst[i].Loss }); len(p.gappy) == 0 {
		return
	}
	noise := p.ridgesOfJudge(m, units, inverse)
	factor := p.standardizedFactor(m, p.Rank, inverse)
	for i, f := range p.regression.solve(fitting{basis: factor, center: origin, inverse: inverse, ridge: noise}, p.gappy) {
		loss := max(f.misfit, resolution*f.size) * float64(p.Dim) / float64(f.observed) // 0/0 if nothing is
		dst[p.gappyAt[i]] = summary.Score{Loss: loss, T2: floats.Dot(f.weights, f.weights)}
	}
}

// ridgesOfJudge returns the ridges under which m's components are shrunk as the
// judge's are. Otherwise the summary with the largest variances, being shrunk
// least, would fit samples with gaps best whatever its subspace.
func (p *subspace) ridgesOfJudge(m, judge moments, inverse []float64) []float64 {
	noise := p.noiseBeside(p.standardizedFactor(judge, p.Rank, inverse), judge, inverse)
	p.even = linalg.Resize(p.even, p.Rank)
	for j := range p.even {
		own := p.standardized(linalg.Row(m.factor, j, p.Dim), inverse)
		ratio := floats.Dot(own, own)
		judged := p.standardized(linalg.Row(judge.factor, j, p.Dim), inverse)
		ratio /= floats.Dot(judged, judged)
		if usable := ratio > 0 && ratio <= math.MaxFloat64; !usable {
			ratio = 1
		}
		p.even[j] = noise * ratio
	}
	return p.even
}

// resolution is the share of a sample's size below which a residual is rounding error.
const resolution = 1e-14

// selectGaps lists in gappy the samples for which a sum came out NaN, and their places in gappyAt.
func (p *subspace) selectGaps(batch []Sample, sum func(i int) float64) {
	p.gappy, p.gappyAt = p.gappy[:0], p.gappyAt[:0]
	for i := range batch {
		if math.IsNaN(sum(i)) {
			p.gappy, p.gappyAt = append(p.gappy, batch[i]), append(p.gappyAt, i)
		}
	}
}

// scoreComplete scores PCA's samples, or dense ones, and gives NaN for those with gaps.
func (p *subspace) scoreComplete(dst []summary.Score, m moments, inverse []float64, batch []Sample) {
	r, n, origin := p.Rank, len(batch), p.origin(m)
	rows := p.scoringRows(m, inverse)
	if p.Standardize {
		linalg.ScaleColumns(rows, rows, inverse)
	}
	p.coords = linalg.Resize(p.coords, (r+1)*n)
	totals := p.coords[r*n:]
	if anySparse(batch) {
		(&sparsePass{batch: batch, dim: p.Dim, basis: rows, coords: p.coords[:r*n]}).run()
		sparseDistances(totals, batch, origin, inverse)
	} else {
		values := p.valuesOf(batch)
		kernel.Project(p.coords, n, rows, values)
		kernel.Distances(totals, values, origin, inverse)
	}
	kernel.Inner(p.small, rows, origin, p.Dim)
	p.scoreCoords(dst, totals)
}

// scoringRows returns orthogonal rows for m's components, with their variances
// in sizes. They are its factor, or of length 1 when standardising.
func (p *subspace) scoringRows(m moments, inverse []float64) []float64 {
	r, d := p.Rank, p.Dim
	p.sizes, p.small = linalg.Resize(p.sizes, r), linalg.Resize(p.small, r)
	rows := p.standardizedFactor(m, r, inverse)
	for j := range r {
		p.sizes[j] = floats.Dot(linalg.Row(rows, j, d), linalg.Row(rows, j, d))
	}
	if p.Standardize { // in another summary's units the rows are no longer orthogonal
		linalg.Orthonormalize(rows, p.small, d)
	}
	return rows
}

// scoreCoords scores samples from their squared distances to the origin. The
// scoring rows' products with them are in coords, and with the origin in small.
func (p *subspace) scoreCoords(dst []summary.Score, totals []float64) {
	n := len(totals)
	clear(dst[:n])
	for j, variance := range p.sizes {
		if variance == 0 {
			continue
		}
		length, origin := 1.0, p.small[j]
		if !p.Standardize {
			length = math.Sqrt(variance)
		}
		toUnit, toDeviations := 1/length, 1/math.Sqrt(variance)
		for i, y := range p.coords[j*n:][:n] {
			y = (y - origin) * toUnit
			t := y * toDeviations
			dst[i].Loss += y * y // what is explained, for now
			dst[i].T2 += t * t
		}
	}
	for i, total := range totals {
		dst[i].Loss = max(total-dst[i].Loss, resolution*total)
	}
}

// Mismatch compares the total variances, or each feature's when standardising.
func (p *subspace) Mismatch(s, other *summary.Summary) float64 {
	apart := func(a, b float64) float64 {
		if a+b == 0 {
			return 0
		}
		relative := (a - b) / (a + b)
		return relative * relative
	}
	a, b := p.view(s), p.view(other)
	if !p.Standardize {
		return apart(floats.Sum(a.variance), floats.Sum(b.variance))
	}
	sum := 0.0
	for j := range a.variance {
		sum += apart(a.variance[j], b.variance[j])
	}
	return sum / float64(p.Dim)
}
