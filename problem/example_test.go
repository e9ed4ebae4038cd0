package problem_test

import (
	"fmt"
	"log"

	"github.com/streamopt/streamopt/problem"
)

// The loss of a line is what it leaves of the samples' squared lengths.
func ExampleNewPCA() {
	pca, err := problem.NewPCA(problem.SubspaceOptions{Dim: 2, Rank: 1, Plain: true})
	if err != nil {
		log.Fatal(err)
	}
	line, gradient := []float64{1, 0}, make([]float64, 2)
	e := pca.Gradient(gradient, line, []problem.Sample{{Values: []float64{3, 4}}})
	fmt.Println(e.Loss, gradient)
	// Output: 16 [0 -24]
}
