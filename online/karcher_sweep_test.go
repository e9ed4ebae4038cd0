package online_test

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
)

// mirroredMatrices returns pairs exp(A) and exp(−A) in random order, whose mean
// is exactly I, and the root mean square of their distances from it.
func mirroredMatrices(pairs, order int, spread float64) (rows [][]float64, distance float64) {
	rng := synth.NewRand(uint64(order))
	for range pairs {
		a := mat.NewDense(order, order, synth.Gaussian(rng, order*order))
		a.Add(a, mat.DenseCopyOf(a.T()))
		a.Scale(spread/2/math.Sqrt(float64(order)), a)
		distance = math.Hypot(distance, mat.Norm(a, 2)/math.Sqrt(float64(pairs)))
		for range 2 {
			var exp mat.Dense
			exp.Exp(a)
			rows = append(rows, exp.RawMatrix().Data)
			a.Scale(-1, a)
		}
	}
	rng.Shuffle(len(rows), func(i, j int) { rows[i], rows[j] = rows[j], rows[i] })
	return rows, distance
}

func TestKarcherMeanIsRightAtEveryOrderScaleAndMemory(t *testing.T) {
	const pairs = 300
	for _, order := range []int{1, 2, 3, 9} {
		for _, spread := range []float64{0, 0.3, 3} {
			mirrored, distance := mirroredMatrices(pairs, order, spread)
			// Giving each variable a unit multiplies an entry by two of them, in the samples and their mean alike.
			for name, unit := range map[string]func(i int) float64{
				"tiny":  func(int) float64 { return 1e-20 },
				"huge":  func(int) float64 { return 1e20 },
				"mixed": func(i int) float64 { return math.Pow(1e5, float64(i%3-1)) },
			} {
				t.Run(fmt.Sprint(order, "/", spread, "/", name), func(t *testing.T) {
					rows := mapped(mirrored, func(_, j int, v float64) float64 { return v * unit(j/order) * unit(j%order) })
					fromIdentity := func(e *online.Estimate) (norm float64) {
						for j, v := range slices.Concat(e.Matrix...) {
							v /= unit(j/order) * unit(j%order)
							if j/order == j%order {
								v--
							}
							norm = math.Hypot(norm, v)
						}
						return norm
					}
					result := fit(t, karcher(order), online.FitOptions{}, rows)
					if err := fromIdentity(&result.Estimate); err > 1e-6 || !result.Converged {
						t.Errorf("the fit is off by %.2g, converged %v", err, result.Converged)
					}
					// The bounds are in standard errors of the mean of all samples.
					for memory, bound := range map[online.Memory]float64{online.MemoryAll: 0.5, online.MemoryAuto: 3, 200: 2, online.MemoryNone: 8} {
						e := track(t, karcher(order), online.Options{Memory: memory}, rows).Estimate()
						atMost(t, fmt.Sprint("the error with memory ", memory), fromIdentity(e), bound*distance/math.Sqrt(2*pairs)+1e-12)
					}
				})
			}
		}
	}
}
