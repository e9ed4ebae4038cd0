package decode

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/streamopt/streamopt/internal/option"
	"github.com/streamopt/streamopt/internal/suggest"
)

// vectorNames mark an array as the sample, however short it is.
var vectorNames = []string{"values", "features", "vector", "embedding", "data", "sample", "samples", "rows", "matrix", "x"}

// findRoot returns the path of the samples in a record: inside the envelopes of
// Kafka Connect and Debezium, and then inside the one array, or string of JSON,
// that holds most of the numbers.
func findRoot(record []byte, o Options) (root string, ambiguity error) {
	if isEnvelope(record) && !within(o.Field, "payload") {
		root = "payload"
	}
	if o.Field != "" {
		root = joinPath(root, o.Field)
		if o.Reading == "" {
			return root, nil
		}
	}
	for range MaxDepth {
		samples, _ := collect(record, root, o)
		if len(samples) == 0 || samples[0].kind != objectKind || namesAField(samples[0].cells, o) {
			break
		}
		inner, ambiguity := findInner(samples[0].cells, o)
		if inner == "" {
			return root, ambiguity
		}
		// A key may merely look like an element, as "accel[0]" does.
		if found, _ := collect(record, joinPath(root, inner), o); len(found) == 0 {
			break
		}
		root = joinPath(root, inner)
	}
	return root, nil
}

// findInner returns the part of an object that holds the samples, or "" for all of it.
func findInner(cells []jsonCell, o Options) (path string, ambiguity error) {
	has := func(name string) bool {
		return slices.ContainsFunc(cells, func(c jsonCell) bool { return within(c.name, name) })
	}
	excludes := slices.ContainsFunc(o.Exclude, has) // then the user means these very fields
	if has("op") && has("after") && (has("before") || has("source")) && !excludes && !within(o.Reading, "after") {
		return "after", nil
	}
	if o.Reading != "" {
		if path, found := findReadings(cells, o.Reading); found {
			return path, nil
		}
		return findEmbedded(cells, o), nil
	}
	if path = findSparkVector(cells); path != "" {
		return path, nil
	}
	if path, ambiguity = findVector(cells); path != "" || ambiguity != nil || excludes {
		return path, ambiguity
	}
	return findEmbedded(cells, o), nil
}

// findReadings returns the path of the object, or the list of them, that has
// the named field. The shortest path wins.
func findReadings(cells []jsonCell, name string) (path string, found bool) {
	for _, cell := range cells {
		plain := element.ReplaceAllString(cell.name, "")
		start := len(plain) - len(name)
		if start < 0 || !strings.EqualFold(plain[start:], name) || (start > 0 && plain[start-1] != '.') {
			continue
		}
		holder := plain[:max(start-1, 0)]
		if end := strings.LastIndex(cell.name, "]."); end >= 0 {
			holder = max(holder, element.ReplaceAllString(cell.name[:end+1], "")) // one begins the other
		}
		if !found || len(holder) < len(path) {
			path, found = holder, true
		}
	}
	return path, found
}

// findSparkVector returns the path of the object's only vector of Spark's.
func findSparkVector(cells []jsonCell) (path string) {
	for i := 0; i < len(cells); i++ {
		parent, found := strings.CutSuffix(cells[i].name, ".type")
		if !found || (cells[i].value != 0 && cells[i].value != 1) || outerName(cells[i]) != cells[i].name {
			continue
		}
		// The fields of an object lie side by side.
		first := i
		for first > 0 && within(cells[first-1].name, parent) {
			first--
		}
		for i+1 < len(cells) && within(cells[i+1].name, parent) {
			i++
		}
		own := slices.Clone(cells[first : i+1])
		for k := range own {
			own[k].name = strings.TrimPrefix(own[k].name, parent+".")
		}
		if isSparkVector(own) {
			if path != "" {
				return ""
			}
			path = parent
		}
	}
	return path
}

// payloadNames mark a string of JSON as the sample, however few its numbers.
var payloadNames = setOf("payload message body data value")

