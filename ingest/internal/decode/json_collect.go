package decode

import (
	"slices"

	"github.com/streamopt/streamopt/ingest/internal/number"
)

// collector is the visitor that keeps the first samples of a record.
type collector struct {
	walker
	samples []jsonSample
	// strays stand where a sample should be and is not.
	strays []jsonSample
	cells  []jsonCell
	kept   int
}

func collect(record []byte, root string, o Options) ([]jsonSample, *Refusal) {
	c := newCollector(record, root, o)
	return c.samples, c.broken
}

// newCollector returns one that has been through the record.
func newCollector(record []byte, root string, o Options) *collector {
	gaps := newGaps(o.Missing)
	c := &collector{}
	c.walker = walker{
		scanner: scanner{gaps: &gaps}, visitor: c, matrices: o.Matrices,
		enveloped: within(root, "payload"), scaled: scaledObjects(o.Features),
	}
	c.watchAll = true
	c.walk(record, root)
	c.surround(c.strays)
	c.surround(c.samples)
	return c
}

// surround gives the samples the fields beside them.
func (c *collector) surround(samples []jsonSample) {
	for _, side := range c.sides {
		value, class := c.gaps.read(side.cell.text, number.Style{})
		first, _ := slices.BinarySearchFunc(samples, side.first, func(s jsonSample, index int) int { return s.index - index })
		for i := first; i < len(samples) && samples[i].index < side.end && len(samples[i].beside) < maxSides; i++ {
			samples[i].beside = append(samples[i].beside, jsonCell{c.watched[side.watched], value, class, side.cell})
		}
	}
}

func (c *collector) absent() {
	if len(c.strays) < Window {
		c.strays = append(c.strays, jsonSample{index: len(c.lists) - 1})
	}
}

func (c *collector) sample() {
	first := c.peek()
	if (first != '[' && first != '{') || len(c.samples) >= Window || c.kept > MaxDim {
		c.value()
		c.absent()
		return
	}
	kinds := members(c.scanner)
	c.cells = nil
	c.flatten()
	s := jsonSample{kind: objectKind, cells: c.cells, index: len(c.lists) - 1, listed: c.list > 0}
	switch sparse := kinds["indices"] == '[' && kinds["values"] == '['; {
	case first == '[':
		s.kind, s.width = arrayKind, len(s.cells)
	case isSparkVector(s.cells) && !sparse:
		s.cells = slices.DeleteFunc(s.cells, func(cell jsonCell) bool { return outerName(cell) != "values" })
		s.kind, s.width, s.dense = sparseKind, len(s.cells), true
	case sparse:
		s.kind, s.width = sparseKind, declaredSize(s.cells)
		for _, cell := range s.cells {
			if outerName(cell) == cell.name { // a sparse sample has no columns to hold labels
				cell.name = joinPath(c.root, cell.name)
				s.beside = append(s.beside, cell)
			}
		}
	}
	c.samples, c.kept = append(c.samples, s), c.kept+len(s.cells)
}

func (c *collector) field() {
	start := c.at
	value, class := c.leaf()
	if len(c.cells) <= MaxDim {
		c.cells = append(c.cells, jsonCell{toUTF8(c.path), value, class, jsonLabel(c.text[start:c.at])})
	}
}

func declaredSize(cells []jsonCell) int {
	for _, c := range cells {
		if isSizeKey(c.name) && c.value >= 1 && c.value <= MaxDim {
			return int(c.value)
		}
	}
	return 0
}

// isSparkVector recognises the fields of Spark's vector: type 1 with values, or
// type 0 with a size, indices and values.
func isSparkVector(cells []jsonCell) bool {
	typed := slices.ContainsFunc(cells, func(c jsonCell) bool {
		return c.name == "type" && (c.value == 1 || (c.value == 0 && declaredSize(cells) > 0))
	})
	return typed && len(cells) > 1 && !slices.ContainsFunc(cells, func(c jsonCell) bool {
		name := outerName(c)
		return name != "type" && name != "size" && name != "indices" && (name != "values" || name == c.name)
	})
}
