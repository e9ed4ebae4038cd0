// Package reshape makes samples of readings that come in several records.
//
// An [Assembler] has no clock and does no I/O, so the same readings lead from
// the same [State] to the same samples. It may be stopped at any sample, and
// goes on from there when it is given the interrupted call again.
package reshape

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"
)

// Limits on a stream. Past the first two, the oldest samples close early.
const (
	// MaxOpenSamples is for each key.
	MaxOpenSamples = 4096
	// MaxOpenValues is for all keys together.
	MaxOpenValues = 1 << 25
	// MaxIdleKeys bounds the keys without an open sample whose last window is remembered.
	MaxIdleKeys = 1 << 20
	// LateBeforeReset late readings in a row are taken for a clock that was set back.
	LateBeforeReset = 1000
)

// Rule says which readings belong together.
type Rule struct {
	// Window is 0 if the readings of a sample share a Group.
	Window time.Duration
	// Grace is how long after its end a window still takes readings.
	Grace time.Duration
	// AnyOrder keeps every sample open until CloseAll, without limit.
	AnyOrder bool
}

// Emit receives a finished sample, which is valid during the call only. It
// returns false to stop the Assembler.
type Emit func(key string, s *Sample) bool

// Outcome is what became of a reading.
type Outcome struct {
	// Stopped says that Emit stopped the Assembler before the reading was used.
	Stopped bool
	Late    bool
	// Repeated counts the values that were averaged with earlier ones.
	Repeated int
	// Reset and Crowded say that a clock was taken for set back, and that a limit closed a sample.
	Reset, Crowded bool
}

// Assembler holds the open samples.
type Assembler struct {
	Rule
	State *State

	// unread lists the partitions that are known to have more records.
	unread []int32
	// waiting holds the keys with a sample that only other partitions keep open.
	waiting map[string]bool
	weight  int
	// anywhere finds a sample under AnyOrder.
	anywhere map[address]*Sample
	spare    []*Sample
	// closing lists the keys that CloseAll has yet to visit.
	closing []string
}

type address struct {
	key, group string
	end        int64
}

// New goes on from a state, which it does not change.
func New(rule Rule, from *State) *Assembler {
	a := &Assembler{Rule: rule, State: from.Clone(), waiting: map[string]bool{}, anywhere: map[address]*Sample{}}
	for key, track := range a.State.Tracks {
		a.waiting[key] = true
		for _, s := range track.Open {
			a.weight += s.weight()
		}
	}
	return a
}

// Clone returns an Assembler that will do just as this one.
func (a *Assembler) Clone() *Assembler {
	c := New(a.Rule, a.State)
	c.unread, c.waiting = slices.Clone(a.unread), maps.Clone(a.waiting)
	return c
}

// Expect adds to the partitions that are known to have more records. No sample
// closes before those have passed it.
func (a *Assembler) Expect(partitions []int32) {
	a.unread = append(a.unread, partitions...)
	slices.Sort(a.unread)
	a.unread = slices.Compact(a.unread)
}

// ExpectOnly replaces those partitions, and closes what the others kept open.
// It reports whether it finished.
func (a *Assembler) ExpectOnly(partitions []int32, emit Emit) bool {
	fewer := slices.ContainsFunc(a.unread, func(p int32) bool { return !slices.Contains(partitions, p) })
	a.unread = append(a.unread[:0], partitions...)
	if !fewer || len(a.waiting) == 0 {
		return true
	}
	for _, key := range slices.Sorted(maps.Keys(a.waiting)) {
		if !a.closeDue(key, a.State.Tracks[key], emit) {
			return false
		}
		a.forgetIfIdle(key)
	}
	return true
}

