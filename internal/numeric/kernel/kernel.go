// Package kernel holds the loops in which streamopt spends its time, in
// AVX-512, AVX2+FMA and plain Go, chosen at start from what the CPU has.
//
// A matrix is a slice of consecutive rows. Only large products allocate, and no
// destination may overlap an input unless its comment allows it. A result
// depends on the inputs and the instruction set alone.
package kernel

//go:generate go run -C gen . -out ../kernel_amd64.s -stubs ../stubs_amd64.go -pkg kernel

// instructionSet selects an implementation.
type instructionSet int

const (
	plainGo instructionSet = iota
	avx2
	avx512
)

var active = bestInstructionSet()
