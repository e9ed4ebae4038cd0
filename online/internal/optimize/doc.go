// Package optimize holds the optimisers of Han and Gao, "Variance reduction for
// Riemannian non-convex optimization with batch size adaptation" (2020), and nothing else.
//
// An epoch is [Optimizer.BatchRule], [Optimizer.TakeSnapshot], [Optimizer.ShapeLoop]
// and [Optimizer.InnerLoop]. Each algorithm's loop has a file of its own, with
// the lines of the paper's listing. The caller chooses the samples, which is all
// that differs between a stream and a finite sum.
package optimize
