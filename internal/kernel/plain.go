package kernel

// The plain Go twins of the assembly.

func dotsGo(out []lane, rows [][]float64, basis []float64, n int) {
	for j := range out {
		b := basis[j*n:][:n]
		i := 0
		for ; i+4 <= len(rows); i += 4 {
			r0, r1, r2, r3 := rows[i][:n], rows[i+1][:n], rows[i+2][:n], rows[i+3][:n]
			var s0, s1, s2, s3 float64
			for l, v := range b {
				s0, s1, s2, s3 = s0+r0[l]*v, s1+r1[l]*v, s2+r2[l]*v, s3+r3[l]*v
			}
			out[j][i], out[j][i+1], out[j][i+2], out[j][i+3] = s0, s1, s2, s3
		}
		for ; i < len(rows); i++ {
			sum := 0.0
			for l, v := range rows[i][:n] {
				sum += v * b[l]
			}
			out[j][i] = sum
		}
	}
}

func combineGo(dst []float64, weights []lane, rows [][]float64, n int) {
	for j := range weights {
		d, w := dst[j*n:][:n], &weights[j]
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
