package problem

import (
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
)

// Narrow samples fill few vector registers, so a pass over them is mostly
// overhead. Their second moments, taken along the batch, replace two passes.

func (p *pca) suitsSquare() bool {
	const mostFeaturesPerRow, leastSamples = 6, 4 * mostMeasured
	return !p.Plain && p.Dim < fewestStagedFeatures && p.Dim <= mostFeaturesPerRow*p.rows &&
		len(p.cost.samples) >= leastSamples && len(p.gaps.samples) == 0
}

// takeSquare takes the prepared batch's moments as a whole matrix.
func (p *pca) takeSquare() {
	const cached = 120 // samples whose transpose stays in the first-level cache, in rows an odd number of lines apart
	b, d, origin := &p.moments, p.Dim, p.origin(p.view(&p.batch))
	b.square, b.offset, p.gram = linalg.Resize(b.square, d*d), linalg.Resize(b.offset, d), linalg.Resize(p.gram, d*d)
	clear(b.square)
	for part := range slices.Chunk(p.cost.samples, cached) {
		p.coords = linalg.Resize(p.coords, d*len(part))
		transposeCentered(p.coords, part, origin)
		kernel.Gram(p.gram, p.coords, len(part))
		floats.AddScaled(b.square, 1/float64(len(p.cost.samples)), p.gram)
	}
	floats.Mul(floats.SubTo(b.offset, origin, p.center), p.inverse)
	p.cost.form = asSquare
}

// transposeCentered makes each sample, less the origin, a column of dst.
func transposeCentered(dst []float64, samples []Sample, origin []float64) {
	n, d, i := len(samples), len(origin), 0
	for ; i+4 <= n; i += 4 {
		s0, s1, s2, s3 := samples[i].Values[:d], samples[i+1].Values[:d], samples[i+2].Values[:d], samples[i+3].Values[:d]
		for j, c := range origin {
			four := (*[4]float64)(dst[j*n+i:])
			four[0], four[1], four[2], four[3] = s0[j]-c, s1[j]-c, s2[j]-c, s3[j]-c
		}
	}
	for ; i < n; i++ {
		for j, v := range samples[i].Values {
			dst[j*n+i] = v - origin[j]
		}
	}
}

// applySquare sets dst = V·C, whose columns are in the samples' units.
func (p *pca) applySquare(dst, x []float64) {
	p.useBasis(x)
	kernel.Product(dst, p.basis, p.moments.square, p.Dim)
}

// multiplySquare is multiplyBatch from the batch's moments.
func (p *pca) multiplySquare(product, x []float64) (ofMean float64) {
	p.applySquare(product, x)
	floats.Scale(float64(len(p.cost.samples)), product)
	kernel.Inner(p.small, x, p.moments.offset, p.Dim)
	return floats.Dot(p.small, p.small)
}
