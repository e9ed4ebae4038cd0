package protobuf

import (
	"strings"
	"time"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/streamopt/streamopt/ingest/internal/jsontext"
)

// isWrapper reports whether a message only gives presence to its one field, as DoubleValue does.
func isWrapper(message protoreflect.MessageDescriptor) bool {
	switch name := message.FullName(); {
	case message.Fields().Len() != 1:
		return false
	case name == "google.protobuf.Struct", name == "google.type.Decimal":
		return true
	default:
		return name.Parent() == "google.protobuf" && strings.HasSuffix(string(name), "Value")
	}
}

// isNumber reports whether a message is written as one number.
func isNumber(message protoreflect.MessageDescriptor) bool {
	switch message.FullName() {
	case "google.protobuf.Duration", "google.type.Money", "google.type.Decimal", "confluent.type.Decimal":
		return true
	default:
		return isWrapper(message) && message.Fields().Get(0).Message() == nil && isNumeric(message.Fields().Get(0))
	}
}

// wellKnown writes a message that stands for a single value, and reports
// whether it is one. Left as it is, a Timestamp would be two features.
func (w *writer) wellKnown(m protoreflect.Message) bool {
	switch descriptor := m.Descriptor(); descriptor.FullName() {
	case "google.protobuf.Timestamp":
		w.out = jsontext.AppendTime(w.out, time.Unix(integer(m, "seconds"), integer(m, "nanos")), jsontext.Instant)
	case "google.type.Date":
		date := time.Date(int(integer(m, "year")), time.Month(integer(m, "month")), int(integer(m, "day")), 0, 0, 0, 0, time.UTC)
		w.out = jsontext.AppendTime(w.out, date, jsontext.Date)
	case "google.type.TimeOfDay":
		seconds := 3600*integer(m, "hours") + 60*integer(m, "minutes") + integer(m, "seconds")
		w.out = jsontext.AppendTime(w.out, time.Unix(seconds, integer(m, "nanos")), jsontext.TimeOfDay)
	case "google.protobuf.Duration":
		w.out = jsontext.AppendFloat(w.out, float64(integer(m, "seconds"))+float64(integer(m, "nanos"))/1e9)
	case "google.type.Money":
		w.out = jsontext.AppendFloat(w.out, float64(integer(m, "units"))+float64(integer(m, "nanos"))/1e9)
	case "confluent.type.Decimal":
		unscaled, _ := valueOf(m, "value").Interface().([]byte)
		if len(unscaled) == 0 {
			unscaled = []byte{0}
		}
		w.out = jsontext.AppendDecimal(w.out, unscaled, integer(m, "scale"))
	case "google.protobuf.Value":
		w.dynamicValue(m)
	default:
		if !isWrapper(descriptor) {
			return false
		}
		w.field(m, descriptor.Fields().Get(0))
	}
	return true
}

// dynamicValue writes a Value, which holds any JSON value in one of its fields.
func (w *writer) dynamicValue(m protoreflect.Message) {
	for field := range m.Range {
		if field.Name() != "null_value" {
			w.field(m, field)
			return
		}
	}
	w.write("null")
}

// valueOf returns the invalid Value for a field that is not there, since a
// schema may declare a well-known name in a way of its own.
func valueOf(m protoreflect.Message, name protoreflect.Name) protoreflect.Value {
	if field := m.Descriptor().Fields().ByName(name); field != nil {
		return m.Get(field)
	}
	return protoreflect.Value{}
}

func integer(m protoreflect.Message, name protoreflect.Name) int64 {
	switch n := valueOf(m, name).Interface().(type) {
	case int32:
		return int64(n)
	case int64:
		return n
	default:
		return 0
	}
}
