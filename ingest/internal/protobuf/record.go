package protobuf

import (
	"encoding/binary"
	"fmt"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/streamopt/streamopt/ingest/internal/decode"
)

// MaxRecordBytes is below the limit of other records, since two bytes of
// Protobuf can stand for a whole message in memory.
const MaxRecordBytes = 16 << 20

// File is a schema from a registry, in which each record names its own message type.
type File struct{ descriptor protoreflect.FileDescriptor }

// AppendIndexed adds what follows the schema ID in the Confluent wire format to
// dst as JSON, or returns dst with a refusal.
func (f *File) AppendIndexed(dst, indexed []byte) ([]byte, *decode.Refusal) {
	message, payload := cutIndexes(f.descriptor, indexed)
	if message == nil {
		return dst, decode.Malformedf("the record's message indexes name no message of its Protobuf schema")
	}
	return translate(dst, message, payload)
}

// cutIndexes follows the path that leads a record: its length, and then the
// index of a message at each level of nesting, all as zigzag varints. A length
// of zero stands for the file's first message. The message is nil if there is none.
func cutIndexes(file protoreflect.FileDescriptor, record []byte) (message protoreflect.MessageDescriptor, payload []byte) {
	list := file.Messages()
	length, n := binary.Varint(record)
	if n <= 0 || list.Len() == 0 {
		return nil, nil
	}
	record = record[n:]
	if length == 0 {
		return list.Get(0), record
	}
	for range length {
		index, n := binary.Varint(record)
		if n <= 0 || index < 0 || index >= int64(list.Len()) || list.Get(int(index)).IsMapEntry() {
			return nil, nil
		}
		message, record = list.Get(int(index)), record[n:]
		list = message.Messages()
	}
	return message, record
}

// Type is the message type of records that come without a registry.
type Type struct {
	descriptor protoreflect.MessageDescriptor
}

// Append adds the record to dst as JSON, or returns dst with a refusal.
//
// A record in the Confluent wire format is read too, whatever its schema ID. It
// opens with a zero byte, which a bare message cannot.
func (t *Type) Append(dst, record []byte) ([]byte, *decode.Refusal) {
	const frameBytes = 5
	if len(record) <= frameBytes || record[0] != 0 {
		return translate(dst, t.descriptor, record)
	}
	message, payload := cutIndexes(t.descriptor.ParentFile(), record[frameBytes:])
	if message != t.descriptor {
		return dst, decode.Malformedf("the record is in the Confluent wire format, but its message indexes do not name %s", t.descriptor.FullName())
	}
	return translate(dst, message, payload)
}

// unmarshal reports whether the payload is sound. An absent required field is a missing value like any other.
func unmarshal(payload []byte, into proto.Message) (sound bool) {
	// The library panics at a map's entry whose key comes again with another wire type.
	defer func() { _ = recover() }()
	return proto.UnmarshalOptions{AllowPartial: true, RecursionLimit: decode.MaxDepth}.Unmarshal(payload, into) == nil
}

func translate(dst []byte, descriptor protoreflect.MessageDescriptor, payload []byte) ([]byte, *decode.Refusal) {
	if len(payload) > MaxRecordBytes {
		message := fmt.Sprintf("the Protobuf record is larger than the limit of %d MiB", MaxRecordBytes>>20)
		return dst, &decode.Refusal{Reason: decode.TooLarge, Message: message}
	}
	message := dynamicpb.NewMessage(descriptor)
	if !unmarshal(payload, message) {
		return dst, decode.Malformedf("the record is not a Protobuf %s: it is damaged, of another type, or nested deeper than %d levels",
			descriptor.FullName(), decode.MaxDepth)
	}
	// Such a record would pass for one whose fields are all zero.
	if len(payload) > 0 && len(message.GetUnknown()) == len(payload) {
		return dst, decode.Malformedf("the record has none of the fields of the Protobuf %s", descriptor.FullName())
	}
	w := writer{out: dst, limit: len(dst) + decode.MaxRecordBytes}
	w.message(message)
	if w.refusal != nil {
		return dst, w.refusal
	}
	return w.out, nil
}
