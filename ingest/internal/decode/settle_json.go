package decode

import (
	"errors"
	"slices"
	"strings"

	"github.com/streamopt/streamopt/ingest/internal/number"
)

// jsonShape is what records must share to agree.
type jsonShape struct {
	root  string
	kind  jsonKind
	width int // of an array, or the size that a sparse sample declares
}

type jsonKind int

const (
	arrayKind jsonKind = iota
	objectKind
	sparseKind
)

// jsonCell is an element or a field of a sample.
type jsonCell struct {
	name  string
	value float64
	class class
	text  []byte
	label labelCell
}

type jsonSample struct {
	kind  jsonKind
	width int
	cells []jsonCell
	// index counts the record's samples, and beside are the fields around this one.
	index  int
	beside []jsonCell
}

// jsonRecord is a record taken apart at a root.
type jsonRecord struct {
	numbered
	shape   jsonShape
	samples []jsonSample
	// ambiguity is why the root is only a fallback.
	ambiguity error
}

// collector is the visitor that keeps the first samples of a record.
type collector struct {
	walker
	samples []jsonSample
	cells   []jsonCell
	kept    int
}

func collect(record []byte, root string, o Options) ([]jsonSample, *Refusal) {
	gaps := newGaps(o.Missing)
	c := &collector{}
	c.walker = walker{scanner: scanner{gaps: &gaps}, visitor: c, matrices: o.Matrices}
	c.watchAll = true
	broken := c.walk(record, root)
	for i := range c.samples {
		s := &c.samples[i]
		for _, side := range c.sides {
			if side.first <= s.index && s.index < side.end {
				value, class := gaps.read(side.cell.text, number.Style{})
				s.beside = append(s.beside, jsonCell{c.watched[side.watched], value, class, side.cell.text, side.cell})
			}
		}
	}
	return c.samples, broken
}

func (c *collector) absent() {}

