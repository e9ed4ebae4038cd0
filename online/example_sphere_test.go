package online_test

import (
	"context"
	"fmt"
	"log"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/manifold"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

// sphere is the manifold of unit vectors.
type sphere struct{ dim int }

func (s sphere) Size() int                       { return s.dim }
func (s sphere) Inner(_, u, v []float64) float64 { return floats.Dot(u, v) }

func (s sphere) Retract(dst, x, v []float64) {
	floats.AddTo(dst, x, v)
	floats.Scale(1/floats.Norm(dst, 2), dst)
}

func (s sphere) Transport(dst, _, to, v []float64) {
	floats.AddScaledTo(dst, v, -floats.Dot(to, v), to)
}

// leadingEigenvector minimises the mean of −(x·sample)² over the sphere.
type leadingEigenvector struct{ sphere }

func (p leadingEigenvector) Manifold() manifold.Manifold { return p.sphere }

func (p leadingEigenvector) Start(dst []float64, _ []problem.Sample, rng *rand.Rand) {
	for i := range dst {
		dst[i] = rng.NormFloat64()
	}
	floats.Scale(1/floats.Norm(dst, 2), dst)
}

func (p leadingEigenvector) Gradient(dst, x []float64, batch []problem.Sample) (e problem.Evaluation) {
	clear(dst)
	n := float64(len(batch))
	for _, sample := range batch {
		y := floats.Dot(x, sample.Values)
		floats.AddScaled(dst, -2*y/n, sample.Values)
		e.Loss -= y * y / n
		e.MeanSquare += 4 * y * y * (floats.Dot(sample.Values, sample.Values) - y*y) / n
	}
	p.Transport(dst, x, x, dst) // keeps the tangent part
	return e
}

// A program brings its own problem and manifold. The step and the batch sizes
// are still estimated, and a Tracker would take the same value.
func Example_ownProblem() {
	data := online.NewDataset(leadingEigenvector{sphere{dim: 2}})
	rng := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		along, across := 10*rng.NormFloat64(), rng.NormFloat64()
		if err := data.Add(problem.Sample{Values: []float64{0.6*along - 0.8*across, 0.8*along + 0.6*across}}); err != nil {
			log.Fatal(err)
		}
	}
	result, err := online.Fit(context.Background(), data, online.FitOptions{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("converged %v at ±(%.1f, %.1f)\n", result.Converged, math.Abs(result.Point[0]), math.Abs(result.Point[1]))
	// Output: converged true at ±(0.6, 0.8)
}