// Add closes the samples that the reading shows to be complete, and then puts
// it in its own.
func (a *Assembler) Add(r *Reading, emit Emit) (out Outcome) {
	track := a.State.Tracks[r.Key]
	if track == nil {
		track = new(Track)
		a.State.Tracks[r.Key] = track
	}
	end := r.Time + 1
	if a.Window > 0 {
		end = windowEnd(r.Time, a.Window)
	}
	if a.AnyOrder {
		return a.fill(a.findAnywhere(track, r, end), r)
	}
	if a.Window > 0 && track.isLate(end) {
		if track.Late++; track.Late < LateBeforeReset {
			return Outcome{Late: true}
		}
		// What is open lies in the future of this clock, and would stay open for good.
		if !a.closeOldest(r.Key, track, len(track.Open), emit) {
			return Outcome{Stopped: true}
		}
		track.Closed, out.Reset = nil, true
	}
	a.advance(track, r)
	if !a.closeDue(r.Key, track, emit) {
		return Outcome{Stopped: true}
	}
	s := a.find(track, r, end)
	if s == nil && (len(track.Open) >= MaxOpenSamples || a.weight > MaxOpenValues) {
		if out.Crowded = true; !a.makeRoom(r.Key, track, emit) {
			return Outcome{Stopped: true, Crowded: true}
		}
		if out.Late = a.Window > 0 && track.isLate(end); out.Late {
			return out
		}
	}
	if s == nil {
		s = a.open(track, r, end)
	}
	if a.Window == 0 {
		s.End = end
	}
	out.Repeated = a.fill(s, r).Repeated
	return out
}

// windowEnd aligns windows to 1970.
func windowEnd(at int64, window time.Duration) int64 {
	into := at % int64(window)
	if into < 0 {
		into += int64(window)
	}
	return at + min(int64(window)-into, math.MaxInt64-max(at, 0))
}

func (t *Track) isLate(end int64) bool { return t.Closed != nil && end <= *t.Closed }

// advance notes how far the reading's partition has come.
func (a *Assembler) advance(track *Track, r *Reading) {
	partition := r.Origin.Partition
	a.State.Reached[partition] = r.Time
	if a.Window == 0 {
		for _, s := range track.Open {
			if part := s.part(partition); part != nil && s.Group != r.Group {
				part.Left = true
			}
		}
		return
	}
	track.Now, track.Late = r.Time, 0
	if mark := track.mark(partition); mark != nil {
		mark.Time = r.Time
	} else {
		track.Marks = append(track.Marks, Mark{partition, r.Time})
	}
}

func (a *Assembler) find(track *Track, r *Reading, end int64) *Sample {
	if a.Window > 0 {
		if i, found := track.search(end); found {
			return track.Open[i]
		}
		return nil
	}
	for _, s := range track.Open {
		if s.Group == r.Group {
			if part := s.part(r.Origin.Partition); part == nil || !part.Left {
				return s
			}
		}
	}
	return nil
}

func (t *Track) search(end int64) (int, bool) {
	return slices.BinarySearchFunc(t.Open, end, func(s *Sample, end int64) int { return cmp.Compare(s.End, end) })
}

func (a *Assembler) findAnywhere(track *Track, r *Reading, end int64) *Sample {
	if a.Window == 0 {
		end = 0
	}
	at := address{r.Key, r.Group, end}
	s := a.anywhere[at]
	if s == nil {
		s = a.open(track, r, end)
		a.anywhere[at] = s
	}
	return s
}

func (a *Assembler) open(track *Track, r *Reading, end int64) (s *Sample) {
	if n := len(a.spare); n > 0 {
		s, a.spare = a.spare[n-1], a.spare[:n-1]
	} else {
		s = new(Sample)
	}
	s.Group, s.End = r.Group, end
	at := len(track.Open)
	if a.Window > 0 && !a.AnyOrder {
		at, _ = track.search(end)
	}
	track.Open = slices.Insert(track.Open, at, s)
	a.weight += s.weight()
	return s
}

func (a *Assembler) fill(s *Sample, r *Reading) Outcome {
	before := len(s.Slots)
	repeated := s.add(r)
	a.weight += len(s.Slots) - before
	return Outcome{Repeated: repeated}
}
