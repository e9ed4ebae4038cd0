package main

import (
	"os"
	"runtime"
	"runtime/debug"
)

// tuneCollector lets the heap reach its working size in one go, and then keeps
// it tight: it is mostly numbers, so that costs the collector little.
func tuneCollector(fleet bool) {
	const startPercent = 800 // the first collection is due at 4 MB × 800%
	steadyPercent := 50
	if fleet { // its heap is large, and makes little garbage once the models have grown
		steadyPercent = 25
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(startPercent)
		runtime.AddCleanup(new([64]byte), func(percent int) { debug.SetGCPercent(percent) }, steadyPercent)
	}
}
