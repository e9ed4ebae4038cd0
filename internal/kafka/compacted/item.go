package compacted

import "bytes"

// An item is what the log has shown of one name.
type item struct {
	// saves holds every piece without a tombstone. Only a save that could
	// still become the best keeps its bytes.
	saves map[label]map[int][]byte
	best  *label
	value []byte
	// expected is set once a piece has said that a whole save came before it.
	expected bool
}

func (it *item) beatenBy(l label) bool { return it.best == nil || it.best.rank.below(l.rank) }

func (it *item) add(k key, piece []byte) {
	if it.saves[k.label] == nil {
		it.saves[k.label] = map[int][]byte{}
	}
	pieces := it.saves[k.label]
	if !it.beatenBy(k.label) {
		pieces[k.piece] = nil
		return
	}
	pieces[k.piece] = append([]byte{}, piece...)
	if len(pieces) < k.pieces {
		return
	}
	ordered := make([][]byte, k.pieces)
	for number, piece := range pieces {
		if piece == nil {
			return // it was passed over for a save that has since been deleted
		}
		ordered[number-1] = piece
	}
	for number := range pieces {
		pieces[number] = nil
	}
	it.best, it.value = &k.label, bytes.Join(ordered, nil)
}

func (it *item) remove(k key) {
	if delete(it.saves[k.label], k.piece); len(it.saves[k.label]) == 0 {
		delete(it.saves, k.label)
	}
	if it.best != nil && *it.best == k.label {
		it.best, it.value = nil, nil
	}
}

// superseded lists the pieces of a lower rank than the best save.
func (it *item) superseded(model, name string) []key {
	return it.pieces(model, name, func(l label) bool { return it.best != nil && l.rank.below(it.best.rank) })
}

// pieces lists the pieces of the chosen saves.
func (it *item) pieces(model, name string, chosen func(label) bool) (keys []key) {
	for l, pieces := range it.saves {
		if chosen(l) {
			for number := range pieces {
				keys = append(keys, key{model, name, l, number})
			}
		}
	}
	return keys
}
