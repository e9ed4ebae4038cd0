// Package suggest finds the name that a user probably meant to type.
package suggest

import (
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// longest bounds the quadratic comparison; nobody mistypes a longer name.
const longest = 256

// Nearest returns the candidate closest to typed, ignoring case, and false
// when none is close enough to be a slip or an abbreviation.
func Nearest(typed string, candidates []string) (string, bool) {
	if len(typed) > longest {
		return "", false
	}
	typed = strings.ToLower(typed)
	best, tolerated := "", max(2, len(typed)/3)
	for _, candidate := range candidates {
		if d := distance(typed, strings.ToLower(candidate)); d <= tolerated && d < len(typed) {
			best, tolerated = candidate, d-1
		}
	}
	return best, best != ""
}

func distance(typed, candidate string) int {
	d := levenshtein.ComputeDistance(typed, candidate)
	switch {
	case d == 2 && slices.Equal(letters(typed), letters(candidate)):
		return 1 // swapping two letters is one slip
	case len(typed) >= 3 && strings.HasPrefix(candidate, typed):
		return min(d, 2)
	default:
		return d
	}
}

func letters(s string) []rune { return slices.Sorted(slices.Values([]rune(s))) }
