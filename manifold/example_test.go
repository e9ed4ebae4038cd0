package manifold_test

import (
	"fmt"

	"github.com/streamopt/streamopt/manifold"
)

func ExampleGrassmann() {
	lines := manifold.NewGrassmann(2, 1, manifold.Retraction)
	x, y := []float64{1, 0}, make([]float64, 2)
	lines.Retract(y, x, []float64{0, 1})
	fmt.Printf("%.4f, %.4f rad away\n", y, lines.Distance(x, y))
	// Output: [0.7071 0.7071], 0.7854 rad away
}

func ExampleSPD_Geodesic() {
	midpoint := make([]float64, 4)
	manifold.NewSPD(2, manifold.Retraction).Geodesic(midpoint, []float64{1, 0, 0, 4}, []float64{9, 0, 0, 1}, 0.5)
	fmt.Printf("%.1f\n", midpoint)
	// Output: [3.0 0.0 0.0 2.0]
}
