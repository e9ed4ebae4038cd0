package reshape

import (
	"cmp"
	"maps"
	"slices"
)

// closeDue closes the key's complete samples, and reports whether it finished.
func (a *Assembler) closeDue(key string, track *Track, emit Emit) bool {
	waiting := false
	for i := 0; i < len(track.Open); {
		passed, held := a.judge(track, i)
		if passed && !held {
			if !a.close(key, track, i, emit) {
				a.waiting[key] = true
				return false
			}
			continue
		}
		waiting = waiting || passed
		if a.Window > 0 { // windows close in order
			break
		}
		i++
	}
	if waiting {
		a.waiting[key] = true
	} else if len(a.waiting) > 0 {
		delete(a.waiting, key)
	}
	return true
}

// judge says whether some partition has passed an open sample, and whether
// another may yet add to it. One with unread records is waited for until it has
// passed too. One that has none, but has had a part in the key's samples, may
// be a moment behind the others, and is given one more sample's time.
func (a *Assembler) judge(track *Track, i int) (passed, held bool) {
	s := track.Open[i]
	if a.Window > 0 {
		if track.Now < s.End || track.Now-s.End < int64(a.Grace) {
			return false, false
		}
		recent := track.Now-s.End < int64(a.Window+a.Grace)
		for _, mark := range track.Marks {
			held = held || (mark.Time < s.End && (recent || slices.Contains(a.unread, mark.Partition)))
		}
		return true, held || slices.ContainsFunc(a.unread, func(p int32) bool { return track.mark(p) == nil && !a.hasReached(p, s.End) })
	}
	recent := i+2 >= len(track.Open)
	for _, part := range s.Parts {
		passed = passed || part.Left
		held = held || (!part.Left && (recent || slices.Contains(a.unread, part.Partition)))
	}
	return passed, passed && (held || slices.ContainsFunc(a.unread, func(p int32) bool { return s.part(p) == nil && !a.hasReached(p, s.End) }))
}

func (a *Assembler) hasReached(partition int32, time int64) bool {
	reached, known := a.State.Reached[partition]
	return known && reached >= time
}

// maxSpare closed samples lend their storage to new ones.
const maxSpare = 64

// close returns what emit does.
func (a *Assembler) close(key string, track *Track, i int, emit Emit) bool {
	s := track.Open[i]
	if i == 0 && len(track.Open) > longSample {
		track.Open[0], track.Open = nil, track.Open[1:]
	} else {
		track.Open = slices.Delete(track.Open, i, i+1)
	}
	a.weight -= s.weight()
	if a.Window > 0 {
		if track.Closed == nil {
			track.Closed = new(int64)
		}
		*track.Closed = s.End
	}
	goOn := emit(key, s)
	if len(a.spare) < maxSpare {
		s.reset()
		a.spare = append(a.spare, s)
	}
	return goOn
}

func (a *Assembler) closeOldest(key string, track *Track, n int, emit Emit) bool {
	for range n {
		if !a.close(key, track, 0, emit) {
			return false
		}
	}
	return true
}

// makeRoom closes the key's oldest sample. If all keys together hold too much,
// it closes whole keys, from the one that has been idle longest.
func (a *Assembler) makeRoom(key string, track *Track, emit Emit) bool {
	if len(track.Open) >= MaxOpenSamples && !a.close(key, track, 0, emit) {
		return false
	}
	if a.weight <= MaxOpenValues {
		return true
	}
	latest := func(key string) int64 {
		if open := a.State.Tracks[key].Open; len(open) > 0 {
			return open[len(open)-1].End
		}
		return 0
	}
	byAge := slices.SortedFunc(maps.Keys(a.State.Tracks), func(x, y string) int {
		return cmp.Or(cmp.Compare(latest(x), latest(y)), cmp.Compare(x, y))
	})
	for _, idle := range byAge {
		// Going well below the limit keeps the sorting rare.
		for t := a.State.Tracks[idle]; len(t.Open) > 0 && a.weight > MaxOpenValues/8*7; {
			if !a.close(idle, t, 0, emit) {
				return false
			}
		}
		if idle != key {
			a.forgetIfIdle(idle)
		}
	}
	return true
}

// forgetIfIdle drops a key with no open sample, unless it is needed to tell a late reading.
func (a *Assembler) forgetIfIdle(key string) {
	if len(a.State.Tracks[key].Open) == 0 && (a.Window == 0 || len(a.State.Tracks) > MaxIdleKeys) {
		delete(a.State.Tracks, key)
		delete(a.waiting, key)
	}
}

// CloseAll closes every open sample, and reports whether it finished. If not,
// it is the only call that may follow.
func (a *Assembler) CloseAll(emit Emit) bool {
	if len(a.closing) == 0 {
		clear(a.anywhere)
		for key, track := range a.State.Tracks {
			a.closing = append(a.closing, key)
			if a.AnyOrder && a.Window > 0 {
				slices.SortFunc(track.Open, func(x, y *Sample) int { return cmp.Compare(x.End, y.End) })
			}
		}
		slices.SortFunc(a.closing, func(x, y string) int { return cmp.Compare(y, x) })
	}
	for n := len(a.closing); n > 0; n-- {
		key := a.closing[n-1]
		if track := a.State.Tracks[key]; !a.closeOldest(key, track, len(track.Open), emit) {
			return false
		}
		a.forgetIfIdle(key)
		a.closing = a.closing[:n-1]
	}
	return true
}