func (c *collector) sample() {
	first := c.peek()
	if (first != '[' && first != '{') || len(c.samples) >= Window || c.kept > MaxDim {
		c.value()
		return
	}
	kinds := members(c.scanner)
	c.cells = nil
	c.flatten()
	s := jsonSample{kind: objectKind, cells: c.cells, index: len(c.lists) - 1}
	if first == '[' {
		s.kind, s.width = arrayKind, len(s.cells)
	} else if kinds["indices"] == '[' && kinds["values"] == '[' {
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
	value, class := c.value()
	if len(c.cells) <= MaxDim {
		label := jsonLabel(c.text[start:c.at])
		c.cells = append(c.cells, jsonCell{toUTF8(c.path), value, class, label.text, label})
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

func (s jsonSample) usable() bool {
	return slices.ContainsFunc(s.cells, func(c jsonCell) bool { return c.class == numeric })
}

func jsonCandidates(records []numbered, o Options, unusable []*Refusal) (candidates []candidate) {
	var parsed []jsonRecord
	for _, record := range records {
		r, refusal := parseRecord(record, o)
		unusable[record.index] = refusal
		if refusal == nil {
			parsed = append(parsed, r)
		}
	}
	for _, group := range groupBy(parsed, func(r jsonRecord) jsonShape { return r.shape }) {
		if group[0].shape.kind == objectKind {
			group = withoutStrangers(group)
		}
		candidates = append(candidates, candidate{originals(group), func() (Detection, error) { return jsonDetection(group, o) }})
	}
	return candidates
}

func originals(group []jsonRecord) []numbered {
	records := make([]numbered, len(group))
	for i, r := range group {
		records[i] = r.numbered
	}
	return records
}

func parseRecord(record numbered, o Options) (jsonRecord, *Refusal) {
	root, ambiguity := findRoot(record.bytes, o)
	samples, broken := collect(record.bytes, root, o)
	if broken != nil {
		return jsonRecord{}, broken
	}
	if len(samples) == 0 && root != "" {
		return jsonRecord{}, refusef(Malformed, "the record has no array or object at %s%s", quote(root), suggestField(record.bytes, root, o))
	}
	samples = slices.DeleteFunc(samples, func(s jsonSample) bool { return !s.usable() })
	shape := func(s jsonSample) jsonShape { return jsonShape{root, s.kind, s.width} }
	if samples = largest(groupBy(samples, shape)); samples == nil {
		return jsonRecord{}, refusef(NotANumber, "the record %s holds no numbers", quote(record.bytes))
	}
	if len(samples[0].cells) > MaxDim {
		return jsonRecord{}, refusef(TooLarge, "the sample has more than the limit of %d values", MaxDim)
	}
	return jsonRecord{record, shape(samples[0]), samples, ambiguity}, nil
}

func jsonDetection(group []jsonRecord, o Options) (v Detection, err error) {
	first := group[0]
	if first.ambiguity != nil {
		return Detection{}, &RecordError{first.index, first.ambiguity.Error()}
	}
	l := &Layout{Format: JSON, Root: first.shape.root, Objects: first.shape.kind == objectKind}
	e := evidence{beside: besideColumns(group)}
	switch first.shape.kind {
	case sparseKind:
		v, err = sparseDetection(l, contents(originals(group)), first.shape.width, e.beside, o)
	case arrayKind:
		e.columns = arrayColumns(group)
		v, err = e.choose(l, o)
	case objectKind:
		var uniform bool
		e.columns, uniform = objectColumns(group)
		if v, err = e.choose(l, o); !uniform && v.Doubt == nil && o.Dim == 0 && len(o.Columns) == 0 {
			v.Doubt = errors.New("the first records have different fields")
		}
	}
	if l.Root != "" {
		v.Facts = append([]Fact{{"field", printable(l.Root)}}, v.Facts...)
		if outside := fieldsOutside(first.bytes, l.Root, o); len(outside) > 0 {
			v.Facts = append(v.Facts, Fact{"other_fields_left_out", abridge(outside)})
		}
	}
	return v, err
}

// besideColumns looks around the first sample of each record.
func besideColumns(group []jsonRecord) (columns []column) {
	index := map[string]int{}
	for _, r := range group {
		for _, cell := range r.samples[0].beside {
			if _, found := index[cell.name]; !found {
				index[cell.name], columns = len(columns), append(columns, column{name: cell.name})
			}
			columns[index[cell.name]].add(cell.value, cell.class, cell.text)
		}
	}
	return columns
}

func arrayColumns(group []jsonRecord) []column {
	columns := make([]column, group[0].shape.width)
	for _, r := range group {
		for _, s := range r.samples {
			for i, cell := range s.cells {
				columns[i].add(cell.value, cell.class, cell.text)
			}
		}
	}
	return columns
}

// withoutStrangers drops records that share no numeric field with another,
// such as a test message, if the others do agree.
func withoutStrangers(group []jsonRecord) []jsonRecord {
	holders := map[string]int{}
	for _, r := range group {
		for _, cell := range r.samples[0].cells {
			holders[cell.name]++
		}
	}
	familiar := slices.DeleteFunc(slices.Clone(group), func(r jsonRecord) bool {
		return !slices.ContainsFunc(r.samples[0].cells, func(c jsonCell) bool { return c.class == numeric && holders[c.name] > 1 })
	})
	if 2*len(familiar) <= len(group) {
		return group
	}
	return familiar
}

// objectColumns lists the fields in order of appearance. It is uniform if a
// quorum and most samples have the same numeric fields; a field that just one
// has is then a slip and not a feature.
func objectColumns(group []jsonRecord) (columns []column, uniform bool) {
	var samples []jsonSample
	for _, r := range group {
		samples = append(samples, r.samples...)
	}
	usual := largest(groupBy(samples, numericFields))
	uniform = len(usual) >= min(Quorum, len(samples)) && 2*len(usual) > len(samples)
	if uniform {
		samples = slices.Concat(usual[:1], samples) // a sound record sets the order
	}
	index := map[string]int{}
	for n, s := range samples {
		for _, cell := range s.cells {
			i, found := index[cell.name]
			if !found {
				i, index[cell.name] = len(columns), len(columns)
				columns = append(columns, column{name: cell.name, ifEmpty: unseen})
			}
			if n > 0 || !uniform {
				columns[i].add(cell.value, cell.class, cell.text)
			}
		}
	}
	for i := range columns {
		if c := &columns[i]; uniform && len(samples) > Quorum && c.numbers == 1 && c.blanks == 0 {
			c.omitted = "in one record only"
		}
	}
	return columns, uniform
}

func numericFields(s jsonSample) string {
	var names []string
	for _, cell := range s.cells {
		if cell.class != textual {
			names = append(names, cell.name)
		}
	}
	slices.Sort(names)
	return strings.Join(names, "\x00")
}