// findEmbedded returns the string of JSON that has more numbers than the fields around it.
func findEmbedded(cells []jsonCell, o Options) (path string) {
	most := countNumbers(cells)
	for _, cell := range cells {
		inner := embeddedJSON(cell.label.text)
		if inner == nil || outerName(cell) != cell.name {
			continue
		}
		samples, broken := collect(inner, "", o)
		if broken != nil || len(samples) == 0 {
			continue
		}
		if n := countNumbers(samples[0].cells); n > most || (n > 0 && path == "" && payloadNames.has(cell.name)) {
			path, most = cell.name, n
		}
	}
	return path
}

func countNumbers(cells []jsonCell) (n int) {
	for _, cell := range cells {
		if cell.class == numeric {
			n++
		}
	}
	return n
}

func joinPath(parent, child string) string {
	if parent == "" {
		return child
	}
	return parent + "." + child
}

// within reports whether path is parent or lies inside it.
func within(path, parent string) bool {
	rest, found := strings.CutPrefix(path, parent)
	return found && (rest == "" || rest[0] == '.' || rest[0] == '[')
}

// members maps the names in the object at s to the first byte of their values.
func members(s scanner) map[string]byte {
	kinds := map[string]byte{}
	if s.peek() != '{' {
		return kinds
	}
	for more := s.enter('}'); more; more = s.another('}') {
		name := string(s.key())
		kinds[name] = s.peek()
		s.value()
	}
	return kinds
}

func isEnvelope(record []byte) bool {
	kinds := members(scanner{text: record, gaps: &gaps{}})
	return len(kinds) == 2 && kinds["schema"] != 0 && strings.IndexByte(`{["`, kinds["payload"]) >= 0
}

// namesAField reports whether the user chooses among this object's own fields.
func namesAField(cells []jsonCell, o Options) bool {
	terms := slices.Concat(o.Columns, o.Features[:min(len(o.Features), 8)])
	return slices.ContainsFunc(cells, func(c jsonCell) bool {
		return slices.ContainsFunc(terms, func(term string) bool { return within(c.name, term) })
	})
}

var element = regexp.MustCompile(`\[\d+]`)

// outerName is the path up to the first array.
func outerName(cell jsonCell) string {
	if strings.IndexByte(cell.name, '[') < 0 {
		return cell.name
	}
	if at := element.FindStringIndex(cell.name); at != nil {
		return cell.name[:at[0]]
	}
	return cell.name
}

func findVector(cells []jsonCell) (path string, ambiguity error) {
	var arrays []string
	sizes, scalars := map[string]int{}, 0
	for _, cell := range cells {
		switch name := outerName(cell); {
		case cell.class != numeric:
		case name == cell.name:
			scalars++
		default:
			sizes[name]++
			if sizes[name] == 1 {
				arrays = append(arrays, name)
			}
		}
	}
	switch {
	case len(arrays) == 2 && sparseParent(arrays) != "":
		return sparseParent(arrays), nil
	case len(arrays) > 1:
		return "", fmt.Errorf("the record has several arrays of numbers, such as %s and %s; "+
			"choose one with %s, or join some with %s", quote(arrays[0]), quote(arrays[1]), option.Field, option.Columns)
	case len(arrays) == 1 && (sizes[arrays[0]] > scalars || slices.Contains(vectorNames, arrays[0])):
		return arrays[0], nil
	}
	return "", nil
}

// sparseParent finds the object that holds both "indices" and "values".
func sparseParent(arrays []string) string {
	parent, found := strings.CutSuffix(min(arrays[0], arrays[1]), ".indices")
	if !found || max(arrays[0], arrays[1]) != parent+".values" {
		return ""
	}
	return parent
}

func topFields(record []byte, o Options) (names []string) {
	samples, _ := collect(record, "", o)
	if len(samples) == 0 {
		return nil
	}
	for _, group := range groupBy(samples[0].cells, outerName) {
		names = append(names, outerName(group[0]))
	}
	return names
}

// fieldsOutside lists what reading at root leaves out.
func fieldsOutside(record []byte, root string, o Options) (names []string) {
	envelope := isEnvelope(record)
	for _, name := range topFields(record, o) {
		if !within(name, root) && !within(root, name) && (!envelope || !within(name, "schema")) {
			names = append(names, printable(name))
		}
	}
	return names
}

func suggestField(record []byte, root string, o Options) string {
	if nearest, ok := suggest.Nearest(root, topFields(record, o)); ok && nearest != root {
		return fmt.Sprintf("; did you mean %s %s?", option.Field, quote(nearest))
	}
	return ""
}
