package kernel

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"gonum.org/v1/gonum/mat"
)

// A contender is one way to make the gradient's two products.
type contender struct {
	name string
	pass func()
	best time.Duration
}

// BenchmarkGradient reports how many times as fast the fused pass is as two gonum products
// on a basis stored as rows, which is gonum's faster layout. The contenders take short turns
// and each counts with its best, so that a busy host is as hard on one as on another.
func BenchmarkGradient(b *testing.B) {
	const m = 64
	best := active
	defer func() { active = best }()
	for _, shape := range [][2]int{{10, 5}, {22, 5}, {64, 5}, {200, 5}, {784, 5}, {5000, 5}, {200, 1}, {200, 16}, {200, 64}} {
		n, k := shape[0], shape[1]
		b.Run(fmt.Sprintf("d=%d/r=%d", n, k), func(b *testing.B) {
			all, passes := contenders(best, n, k, m), 1+20000/(n*k)
			for b.Loop() {
				for i := range all {
					c := &all[i]
					c.pass() // brings its data into cache
					start := time.Now()
					for range passes {
						c.pass()
					}
					c.best = min(c.best, time.Since(start))
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(m*passes)/all[0].best.Seconds(), "gonum-samples/s")
			for _, c := range all[1:] {
				b.ReportMetric(all[0].best.Seconds()/c.best.Seconds(), "x-"+c.name)
			}
		})
	}
}

// contenders work on m samples of n values and a basis of k rows. The first is gonum.
func contenders(best instructionSet, n, k, m int) (all []contender) {
	add := func(name string, pass func()) { all = append(all, contender{name, pass, time.Hour}) }
	rng := rand.New(rand.NewPCG(5, 6))
	x, basis, dst, coords := gaussian(rng, m*n), gaussian(rng, k*n), make([]float64, k*n), make([]float64, k*m)
	samples, u, y, g := mat.NewDense(m, n, x), mat.NewDense(k, n, basis), mat.NewDense(k, m, coords), mat.NewDense(k, n, dst)
	add("gonum", func() { y.Mul(u, samples.T()); g.Mul(y, samples) })

	// Single precision reads samples that were staged on arrival, but converts the basis and the product each time.
	rows, width := rowsOf(x, n), Padded(n)
	singleRows, singleBasis := rowsOf(make([]float32, m*width), width), make([]float32, k*width)
	singleDst, singleCoords := slices.Clone(singleBasis), make([]float32, k*m)
	for i, row := range rows {
		Narrow(singleRows[i], 1, row)
	}
	for set := plainGo; set <= best; set++ {
		add(setNames[set]+"-double", func() {
			active = set
			clear(dst)
			Scatter(dst, coords, m, basis, nil, rows)
		})
		add(setNames[set]+"-single", func() {
			active = set
			clear(singleDst)
			for j := range k {
				Narrow(singleBasis[j*width:], 1, basis[j*n:][:n])
			}
			Scatter(singleDst, singleCoords, m, singleBasis, nil, singleRows)
			for j := range k {
				Widen(dst[j*n:][:n], 1, singleDst[j*width:], false)
			}
		})
	}
	return all
}
