package online

import (
	"fmt"
	"strconv"

	"github.com/streamopt/streamopt/online/internal/memory"
)

// Memory says what a tracker's estimate remembers. A value of 1 or more is a
// half-life in samples.
type Memory float64

const (
	// MemoryAuto uses whichever half-life has lately predicted the stream best.
	MemoryAuto = Memory(memory.Auto)
	// MemoryAll forgets nothing.
	MemoryAll = Memory(memory.All)
	// MemoryNone gives the optimiser's own last iterate.
	MemoryNone = Memory(memory.None)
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

func (m Memory) isHalfLife() bool { return memory.Kind(m).IsHalfLife() }
