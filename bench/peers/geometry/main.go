// Command geometry applies package manifold to the cases on standard input, one
// JSON object each, so that check_geometry.py can hold the results against other libraries.
package main

import (
	"encoding/json"
	"log"
	"os"

	"github.com/streamopt/streamopt/manifold"
)

// A question holds points X and Y, and vectors U and V tangent at X, flattened
// by rows. Rank is 0 for positive definite matrices.
type question struct {
	Dim, Rank   int
	Exponential bool
	X, Y, U, V  []float64
}

type answer struct {
	Inner    float64 `json:"inner"`
	Distance float64 `json:"distance"`
	// Moved is X retracted along U, and Carried is V transported from X to Y.
	Moved   []float64 `json:"moved"`
	Carried []float64 `json:"carried"`
}

type metricManifold interface {
	manifold.Manifold
	Distance(x, y []float64) float64
}

func (q question) manifold() metricManifold {
	geometry := manifold.Retraction
	if q.Exponential {
		geometry = manifold.Exponential
	}
	if q.Rank == 0 {
		return manifold.NewSPD(q.Dim, geometry)
	}
	return manifold.NewGrassmann(q.Dim, q.Rank, geometry)
}

func main() {
	in, out := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	for in.More() {
		var q question
		if err := in.Decode(&q); err != nil {
			log.Fatal(err)
		}
		m := q.manifold()
		a := answer{m.Inner(q.X, q.U, q.V), m.Distance(q.X, q.Y), make([]float64, m.Size()), make([]float64, m.Size())}
		m.Retract(a.Moved, q.X, q.U)
		m.Transport(a.Carried, q.X, q.Y, q.V)
		if err := out.Encode(a); err != nil {
			log.Fatal(err)
		}
	}
}
