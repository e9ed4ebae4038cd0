package online_test

import (
	"fmt"
	"log"
	"math/rand/v2"

	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

func ExampleTracker() {
	pca, err := problem.NewPCA(problem.SubspaceOptions{Dim: 3, Rank: 1})
	if err != nil {
		log.Fatal(err)
	}
	tracker, err := online.NewTracker(pca, online.Options{})
	if err != nil {
		log.Fatal(err)
	}
	rng := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		z := rng.NormFloat64()
		sample := []float64{20 + z, 2 * z, 2*z + rng.NormFloat64()/100}
		if err := tracker.Add(problem.Sample{Values: sample}); err != nil {
			log.Fatal(err)
		}
	}
	estimate := tracker.Estimate()
	fmt.Printf("mean %.0f, component %.2f\n", estimate.Mean[0], estimate.Components[0])
	// Output: mean 20, component [0.33 0.67 0.67]
}
