package avro

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strings"
	"time"

	"github.com/hamba/avro/v2"

	"github.com/streamopt/streamopt/ingest/internal/jsontext"
)

// A Schema is as much of a writer's schema as decoding needs.
//
// The library's parser is not used, because it also judges defaults, names and
// attributes, more strictly than Apache Avro does. None of them bears on the
// bytes, and records that have been written must be read.
type Schema struct {
	kind    avro.Type
	logical logicalType

	fields   []field   // of a record
	branches []*Schema // of a union
	// inner is the type of an array's items or a map's values, or what a reference names.
	inner   *Schema
	size    int64    // of a fixed
	scale   int64    // of a decimal
	symbols []string // of an enum
	// clock is set for a time whose unit is known.
	clock jsontext.Clock
}

type field struct {
	name    string
	aliases []string
	schema  *Schema
}

// logicalType is what a value means, where that decides whether it is a feature.
// It is zero for the rest, and for unknown and invalid logical types, which Avro says to ignore.
type logicalType int

const (
	// temporal is a date, a time of day or an instant.
	temporal logicalType = iota + 1
	decimal
	// bigDecimal has its scale in each value.
	bigDecimal
)

// target follows a reference to the named type.
func (s *Schema) target() *Schema {
	if s.kind == avro.Ref {
		return s.inner
	}
	return s
}

// A parser reads a schema, after those that it refers to.
type parser struct {
	// named and aliased hold the named types by their full names.
	named, aliased map[string]*Schema
	references     []reference
}

// A reference is a use of a named type, which may come before its definition.
type reference struct {
	from            *Schema
	name, namespace string
}

// object is a JSON object. A struct would not do: it would take a user's own
// attribute "Type" for "type".
type object = map[string]any

// Parse reads a schema, given those that it refers to.
func Parse(text string, referred ...string) (*Schema, error) {
	p := &parser{named: map[string]*Schema{}, aliased: map[string]*Schema{}}
	for _, other := range referred {
		if _, err := p.parse(other); err != nil {
			return nil, fmt.Errorf("a schema that it refers to: %w", err)
		}
	}
	s, err := p.parse(text)
	if err != nil {
		return nil, err
	}
	return s, p.link()
}

// beyondJSON matches a string, or else what only Apache Avro's parsers allow:
// comments in Java, and numbers that are not finite in Python.
var beyondJSON = regexp.MustCompile(`(?s)"(?:[^"\\]|\\.)*"|//[^\n]*|/\*.*?\*/|NaN|-?Infinity`)

// parse reads one document. Its schema can be used once link has succeeded.
func (p *parser) parse(text string) (*Schema, error) {
	decoder := json.NewDecoder(strings.NewReader(beyondJSON.ReplaceAllStringFunc(text, func(match string) string {
		switch match[0] {
		case '"':
			return match
		case '/':
			return " "
		default:
			return "null"
		}
	})))
	decoder.UseNumber() // a default may be beyond the range of a float64
	var document any
	if err := decoder.Decode(&document); err != nil {
		return nil, fmt.Errorf("it is not JSON: %w", err)
	}
	return p.schema(document, "")
}

// link finds the type that each reference names.
func (p *parser) link() error {
	for _, r := range p.references {
		full := fullName(r.name, r.namespace)
		r.from.inner = cmp.Or(p.named[full], p.named[fullName(r.name, "")], p.aliased[full])
		if r.from.inner == nil {
			return fmt.Errorf("it does not define the type %.60q", r.name)
		}
	}
	return nil
}

// fullName gives a name in the null namespace a leading dot, as Avro allows.
func fullName(name, namespace string) string {
	if strings.Contains(name, ".") {
		return name
	}
	return namespace + "." + name
}

func (p *parser) schema(node any, namespace string) (*Schema, error) {
	switch node := node.(type) {
	case string:
		return p.byName(node, namespace), nil
	case object:
		return p.definition(node, namespace)
	case []any:
		union := &Schema{kind: avro.Union}
		for _, branch := range node {
			s, err := p.schema(branch, namespace)
			if err != nil {
				return nil, err
			}
			union.branches = append(union.branches, s)
		}
		return union, nil
	default:
		return nil, errors.New("a type is missing, or is not a name, an object or a list")
	}
}

func (p *parser) byName(name, namespace string) *Schema {
	switch kind := avro.Type(name); kind {
	case avro.Null, avro.Boolean, avro.Int, avro.Long, avro.Float, avro.Double, avro.Bytes, avro.String:
		return &Schema{kind: kind}
	default:
		s := &Schema{kind: avro.Ref}
		p.references = append(p.references, reference{s, name, namespace})
		return s
	}
}

