package rank

import "github.com/streamopt/streamopt/internal/codec"

// Dwell holds a change of rank back until it has been wanted for some time. A
// jump shows both its subspaces for a while, and a glitch a passing one.
type Dwell struct {
	// wanted is the nearest rank wanted since the given time, or 0.
	wanted int
	since  uint64
}

// Next returns the rank to use at some time, on a clock of the caller's. It leaves current once every
// rank wanted over a span of time lay to the same side, and takes the nearest of those.
func (d *Dwell) Next(current, wanted int, now, span uint64) int {
	switch {
	case wanted > current && d.wanted > current:
		d.wanted = min(d.wanted, wanted)
	case wanted < current && d.wanted < current && d.wanted > 0:
		d.wanted = max(d.wanted, wanted)
	default:
		d.wanted, d.since = wanted, now
	}
	if wanted != current && now < d.since+span {
		return current
	}
	next := d.wanted
	*d = Dwell{}
	return next
}

// Pass stores or loads d.
func (d *Dwell) Pass(c *codec.Codec) {
	c.Int(&d.wanted)
	c.Uint(&d.since)
}
