package group

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Terms maps flags to their values. A flag that is not set has no entry, so
// that a release can add flags and still join the instances of the last.
type Terms map[string]string

// Set adds a flag unless it has the zero value.
func Set[T comparable](t Terms, flag string, value T) {
	if value != *new(T) {
		t[flag] = fmt.Sprint(value)
	}
}

// Differences names each flag on which theirs disagrees, or returns "".
func (t Terms) Differences(theirs Terms) string {
	flags := slices.Concat(slices.Collect(maps.Keys(t)), slices.Collect(maps.Keys(theirs)))
	slices.Sort(flags)
	var differences []string
	for _, flag := range slices.Compact(flags) {
		if t[flag] != theirs[flag] {
			differences = append(differences,
				fmt.Sprintf("--%s is %s here and %s there", flag, cmp.Or(t[flag], "not set"), cmp.Or(theirs[flag], "not set")))
		}
	}
	return strings.Join(differences, "; ")
}

// Features is what the topic's first records settled. It never changes.
type Features struct {
	// Partition is where the first sample came from.
	Partition int32    `json:"partition"`
	Width     int      `json:"width"`
	Names     []string `json:"names,omitempty"`
	// FirstIndex is what LIBSVM indices count from, or nil for another format.
	// It is for instances of a release that does not know Start.
	FirstIndex *int `json:"first_index,omitempty"`
	Rank       int  `json:"rank"`
	// Terms holds the flags that give the model its meaning.
	Terms Terms `json:"terms"`
	// Start is nil in a model that such a release began.
	Start *Start `json:"start,omitempty"`
}
