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

// findRoot returns the path of the samples in a record: inside Kafka Connect's
// envelope, and then inside the one array that holds most of the numbers.
func findRoot(record []byte, o Options) (root string, ambiguity error) {
	if isEnvelope(record) && !within(o.Field, "payload") {
		root = "payload"
	}
	if o.Field != "" {
		return joinPath(root, o.Field), nil
	}
	for range MaxDepth {
		samples, _ := collect(record, root, o)
		if len(samples) == 0 || samples[0].kind != objectKind || namesAField(samples[0].cells, o) {
			break
		}
		inner, ambiguity := findVector(samples[0].cells)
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
	return len(kinds) == 2 && kinds["schema"] != 0 && (kinds["payload"] == '{' || kinds["payload"] == '[')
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
