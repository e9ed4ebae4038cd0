package kernel

import (
	"sync"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/parallel"
)

// From leastLong values a row, a band of rows no longer fits in a core's cache.
// Beyond mostLongRows the stretches would be too short to pay.
const leastLong, mostLongRows = 32 << 10, 256

// longInner is Inner, summed over stretches of the rows that do fit, so that each value is fetched once.
type longInner struct {
	a, b []float64
	n    int
	sums [parallel.MaxShards][]float64
}

const stretchValues = 32 << 10

var stretches = sync.Pool{New: func() any { return new([stretchValues]float64) }}

func innerOfLongRows(dst, a, b []float64, n int) {
	job := &longInner{a: a, b: b, n: n}
	parallel.Run(job, len(job.sums))
	dst = dst[:copy(dst, job.sums[0])]
	for _, sum := range job.sums[1:] {
		floats.Add(dst, sum)
	}
}

func (l *longInner) RunShard(shard int) {
	packed, _ := stretches.Get().(*[stretchValues]float64)
	defer stretches.Put(packed)
	rows, count := len(l.a)/l.n, len(l.b)/l.n
	sum, part, ofB := make([]float64, rows*count), make([]float64, rows*count), make([][]float64, count)
	from, to := parallel.Bounds(l.n, shard, len(l.sums))
	for stretch := stretchValues / rows &^ 7; from < to; from += stretch {
		width := min(stretch, to-from)
		for j := range rows {
			copy(packed[j*width:], l.a[j*l.n+from:][:width])
		}
		for i := range ofB {
			ofB[i] = l.b[i*l.n+from:][:width]
		}
		Project(part, count, packed[:rows*width], ofB)
		floats.Add(sum, part)
	}
	l.sums[shard] = sum
}
