package kafkaconn

import (
	"fmt"
	"slices"
	"strings"

	"github.com/streamopt/streamopt/internal/option"
)

// maxGapsNamed keeps the message short for a topic with many partitions.
const maxGapsNamed = 4

// Gap is a jump that reading would have to make. To is below From when the
// partition no longer reaches as far as it was read.
type Gap struct {
	Partition int32
	From, To  int64
	// Diverged says that leader epochs showed the log to differ from what was
	// read. It does so from To on, or from an unknown place if To equals From.
	Diverged bool
}

func (g Gap) describe() string {
	switch {
	case g.To > g.From:
		return fmt.Sprintf("offsets %d to %d", g.From, g.To-1)
	case g.To == g.From:
		return fmt.Sprintf("read to %d, cut somewhere before", g.From)
	case g.Diverged:
		return fmt.Sprintf("read to %d, cut at %d", g.From, g.To)
	default:
		return fmt.Sprintf("read to %d, ends at %d", g.From, g.To)
	}
}

// LostError says that reading cannot go on where it stopped.
type LostError struct {
	Topic string
	// Deleted is set when the topic itself is gone, and Recreated when another
	// has taken its name.
	Deleted, Recreated bool
	// Gaps lists the offsets concerned. For a deleted topic they run to the
	// last end offsets seen, if any were.
	Gaps []Gap
}

// Records counts the offsets that were never read. Transaction markers and
// compacted records have offsets too, so on such topics it is an upper bound.
func (e *LostError) Records() int64 {
	var total int64
	for _, gap := range e.Gaps {
		total += max(gap.To-gap.From, 0)
	}
	return total
}

func (e *LostError) Error() string {
	return fmt.Sprintf("%s; set %s to go on with the records that are there", e.what(), option.SkipLost)
}

func (e *LostError) what() string {
	if e.Deleted {
		fate, lost := "deleted", "any records not yet read are lost"
		if e.Recreated {
			fate = "deleted and created again"
		}
		if e.Records() > 0 {
			lost = fmt.Sprintf("at least %d records not yet read are lost", e.Records())
		}
		return fmt.Sprintf("topic %q was %s, so %s", e.Topic, fate, lost)
	}
	if e.Records() > 0 {
		return fmt.Sprintf("%d records of topic %q were removed, by retention or by hand, before they were read (%s)",
			e.Records(), e.Topic, e.places())
	}
	if slices.ContainsFunc(e.Gaps, func(gap Gap) bool { return gap.Diverged }) {
		return fmt.Sprintf("topic %q was truncated, as after an unclean leader election, and no longer holds records that were already read (%s)",
			e.Topic, e.places())
	}
	return fmt.Sprintf("topic %q ends before the offsets already read, so it was truncated or created again (%s)", e.Topic, e.places())
}

func (e *LostError) places() string {
	var places []string
	for i, gap := range e.Gaps {
		if i == maxGapsNamed {
			places = append(places, fmt.Sprintf("%d more partitions", len(e.Gaps)-i))
			break
		}
		places = append(places, fmt.Sprintf("partition %d: %s", gap.Partition, gap.describe()))
	}
	return strings.Join(places, "; ")
}
