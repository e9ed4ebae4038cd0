package online

import (
	"fmt"
	"math"
	"strconv"
)

// Memory says what a tracker's estimate remembers. A value of 1 or more is a
// half-life in samples.
type Memory float64

const (
	// MemoryAuto uses whichever half-life has lately predicted the stream best.
	MemoryAuto Memory = 0
	// MemoryAll forgets nothing.
	MemoryAll Memory = -1
	// MemoryNone gives the optimiser's own last iterate.
	MemoryNone Memory = -2
)

// ParseMemory is the inverse of String.
func ParseMemory(text string) (Memory, error) {
	for _, named := range []Memory{MemoryAuto, MemoryAll, MemoryNone} {
		if text == named.String() {
			return named, nil
		}
	}
	halfLife, err := strconv.ParseFloat(text, 64)
	if err != nil || !Memory(halfLife).isHalfLife() {
		return 0, fmt.Errorf("memory %q is none of auto, all, none and a half-life of 1 sample or more", text)
	}
	return Memory(halfLife), nil
}

// String returns "auto", "all", "none" or the half-life.
func (m Memory) String() string {
	switch m {
	case MemoryAuto:
		return "auto"
	case MemoryAll:
		return "all"
	case MemoryNone:
		return "none"
	default:
		return strconv.FormatFloat(float64(m), 'g', -1, 64)
	}
}

func (m Memory) isHalfLife() bool { return m >= 1 && m <= math.MaxFloat64 }

// mostRungs is the length of the longest list that halfLives returns.
const mostRungs = 12

// halfLives lists the summaries to keep, shortest memory first.
func (m Memory) halfLives() []float64 {
	switch m {
	case MemoryAuto:
		return []float64{25, 50, 100, 200, 400, 800, 1600, 3200, 6400, 12800, 25600, math.Inf(1)}
	case MemoryAll:
		return []float64{math.Inf(1)}
	case MemoryNone:
		return []float64{256} // for the mean, the scale and the variances only
	default:
		return []float64{float64(m)}
	}
}
