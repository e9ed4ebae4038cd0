package protobuf

import (
	"cmp"
	"slices"
	"strconv"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/streamopt/streamopt/ingest/internal/decode"
	"github.com/streamopt/streamopt/ingest/internal/jsontext"
)

// writer spells a message as JSON. It differs from Protobuf's own JSON mapping
// in that every number is a number, and a missing one is marked as such.
type writer struct {
	out     []byte
	limit   int // on len(out)
	refusal *decode.Refusal
}

// sound reports whether writing can go on, and otherwise sets the refusal.
func (w *writer) sound() bool {
	if w.refusal == nil && len(w.out) > w.limit {
		w.refusal = decode.Oversized()
	}
	return w.refusal == nil
}

func (w *writer) write(text string) { w.out = append(w.out, text...) }

// member begins the member of an object that has the given index.
func (w *writer) member(index int, name string) {
	if index > 0 {
		w.write(",")
	}
	w.out = append(jsontext.AppendString(w.out, name), ':')
}

func (w *writer) message(m protoreflect.Message) {
	w.checkUnknown(m)
	if w.wellKnown(m) {
		return
	}
	fields := m.Descriptor().Fields()
	w.write("{")
	for i := 0; i < fields.Len() && w.sound(); i++ {
		w.member(i, string(fields.Get(i).Name()))
		w.field(m, fields.Get(i))
	}
	w.write("}")
}

// checkUnknown refuses a field that has a known number but another type. The
// library sets it aside as unknown, where it would be taken for a zero.
func (w *writer) checkUnknown(m protoreflect.Message) {
	for unknown := m.GetUnknown(); len(unknown) > 0 && w.refusal == nil; {
		number, _, n := protowire.ConsumeField(unknown)
		if n < 0 {
			return
		}
		if field := m.Descriptor().Fields().ByNumber(number); field != nil {
			w.refusal = decode.Malformedf("field %d of the record is not of type %s, as %s is in the Protobuf schema", number, field.Kind(), field.FullName())
		}
		unknown = unknown[n:]
	}
}

// field writes a missing value only for a field with presence. One without is
// left off the wire when it is zero, and so reads as zero.
func (w *writer) field(m protoreflect.Message, field protoreflect.FieldDescriptor) {
	switch absent := field.HasPresence() && !m.Has(field); {
	case absent && isNumeric(field):
		w.write(jsontext.MissingNumber)
	case absent:
		w.write("null")
	case field.IsList():
		w.list(field, m.Get(field).List())
	case field.IsMap():
		w.entries(field, m.Get(field).Map())
	default:
		w.value(field, m.Get(field))
	}
}

func (w *writer) list(field protoreflect.FieldDescriptor, list protoreflect.List) {
	w.write("[")
	for i := 0; i < list.Len() && w.sound(); i++ {
		if i > 0 {
			w.write(",")
		}
		w.value(field, list.Get(i))
	}
	w.write("]")
}

// entries sorts a map by its keys, so that the features have the same order in every run.
func (w *writer) entries(field protoreflect.FieldDescriptor, entries protoreflect.Map) {
	keys := make([]protoreflect.MapKey, 0, entries.Len())
	for key := range entries.Range {
		keys = append(keys, key)
	}
	numbered := isNumeric(field.MapKey())
	slices.SortFunc(keys, func(a, b protoreflect.MapKey) int {
		x, y := a.String(), b.String()
		if numbered && len(x) != len(y) { // 9 before 10
			return cmp.Compare(len(x), len(y))
		}
		return cmp.Compare(x, y)
	})
	w.write("{")
	for i := 0; i < len(keys) && w.sound(); i++ {
		w.member(i, keys[i].String())
		w.value(field.MapValue(), entries.Get(keys[i]))
	}
	w.write("}")
}

func (w *writer) value(field protoreflect.FieldDescriptor, v protoreflect.Value) {
	switch field.Kind() {
	case protoreflect.DoubleKind, protoreflect.FloatKind:
		w.out = jsontext.AppendFloat(w.out, v.Float())
	case protoreflect.Uint32Kind, protoreflect.Uint64Kind, protoreflect.Fixed32Kind, protoreflect.Fixed64Kind:
		w.out = strconv.AppendUint(w.out, v.Uint(), 10)
	case protoreflect.BoolKind:
		w.out = strconv.AppendBool(w.out, v.Bool())
	case protoreflect.StringKind:
		w.out = jsontext.AppendString(w.out, v.String())
	case protoreflect.BytesKind:
		w.out = jsontext.AppendBytes(w.out, v.Bytes())
	case protoreflect.EnumKind:
		w.enum(field.Enum(), v.Enum())
	case protoreflect.MessageKind, protoreflect.GroupKind:
		w.message(v.Message())
	default:
		w.out = strconv.AppendInt(w.out, v.Int(), 10)
	}
}

// enum writes a value's name. One that the schema lacks must not pass for a number.
func (w *writer) enum(enum protoreflect.EnumDescriptor, number protoreflect.EnumNumber) {
	if value := enum.Values().ByNumber(number); value != nil {
		w.out = jsontext.AppendString(w.out, string(value.Name()))
		return
	}
	w.out = jsontext.AppendString(w.out, string(enum.Name())+"_"+strconv.Itoa(int(number)))
}

func isNumeric(field protoreflect.FieldDescriptor) bool {
	switch field.Kind() {
	case protoreflect.BoolKind, protoreflect.StringKind, protoreflect.BytesKind, protoreflect.EnumKind, protoreflect.GroupKind:
		return false
	case protoreflect.MessageKind:
		return isNumber(field.Message())
	default:
		return true
	}
}
