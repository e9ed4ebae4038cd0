package online_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"math/rand/v2"

	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
	"github.com/streamopt/streamopt/sink"
)

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// Three sensors move together. A program tracks them, publishes the model, and
// finds a sample that breaks the pattern.
func Example() {
	pca, err := problem.NewPCA(problem.SubspaceOptions{Dim: 3, Rank: 1})
	must(err)
	tracker, err := online.NewTracker(pca, online.Options{})
	must(err)
	rng := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		z := rng.NormFloat64()
		must(tracker.Add(problem.Sample{Values: []float64{20 + z, 2 * z, 2*z + rng.NormFloat64()/100}}))
	}
	model, err := tracker.Estimate().Iterate(online.IterateOptions{Name: "pump"})
	must(err)
	must(sink.NewStream(io.Discard).Publish(context.Background(), model)) // or sink.NewKafka, or sink.NewFile
	score, err := model.Score([]float64{21, 2, -2})
	must(err)
	fmt.Println(model.Samples, "samples; anomaly:", score.Anomaly)
	// Output: 5000 samples; anomaly: true
}
