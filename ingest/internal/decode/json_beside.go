package decode

import "slices"

// side is a field outside the samples. It speaks for those that lie in the same
// object as it does, which are counted from first up to end.
type side struct {
	// watched indexes the walker's paths.
	watched    int
	cell       labelCell
	first, end int
}

// surroundings is the part of a walker that gathers the sides of a record.
type surroundings struct {
	// watched lists the paths to gather. With watchAll it grows to hold all there are.
	watched  []string
	watchAll bool

	sides []side
	// lists says of each sample so far which list it is an item of, or 0 for none.
	lists      []int
	list, seen int // the current list, and the number of lists so far
}

// maxSides bounds the fields that settling gathers beside a record's samples.
const maxSides = 1024

// unfinished is the end of a side whose object is still being read.
const unfinished = -1

// passOver consumes a member, named key, of the object at the given path, whose
// samples begin with the first.
func (w *walker) passOver(parent string, key []byte, first int) {
	if len(w.watched) == 0 && !w.watchAll {
		w.skip()
		return
	}
	w.path = append(append(w.path[:0], parent...), key...)
	leadsToLabel := func(path string) bool { return len(path) >= len(w.path) && path[:len(w.path)] == string(w.path) }
	// A vector beside the samples holds no labels worth the cost of naming its elements.
	if (w.watchAll && w.peek() != '[') || (!w.watchAll && slices.ContainsFunc(w.watched, leadsToLabel)) {
		w.descend(func() { w.noteSide(first) })
	} else {
		w.skip()
	}
}

func (w *walker) noteSide(first int) {
	start := w.at
	w.skip()
	watched := slices.IndexFunc(w.watched, func(path string) bool { return path == string(w.path) })
	if watched < 0 && w.watchAll && len(w.watched) < maxSides {
		watched, w.watched = len(w.watched), append(w.watched, string(w.path))
	}
	if watched >= 0 {
		w.sides = append(w.sides, side{watched, jsonLabel(w.text[start:w.at]), first, unfinished})
	}
}

// closeSides ends the sides, from the given one on, at the samples seen so far.
func (w *walker) closeSides(from, samples int) {
	for i := from; i < len(w.sides); i++ {
		if w.sides[i].end == unfinished {
			w.sides[i].end = samples
		}
	}
}
