package decode

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/streamopt/streamopt/internal/option"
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
	label labelCell
}

type jsonSample struct {
	kind  jsonKind
	width int
	cells []jsonCell
	// index counts the record's samples, and beside are the fields around this one.
	index  int
	beside []jsonCell
	// listed marks an item of a list, and dense a vector of Spark's that has no indices.
	listed, dense bool
}

// jsonRecord is a record taken apart at a root.
type jsonRecord struct {
	numbered
	shape   jsonShape
	samples []jsonSample
	// ambiguity is why the root is only a fallback.
	ambiguity error
}

func (s jsonSample) usable() bool {
	return slices.ContainsFunc(s.cells, func(c jsonCell) bool { return c.class == numeric || isStatus(c.label.text) })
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
		if group[0].shape.kind == objectKind && !o.Merging {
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
	filters := o.filters()
	samples = slices.DeleteFunc(samples, func(s jsonSample) bool { return !s.usable() || s.whyUnwanted(root, filters) != nil })
	shape := func(s jsonSample) jsonShape { return jsonShape{root, s.kind, s.width} }
	if samples = largest(groupBy(samples, shape)); samples == nil {
		return jsonRecord{}, refusef(NotANumber, "the record %s holds no numbers", quote(record.bytes))
	}
	if len(samples[0].cells) > MaxDim {
		return jsonRecord{}, refusef(TooLarge, "the sample has more than the limit of %d values", MaxDim)
	}
	for i := 1; i < len(samples); i++ {
		samples[i].beside = nil // only the first one's are used from here on
	}
	return jsonRecord{record, shape(samples[0]), samples, ambiguity}, nil
}

func jsonDetection(group []jsonRecord, o Options) (v Detection, err error) {
	first := group[0]
	if first.ambiguity != nil {
		return Detection{}, &RecordError{first.index, first.ambiguity.Error()}
	}
	l := &Layout{Format: JSON, Root: first.shape.root, Objects: first.shape.kind == objectKind}
	l.Connect = within(l.Root, "payload") && isEnvelope(first.bytes)
	e := evidence{beside: besideColumns(group), listed: first.samples[0].listed && len(first.samples) > 1}
	l.Listed = o.Reading != "" && slices.ContainsFunc(group, func(r jsonRecord) bool { return r.samples[0].listed })
	someDense := slices.ContainsFunc(group, func(r jsonRecord) bool { return r.samples[0].dense })
	switch kind := first.shape.kind; {
	case kind == sparseKind && (someDense || (isSparkVector(first.samples[0].cells) && len(o.Columns)+len(o.Exclude) > 0)):
		l.Spark, e.columns = true, slices.Repeat([]column{{numbers: 1}}, first.shape.width)
		v, err = e.choose(l, o)
	case kind == sparseKind:
		v, err = sparseDetection(l, contents(originals(group)), first.shape.width, e.beside, o)
	case kind == arrayKind:
		e.columns = arrayColumns(group)
		v, err = e.choose(l, o)
	default:
		var uniform bool
		e.columns, uniform = objectColumns(group, o.Merging)
		if v, err = e.choose(l, o); !uniform && !o.Merging && v.Doubt == nil && o.Dim == 0 && len(o.Columns) == 0 {
			v.Doubt = errors.New("the first records have different fields")
		}
		if err == nil && !uniform && !o.Merging && areOfSeveralKinds(group, l) {
			v.Warnings = append(v.Warnings, fmt.Sprintf("the records are of several kinds, with no feature in common; %s chooses one kind, and %s or %s joins them",
				option.Where, option.Window, option.SampleBy))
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
			columns[index[cell.name]].add(cell.value, cell.class, cell.label.text)
		}
	}
	return columns
}

func arrayColumns(group []jsonRecord) []column {
	columns := make([]column, group[0].shape.width)
	for _, r := range group {
		for _, s := range r.samples {
			for i, cell := range s.cells {
				columns[i].add(cell.value, cell.class, cell.label.text)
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
// has is then a slip and not a feature. The parts of a sample are never uniform.
func objectColumns(group []jsonRecord, merging bool) (columns []column, uniform bool) {
	var samples []jsonSample
	for _, r := range group {
		samples = append(samples, r.samples...)
	}
	usual := largest(groupBy(samples, numericFields))
	uniform = !merging && len(usual) >= min(Quorum, len(samples)) && 2*len(usual) > len(samples)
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
				columns[i].add(cell.value, cell.class, cell.label.text)
			}
		}
	}
	for i := range columns {
		if c := &columns[i]; uniform && len(samples) > Quorum && c.numbers == 1 && c.blanks+c.statuses == 0 {
			c.omitted = "in one record only"
		}
	}
	return withoutNullObjects(columns), uniform
}

// withoutNullObjects drops the column that an object leaves when it is null in
// some records, since its fields are the columns.
func withoutNullObjects(columns []column) []column {
	parents := map[string]bool{}
	for _, c := range columns {
		for end := range len(c.name) {
			if c.name[end] == '.' || c.name[end] == '[' {
				parents[c.name[:end]] = true
			}
		}
	}
	return slices.DeleteFunc(columns, func(c column) bool { return c.isEmpty() && parents[c.name] })
}

func numericFields(s jsonSample) string {
	var names []string
	for _, cell := range s.cells {
		if cell.class != textual || isStatus(cell.label.text) {
			names = append(names, cell.name)
		}
	}
	slices.Sort(names)
	return strings.Join(names, "\x00")
}
