package linalg

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
)

// Eigen decomposes symmetric matrices by Householder reduction and implicit QR
// iteration. The zero value is ready, and is reused without allocating.
type Eigen struct {
	// Values are in descending order, and Vectors holds the matching rows.
	Values, Vectors []float64

	n                      int
	off, work, copy, turns []float64
}

// Decompose factors the symmetric n×n matrix a. If a is not finite it reports
// false and fills the result with NaN.
func (e *Eigen) Decompose(a []float64, n int) bool {
	e.n = n
	e.Values, e.off, e.work = Resize(e.Values, n), Resize(e.off, n), Resize(e.work, n)
	e.Vectors, e.copy, e.turns = Resize(e.Vectors, n*n), Resize(e.copy, n*n), Resize(e.turns, 2*n)
	size := math.Sqrt(kernel.CopySquares(e.copy, a[:n*n]))
	if ordinary := size > 1e-100 && size < 1e100; !ordinary { // the squares may be out of range
		size = max(floats.Norm(e.copy, 2), 0x1p-1000)
	}
	if Finite(size) {
		floats.Scale(1/size, e.copy)
		e.tridiagonalize()
		if e.diagonalize() {
			e.sort(size)
			return true
		}
	}
	Fill(e.Values, math.NaN())
	Fill(e.Vectors, math.NaN())
	return false
}

// Apply sets dst to f of the decomposed matrix: Σ f(λ)·v·vᵀ.
func (e *Eigen) Apply(dst []float64, f func(float64) float64) {
	clear(dst)
	e.AddApplied(dst, f)
}

// AddApplied adds f of the decomposed matrix to dst.
func (e *Eigen) AddApplied(dst []float64, f func(float64) float64) {
	n := e.n
	for j, value := range e.Values {
		value = f(value)
		for i, v := range Row(e.Vectors, j, n) {
			e.copy[i*n+j] = v * value
		}
	}
	kernel.AddProduct(dst, e.copy, e.Vectors, n)
}

// tridiagonalize reduces copy to Values and off, where off[i] joins i and i+1,
// and leaves the change of basis in Vectors. It starts from the top left,
// which keeps small eigenvalues accurate when the large entries come first.
func (e *Eigen) tridiagonalize() {
	n, a := e.n, e.copy
	for k := range n {
		e.Values[k], e.off[k] = a[k*n+k], 0
		u := a[k*n+k+1 : (k+1)*n]
		if len(u) == 0 {
			break
		}
		rest := dot(u[1:], u[1:])
		if rest < 1e-290 {
			e.off[k] = u[0]
			clear(u)
			continue
		}
		// I − u·uᵀ with ‖u‖² = 2 maps the row onto its first axis.
		norm := math.Copysign(math.Sqrt(rest+u[0]*u[0]), u[0])
		e.off[k] = -norm
		u[0] += norm
		scale := 1 / math.Sqrt(norm*u[0])
		for i := range u {
			u[i] *= scale
		}
		reflectBothSides(a[(k+1)*n+k+1:], n, u, e.work[:len(u)])
	}
	Identity(e.Vectors, n)
	for k := n - 3; k >= 0; k-- {
		u, block := a[k*n+k+1:(k+1)*n], e.Vectors[(k+1)*n+k+1:]
		kernel.MixRows(e.work, u, block, n)
		kernel.SubtractOuter(block, n, u, e.work, false)
	}
	Transpose(e.Vectors, n)
}

// reflectBothSides replaces the symmetric block a by (I − uuᵀ)·a·(I − uuᵀ).
func reflectBothSides(a []float64, stride int, u, p []float64) {
	kernel.MixRows(p, u, a, stride)
	half := dot(u, p) / 2
	for i, v := range u {
		p[i] -= half * v
	}
	kernel.SubtractOuter(a, stride, u, p, true)
}

// diagonalize deflates from the bottom right, where the small eigenvalues are.
func (e *Eigen) diagonalize() bool {
	const maxSweeps = 60
	d, off := e.Values, e.off
	for last, sweeps := e.n-1, 0; last > 0; {
		first := last
		for first > 0 && math.Abs(off[first-1]) > 0x1p-53*(math.Abs(d[first-1])+math.Abs(d[first]))+1e-140 {
			first--
		}
		if first == last {
			last, sweeps = last-1, 0
			continue
		}
		if sweeps++; sweeps > maxSweeps {
			return false
		}
		e.chase(first, last)
	}
	return true
}

// chase makes one implicit step, with Wilkinson's shift, on rows first to last.
func (e *Eigen) chase(first, last int) {
	d, off, n := e.Values, e.off[:len(e.Values)], e.n
	half, corner := (d[last-1]-d[last])/2, off[last-1]*off[last-1]
	shift := d[last] - corner/(half+math.Copysign(math.Sqrt(half*half+corner), half))
	x, bulge := d[first]-shift, off[first]
	squaredBulge := bulge * bulge
	for k := first; k < last; k++ {
		// The next x needs only the products c², s² and cs, so the root is off the critical path.
		c, s, r, cc, ss, cs := 1.0, 0.0, x, 1.0, 0.0, 0.0
		if squared := x*x + squaredBulge; squared > 1e-300 {
			inverse := 1 / squared
			r = math.Sqrt(squared)
			c, s, cc, ss, cs = x*inverse*r, bulge*inverse*r, x*x*inverse, squaredBulge*inverse, x*bulge*inverse
		}
		if k > first {
			off[k-1] = r
		}
		gap, joint := d[k+1]-d[k], off[k]
		moved := ss*gap + 2*joint*cs
		d[k], d[k+1] = d[k]+moved, d[k+1]-moved
		x = cs*gap + (cc-ss)*joint
		off[k] = x
		if k+1 < last {
			next := off[k+1]
			bulge, squaredBulge, off[k+1] = s*next, ss*(next*next), c*next
		}
		e.turns[2*k], e.turns[2*k+1] = c, s
	}
	kernel.Rotate(e.Vectors[first*n:(last+1)*n], e.turns[2*first:2*last], n)
}

func (e *Eigen) sort(scale float64) {
	n, d := e.n, e.Values
	for i := range d {
		top := i
		for j := i + 1; j < n; j++ {
			if d[j] > d[top] {
				top = j
			}
		}
		if top != i {
			d[i], d[top] = d[top], d[i]
			copy(e.work, Row(e.Vectors, i, n))
			copy(Row(e.Vectors, i, n), Row(e.Vectors, top, n))
			copy(Row(e.Vectors, top, n), e.work)
		}
		d[i] *= scale
	}
}
