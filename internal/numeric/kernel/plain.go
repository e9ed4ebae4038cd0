package kernel

import "math"

// The plain Go twins of the assembly.

func dotsGo[T Float](coords []T, stride int, basis, shift []T, rows [][]T) {
	n := len(rows[0])
	for j := range len(basis) / n {
		b, out, by := basis[j*n:][:n], coords[j*stride:][:len(rows)], T(0)
		if shift != nil {
			by = shift[j]
		}
		i := 0
		for ; i+4 <= len(rows); i += 4 {
			r0, r1, r2, r3 := rows[i][:n], rows[i+1][:n], rows[i+2][:n], rows[i+3][:n]
			var s0, s1, s2, s3 T
			for l, v := range b {
				s0, s1, s2, s3 = s0+r0[l]*v, s1+r1[l]*v, s2+r2[l]*v, s3+r3[l]*v
			}
			out[i], out[i+1], out[i+2], out[i+3] = s0-by, s1-by, s2-by, s3-by
		}
		for ; i < len(rows); i++ {
			var sum T
			for l, v := range rows[i][:n] {
				sum += v * b[l]
			}
			out[i] = sum - by
		}
	}
}

func combineGo[T Float](dst, weights []T, stride int, rows [][]T) {
	n := len(rows[0])
	for j := range len(dst) / n {
		d, w := dst[j*n:][:n], weights[j*stride:][:len(rows)]
		i := 0
		for ; i+4 <= len(rows); i += 4 {
			r0, r1, r2, r3 := rows[i][:n], rows[i+1][:n], rows[i+2][:n], rows[i+3][:n]
			w0, w1, w2, w3 := w[i], w[i+1], w[i+2], w[i+3]
			for l := range d {
				d[l] += w0*r0[l] + w1*r1[l] + w2*r2[l] + w3*r3[l]
			}
		}
		for ; i < len(rows); i++ {
			for l, v := range rows[i][:n] {
				d[l] += w[i] * v
			}
		}
	}
}

func rotateGo(rows, turns []float64, n int) {
	for k := range len(turns) / 2 {
		c, s, upper, lower := turns[2*k], turns[2*k+1], rows[k*n:][:n], rows[(k+1)*n:][:n]
		for j, u := range upper {
			upper[j], lower[j] = c*u+s*lower[j], c*lower[j]-s*u
		}
	}
}

func copySquaresGo(dst, x []float64) (sum float64) {
	for i, v := range x {
		dst[i] = v
		sum += v * v
	}
	return sum
}

func multiplySquaresGo(dst, x []float64) (sum float64) {
	for i, v := range x {
		dst[i] *= v
		sum += dst[i] * dst[i]
	}
	return sum
}

func momentsGo(first, second []float64, out *[4]float64, rows *[4][]float64, center, scale []float64) {
	for t, row := range rows {
		sum := 0.0
		for i, v := range row {
			if v -= center[i]; first != nil {
				first[i] += v
				second[i] += v * v
			}
			z := v * scale[i]
			sum += z * z
		}
		out[t] = sum
	}
}

func stageGo(row []float32, kept, first, second, x, center, scale []float64) (sum float64) {
	if &kept[0] != &x[0] {
		copy(kept, x)
	}
	for i, v := range x {
		v -= center[i]
		first[i] += v
		second[i] += v * v
		z := v*scale[i] + coarse - coarse
		row[i] = float32(z)
		sum += z * z
	}
	return sum
}

func narrowGo(dst []float32, by float64, x []float64) {
	for i, v := range x {
		dst[i] = float32(by*v + coarse - coarse)
	}
}

func widenGo(dst []float64, by float64, x []float32, add bool) {
	if !add {
		clear(dst)
	}
	for i, v := range x[:len(dst)] {
		dst[i] += by * float64(v)
	}
}

func mixRowsGo(dst, u, a []float64, stride int) {
	clear(dst)
	for i, weight := range u {
		for j, v := range a[i*stride:][:len(dst)] {
			dst[j] += weight * v
		}
	}
}

func subtractOuterGo(a []float64, stride int, u, v []float64, mirrored bool) {
	v = v[:len(u)]
	for i, ui := range u {
		row, vi := a[i*stride:][:len(u)], 0.0
		if mirrored {
			vi = v[i]
		}
		for j, uj := range u {
			row[j] -= ui*v[j] + vi*uj
		}
	}
}

func firstOutsideGo(x []float64, bound float64) int {
	for i, v := range x {
		if inside := math.Abs(v) <= bound; !inside {
			return i
		}
	}
	return len(x)
}
