// Command gen writes the assembly of package kernel. It is a module of its own
// so that avo is no dependency of the product.
package main

import (
	. "github.com/mmcloughlin/avo/build"
)

// rowHeader is the number of bytes in a slice header.
const rowHeader = 24

func main() {
	ConstraintExpr("!purego")
	narrower, wider := avx2(), avx512()
	for _, set := range []isa{narrower, wider} {
		dots(set)
		combine(set)
		dots(set.single())
		combine(set.single())
		tile(set)
		tile(set.single())
		rotate(set)
		mixRows(set)
		subtractOuter(set, "subtractOuter", false)
		subtractOuter(set, "subtractMirrored", true)
		jacobi(set)
		solve(set)
		squares(set, "copySquares", false)
		squares(set, "multiplySquares", true)
		deviation(set, "distances", false)
		deviation(set, "moments", true)
		stage(set, "stage", false)
		stage(set, "stageStreaming", true)
		narrow(set)
		widen(set, "widen", false)
		widen(set, "addWidened", true)
	}
	inside(narrower)
	compress(wider)
	Generate()
}
