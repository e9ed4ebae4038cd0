package summary

import (
	"runtime"
	"sync"
	"weak"
)

// Owner describes the built-in problem that made a manifold. A wrapper hides
// all of a problem but package problem's interface, and is known by the manifold that it hands on.
type Owner struct {
	// Name is the problem's.
	Name string
	// Needs names a setting that the problem's Gradient alone does not carry
	// out, such as "centring", or is empty.
	Needs string
	// Plain says that the problem was asked for as the paper has it.
	Plain bool
	// Width is the number of values in a sample.
	Width int
	// TakesGaps says whether its Gradient takes sparse samples and missing values.
	TakesGaps bool
}

// owners maps a weak pointer to a manifold to its Owner.
var owners sync.Map

// Own records the owner of a manifold, for as long as that lives.
func Own[Manifold any](m *Manifold, owner Owner) {
	key := weak.Make(m)
	owners.Store(key, owner)
	runtime.AddCleanup(m, func(key weak.Pointer[Manifold]) { owners.Delete(key) }, key)
}

// OwnerOf returns what Own recorded, or nil.
func OwnerOf[Manifold any](m *Manifold) *Owner {
	stored, _ := owners.Load(weak.Make(m))
	if owner, found := stored.(Owner); found {
		return &owner
	}
	return nil
}
