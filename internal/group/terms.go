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

// Features is what the group's first sample settled. It never changes.
type Features struct {
	// Partition is where that sample came from.
	Partition int32    `json:"partition"`
	Width     int      `json:"width"`
	Names     []string `json:"names,omitempty"`
	// FirstIndex is what LIBSVM indices count from, or nil for another format.
	FirstIndex *int `json:"first_index,omitempty"`
	Rank       int  `json:"rank"`
	// Terms holds the flags that give the model its meaning.
	Terms Terms `json:"terms"`
}

// Difference says how a partition's features differ from the group's, in more
// than their order, or returns "". Without names only the number can differ.
func (f *Features) Difference(width int, names []string) string {
	var differences []string
	if width != f.Width {
		differences = append(differences, fmt.Sprintf("has %d features in place of %d", width, f.Width))
	}
	if len(names) > 0 && len(f.Names) > 0 {
		if lacking := notAmong(f.Names, names); lacking != "" {
			differences = append(differences, "lacks "+lacking)
		}
		if added := notAmong(names, f.Names); added != "" {
			differences = append(differences, "adds "+added)
		}
	}
	return strings.Join(differences, " and ")
}

// Reordered reports whether names lists the group's features in another order.
func (f *Features) Reordered(names []string) bool {
	return len(names) > 0 && len(f.Names) > 0 && !slices.Equal(names, f.Names)
}

// notAmong quotes the first few names that others lacks.
func notAmong(names, others []string) string {
	const shown = 5
	known := make(map[string]bool, len(others))
	for _, name := range others {
		known[name] = true
	}
	var absent []string
	for _, name := range names {
		if !known[name] {
			absent = append(absent, fmt.Sprintf("%.80q", name))
		}
	}
	if len(absent) > shown {
		absent = append(absent[:shown], fmt.Sprintf("%d more", len(absent)-shown))
	}
	return strings.Join(absent, ", ")
}
