// Package online runs the variance-reduced Riemannian optimisers of Han and
// Gao, "Variance reduction for Riemannian non-convex optimization with batch
// size adaptation" (2020).
//
// A Tracker follows a stream, and Fit converges on a fixed Dataset. Both take
// any problem.Problem, and estimate every parameter that is left at zero.
//
// [Estimate.Iterate] turns a result into the message that the daemon publishes,
// which can score samples.
//
// The paper's algorithms are in internal/optimize, what a tracker remembers in
// internal/memory, and the merging of several trackers in internal/merge.
//
// The package does no I/O and reads no clock. A tracker's state is a function
// of its samples, their order and its options: neither estimates, copies,
// restarts nor the number of cores change a bit of it. The CPU's instruction
// set does change the rounding.
package online
