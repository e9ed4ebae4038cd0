package iterate_test

import (
	"fmt"
	"log"
	"math"

	"github.com/streamopt/streamopt/iterate"
)

// In this model the pressure rises with the temperature, and the flow is steady.
const message = `{
	"schema": "streamopt.iterate/1", "problem": "pca", "dim": 3, "rank": 1,
	"features": ["temperature", "pressure", "flow"], "mean": [20, 100, 5],
	"components": [[0.6, 0.8, 0]], "explained_variance": [25], "noise_variance": 0.01,
	"limits": {"false_alarm_rate": 0.01, "residual": 0.09, "t2": 6.6}
}`

func Example() {
	it, err := iterate.Parse([]byte(message))
	if err != nil {
		log.Fatal(err)
	}
	score, err := it.Score([]float64{23, 104, 7})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("at %.1f, residual %.1f, anomaly %v, mostly %s\n",
		score.Coordinates, score.Residual, score.Anomaly, score.Contributors[0].Feature)
	// Output: at [5.0], residual 4.0, anomaly true, mostly flow
}

func ExampleIterate_Fill() {
	it, err := iterate.Parse([]byte(message))
	if err != nil {
		log.Fatal(err)
	}
	filled, err := it.Fill([]float64{23, math.NaN(), 5})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.1f\n", filled)
	// Output: [23.0 104.0 5.0]
}