func (p *parser) definition(node object, namespace string) (s *Schema, err error) {
	kind, _ := node["type"].(string)
	s = &Schema{kind: avro.Type(kind)}
	switch s.kind {
	case avro.Record, avro.Error:
		s.kind = avro.Record
		s.fields, err = p.fields(node, p.define(s, node, namespace))
	case avro.Enum:
		p.define(s, node, namespace)
		s.symbols = texts(node["symbols"])
	case avro.Fixed:
		p.define(s, node, namespace)
		s.size = count(node["size"])
		if s.size < 0 {
			err = errors.New("a fixed type has no valid size")
		}
	case avro.Array:
		s.inner, err = p.schema(node["items"], namespace)
	case avro.Map:
		s.inner, err = p.schema(node["values"], namespace)
	default:
		s, err = p.schema(node["type"], namespace)
	}
	if err != nil {
		return nil, err
	}
	s.annotate(node)
	return s, nil
}

// define records a named type, and returns the namespace of the types inside it.
func (p *parser) define(s *Schema, node object, enclosing string) (namespace string) {
	name, _ := node["name"].(string)
	namespace, given := node["namespace"].(string)
	if !given {
		namespace = enclosing
	}
	full := fullName(name, namespace)
	namespace = full[:strings.LastIndexByte(full, '.')]
	p.named[full] = s
	for _, alias := range texts(node["aliases"]) {
		p.aliased[fullName(alias, namespace)] = s
	}
	return namespace
}

func (p *parser) fields(record object, namespace string) (fields []field, _ error) {
	list, found := record["fields"].([]any)
	if !found {
		return nil, errors.New("a record has no list of fields")
	}
	for _, item := range list {
		node, _ := item.(object)
		name, found := node["name"].(string)
		if !found {
			return nil, errors.New("a field has no name")
		}
		s, err := p.schema(node["type"], namespace)
		if err != nil {
			return nil, fmt.Errorf("field %.60q: %w", name, err)
		}
		fields = append(fields, field{name, texts(node["aliases"]), s})
	}
	return fields, nil
}

// texts returns the strings in a JSON list.
func texts(node any) (names []string) {
	list, _ := node.([]any)
	for _, item := range list {
		if name, isText := item.(string); isText {
			names = append(names, name)
		}
	}
	return names
}

// count returns a JSON value that is a whole number from 0 to 2³¹−1, and otherwise −1.
func count(node any) int64 {
	number, _ := node.(json.Number)
	value, err := number.Float64()
	if err != nil || value < 0 || value > math.MaxInt32 || value != math.Trunc(value) {
		return -1
	}
	return int64(value)
}

var (
	// temporalType matches by family, so that a new precision is a time too.
	temporalType = regexp.MustCompile(`^(local-)?(date|time|datetime|timestamp)(-|$)`)
	// Kafka Connect and Debezium mark their times by connect.name, some by that alone.
	temporalConnectName = regexp.MustCompile(`^(org\.apache\.kafka\.connect\.data|io\.debezium\.time)\.\w*(Date|Time|Timestamp)$`)
)

// clocks holds the times of Avro, Kafka Connect and Debezium by name.
var clocks = map[string]jsontext.Clock{
	"date":             jsontext.Days,
	"time-millis":      {Spelling: jsontext.TimeOfDay, Unit: time.Millisecond},
	"time-micros":      {Spelling: jsontext.TimeOfDay, Unit: time.Microsecond},
	"timestamp-millis": {Spelling: jsontext.Instant, Unit: time.Millisecond},
	"timestamp-micros": {Spelling: jsontext.Instant, Unit: time.Microsecond},
	"timestamp-nanos":  {Spelling: jsontext.Instant, Unit: time.Nanosecond},

	"org.apache.kafka.connect.data.Date":      jsontext.Days,
	"org.apache.kafka.connect.data.Timestamp": {Spelling: jsontext.Instant, Unit: time.Millisecond},

	"io.debezium.time.Date":           jsontext.Days,
	"io.debezium.time.Timestamp":      {Spelling: jsontext.Instant, Unit: time.Millisecond},
	"io.debezium.time.MicroTimestamp": {Spelling: jsontext.Instant, Unit: time.Microsecond},
	"io.debezium.time.NanoTimestamp":  {Spelling: jsontext.Instant, Unit: time.Nanosecond},
}

// annotate sets the logical type from a definition's attributes.
func (s *Schema) annotate(node object) {
	name, _ := node["logicalType"].(string)
	connectName, _ := node["connect.name"].(string)
	switch {
	case temporalType.MatchString(name) || temporalConnectName.MatchString(connectName):
		s.logical, s.clock = temporal, cmp.Or(clocks[strings.TrimPrefix(name, "local-")], clocks[connectName])
	case name == "big-decimal" && s.kind == avro.Bytes:
		s.logical = bigDecimal
	case name == "decimal" && (s.kind == avro.Bytes || s.kind == avro.Fixed):
		precision, scale := count(node["precision"]), int64(0)
		if node["scale"] != nil {
			scale = count(node["scale"])
		}
		fits := s.kind == avro.Bytes || float64(precision) <= math.Log10(2)*float64(8*s.size-1)
		if precision > 0 && scale >= 0 && scale <= precision && fits {
			s.logical, s.scale = decimal, scale
		}
	}
}
