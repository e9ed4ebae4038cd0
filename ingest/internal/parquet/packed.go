package parquet

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"
	"strings"

	"github.com/streamopt/streamopt/ingest/internal/decode"
	"github.com/streamopt/streamopt/ingest/internal/npy"
)

// packing says where the numbers of a sample are, if they can be taken straight from their columns.
type packing struct {
	// list is the column of the one list that is the sample, and item its repeated field.
	list *column
	item *node
	// nullList is the JSON of a row in which that list is null.
	nullList []byte
	// table has an element for each column of the layout, which is nil unless that is a feature.
	table []*column

	numbers []float64
}

// Pack makes later rows come as packed numbers, if the layout's features are
// one list of plain numbers, or all plain numeric columns. They decode to the
// samples that their JSON would give, and no other column is read any more.
func (r *Reader) Pack(layout *decode.Layout) {
	switch {
	case layout.Sparse:
	case layout.Objects:
		r.chooseTable(layout)
	default:
		r.chooseList(layout.Root)
	}
}

// plainColumns maps the paths of the columns of numbers within so many lists.
// A path that two columns share, as a name with a dot allows, maps to nil.
func (r *Reader) plainColumns(lists uint8) map[string]*column {
	byPath := map[string]*column{}
	for _, c := range r.active {
		if _, shared := byPath[c.leaf.path]; shared || c.leaf.meaning != number || c.leaf.repetition != lists {
			byPath[c.leaf.path] = nil
		} else {
			byPath[c.leaf.path] = c
		}
	}
	return byPath
}

func (r *Reader) chooseTable(layout *decode.Layout) {
	byPath := r.plainColumns(0)
	table, active := make([]*column, layout.Width), []*column(nil)
	for i, name := range layout.Names {
		if layout.Slots != nil && layout.Slots[i] < 0 {
			continue
		}
		if layout.Root != "" {
			name = layout.Root + "." + name
		}
		if table[i] = byPath[name]; table[i] == nil {
			return
		}
		active = append(active, table[i])
	}
	r.packing.table, r.active = table, active
}

func (r *Reader) chooseList(path string) {
	c := r.plainColumns(1)[path]
	if c == nil {
		return
	}
	var opening []byte
	n, objects := r.file.root, 0
	for !n.repeated {
		child := n.children[slices.IndexFunc(n.children, func(child *node) bool { return child.end > c.leaf.first })]
		if n.shape == asObject {
			opening, objects = append(append(opening, '{'), child.key...), objects+1
		}
		n = child
	}
	// Anything else is a field of a list of structs, or of a map.
	if n.path == path && (n.shape == asScalar || n.shape == asChild) {
		r.packing = packing{list: c, item: n, nullList: append(opening, "null"+strings.Repeat("}", objects)...)}
		r.active = []*column{c}
	}
}

func (r *Reader) appendNumber(value float64) {
	r.out = binary.LittleEndian.AppendUint64(r.out, math.Float64bits(value))
}

// takeNumber moves on by an entry, which is NaN if it has no value.
func (c *column) takeNumber() float64 {
	if raw, present := c.take(); present {
		return c.leaf.encoding.Value(raw)
	}
	return math.NaN()
}

func (r *Reader) packTable() {
	for _, c := range r.packing.table {
		if c == nil {
			r.appendNumber(math.NaN())
		} else {
			r.appendNumber(c.takeNumber())
		}
	}
}

// packList reports false for a null list, which it leaves to the decoder to refuse as JSON.
func (r *Reader) packList() (packed bool) {
	c := r.packing.list
	if level := c.definition(); level < r.packing.item.definition {
		c.take()
		if empty := level+1 == r.packing.item.definition; empty {
			return true
		}
		r.out = append(r.out, r.packing.nullList...)
		return false
	}
	for more := r.failure == nil; more; more = c.repetition() > 0 {
		r.packRun(c)
		r.boundSize()
	}
	return true
}

// packRun packs the current entry, and those of the same row that follow it on the page.
func (r *Reader) packRun(c *column) {
	const longestRun = 1 << 16
	n := min(c.entries-c.at, longestRun)
	if rest := bytes.IndexByte(c.repetitions[c.at+1:c.at+n], 0); rest >= 0 {
		n = 1 + rest
	}
	if hasNulls := bytes.Count(c.definitions[c.at:c.at+n], []byte{c.leaf.definition}) < n; hasNulls {
		for range n {
			r.appendNumber(c.takeNumber())
		}
		return
	}
	numbers := r.packing.numbers[:0]
	if c.indexed {
		for i := range n {
			numbers = append(numbers, c.leaf.encoding.Value(c.value(c.taken+i)))
		}
	} else {
		numbers = c.leaf.encoding.Append(numbers, c.own.data[c.taken*c.own.size:][:n*c.own.size])
	}
	r.out, r.packing.numbers = npy.AppendFloat64(r.out, numbers), numbers
	c.at, c.taken = c.at+n, c.taken+n
}
