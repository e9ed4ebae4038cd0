package parquet

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/parquet-go/parquet-go/format"

	"github.com/streamopt/streamopt/ingest/internal/decode"
	"github.com/streamopt/streamopt/ingest/internal/jsontext"
)

// shape is what a node of the schema becomes in JSON.
type shape int

const (
	// asScalar is a leaf, which is a column.
	asScalar shape = iota
	asObject
	// asChild is a group that only wraps its one child, as both groups of a list do.
	asChild
	// asEntry is a repeated pair of key and value, whose repetitions make an object.
	asEntry
)

// A node is a field of the schema.
//
// Parquet stores only the leaves, and gives each entry of a leaf's column two
// levels (Melnik et al., "Dremel", 2010). The definition level counts the
// optional and repeated fields on the leaf's path that are present. The
// repetition level says which of the repeated ones begins a new item, with 0 for a new row.
type node struct {
	name string
	// path is the name that the field has as a feature, and key is `"name":`.
	path string
	key  []byte

	shape              shape
	optional, repeated bool
	// definition and repetition are the levels at which this field is present, and repeats.
	definition, repetition uint8

	children []*node
	// The columns under the node are those from first to before end.
	first, end int
	// omitNulls leaves an object's null members out.
	omitNulls bool

	scalarType
	// allNull is set for a leaf whose statistics say that it never has a value.
	allNull bool
}

// treeBuilder consumes the schema's elements, which are listed depth first.
type treeBuilder struct {
	elements []format.SchemaElement
	leaves   []*node
}

var errSchema = errors.New("its schema is damaged")

func buildTree(elements []format.SchemaElement) (root *node, leaves []*node, err error) {
	if len(elements) == 0 {
		return nil, nil, errSchema
	}
	b := treeBuilder{elements: elements[1:]}
	root = &node{shape: asObject}
	if err := b.addChildren(root, &elements[0], 0); err != nil {
		return nil, nil, err
	}
	if len(b.elements) > 0 {
		return nil, nil, errSchema
	}
	// The row labels that pandas stores are no measurements.
	root.children = slices.DeleteFunc(root.children, func(n *node) bool {
		return strings.HasPrefix(n.name, "__index_level_") && n.isNumeric()
	})
	if len(root.children) == 0 {
		return nil, nil, errors.New("it lists no columns")
	}
	return root, b.leaves, nil
}

func (b *treeBuilder) addChildren(n *node, element *format.SchemaElement, depth int) error {
	// A level of JSON takes up to two of the schema.
	if depth > 2*decode.MaxDepth {
		return fmt.Errorf("its schema is nested deeper than the limit of %d levels", decode.MaxDepth)
	}
	for range element.NumChildren.V {
		if len(b.elements) == 0 {
			return errSchema
		}
		child, err := b.next(n, element, depth)
		if err != nil {
			return err
		}
		n.children = append(n.children, child)
	}
	return nil
}

func (b *treeBuilder) next(parent *node, parentElement *format.SchemaElement, depth int) (n *node, err error) {
	element := &b.elements[0]
	b.elements = b.elements[1:]
	n = &node{
		name: element.Name, path: parent.path, key: append(jsontext.AppendString(nil, element.Name), ':'),
		optional: element.RepetitionType.V == format.Optional, repeated: element.RepetitionType.V == format.Repeated,
		definition: parent.definition, repetition: parent.repetition, first: len(b.leaves),
	}
	switch {
	case depth == 0:
		n.path = n.name
	case parent.shape != asChild:
		n.path += "." + n.name
	}
	if n.optional || n.repeated {
		n.definition++
	}
	if n.repeated {
		n.repetition++
	}
	if element.NumChildren.V > 0 {
		n.shape = b.groupShape(element, parentElement)
		err = b.addChildren(n, element, depth+1)
		n.omitNulls = isSparkVector(n)
	} else {
		n.scalarType, err = scalarTypeOf(element)
		n.allNull, b.leaves = true, append(b.leaves, n)
	}
	n.end = len(b.leaves)
	return n, err
}

// groupShape follows the format's rules for lists and maps, including those for what older writers made.
func (b *treeBuilder) groupShape(group, parent *format.SchemaElement) shape {
	children, repeated := group.NumChildren.V, group.RepetitionType.V == format.Repeated
	wrapsRepeated := children == 1 && len(b.elements) > 0 && b.elements[0].RepetitionType.V == format.Repeated
	switch {
	case wrapsRepeated && (isList(group) || isMap(group)):
		return asChild
	case repeated && children == 2 && isMap(parent):
		return asEntry
	case repeated && children == 1 && isList(parent) && group.Name != "array" && group.Name != parent.Name+"_tuple":
		return asChild
	default:
		return asObject
	}
}

func isList(e *format.SchemaElement) bool {
	_, logical := e.LogicalType.Value.(*format.ListType)
	return logical || e.ConvertedType.Valid && e.ConvertedType.V == deprecated.List
}

func isMap(e *format.SchemaElement) bool {
	_, logical := e.LogicalType.Value.(*format.MapType)
	return logical || e.ConvertedType.Valid && (e.ConvertedType.V == deprecated.Map || e.ConvertedType.V == deprecated.MapKeyValue)
}

// isSparkVector recognises Spark ML's vector. A dense one has null for its size
// and indices here, and neither in the JSON that Spark writes.
func isSparkVector(n *node) bool {
	return slices.EqualFunc(n.children, []string{"type", "size", "indices", "values"}, func(child *node, name string) bool { return child.name == name })
}
