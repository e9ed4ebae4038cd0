// Command gen writes the assembly of package kernel. It is a module of its own
// so that avo is no dependency of the product.
package main

import (
	. "github.com/mmcloughlin/avo/build"
)

// These mirror the constants of package kernel.
const (
	laneBytes = 8 * 16
	rowHeader = 24 // bytes in a slice header
)

func main() {
	ConstraintExpr("!purego")
	for _, set := range []isa{avx2(), avx512()} {
		dots(set)
		combine(set)
		rotate(set)
		jacobi(set)
		squares(set, "copySquares", false)
		squares(set, "multiplySquares", true)
		deviation(set, "distances", false)
		deviation(set, "moments", true)
	}
	Generate()
}
