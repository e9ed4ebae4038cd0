package ingest

import (
	"fmt"
	"time"

	"github.com/streamopt/streamopt/ingest/internal/decode"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
)

// Sample is one observation.
//
// A dense sample has nil Indices and one value per feature, with NaN for a
// missing one. A sparse sample has one value per index; the indices increase
// and count from 0. Binary values are passed on unexamined, so a consumer must
// be ready for infinities.
type Sample struct {
	Values  []float64
	Indices []int32
}

// Item is a sample or, when Refusal is set, the lack of one.
type Item struct {
	Sample
	Refusal *Refusal
	// Record is where the item came from. One record may give several items.
	Record *Record
	// Index counts the items of that record from 0.
	Index int
	// Key says whose sample it is, if [Options.By] is set. It is valid UTF-8,
	// never empty, and may be kept after the block is gone.
	Key string

	labels *decode.Labels
}

// Time returns when the sample was taken: by [Options.TimeField], or a clock
// that was recognised among the fields, or else the Kafka record's timestamp.
// It is zero if there is none of these.
func (i *Item) Time() time.Time {
	if i.labels != nil {
		if at, ok := i.labels.Time(); ok {
			return at
		}
	}
	if i.Record == nil {
		return time.Time{}
	}
	return i.Record.Time
}

// MaxKeyBytes is the length of the longest key. A record with a longer one is refused.
const MaxKeyBytes = decode.MaxLabelBytes

// Record is a Kafka record, a line of text or a row of a binary file.
type Record struct {
	Place Place
	// Value is the record as it arrived. It is nil for a sample that was made of
	// several readings, whose Record is otherwise that of the last.
	Value []byte
	// Key and Time are set for Kafka records only.
	Key  []byte
	Time time.Time

	fetched    *kafkaconn.Record
	content    []byte // what is decoded: Value, or its translation to JSON
	start, end int    // the record's extent in Block.raw, for files
	nextLine   int64  // the line or row that follows it, for files
	done       int    // items consumed before a restart
	items      int
	ignored    bool // a title, a header or a tombstone
	packed     bool // content is one little-endian float64 for each column of the layout
	refusal    *decode.Refusal
}

// Place locates a record: by Line in text, by Row in a binary file (both count
// from 1), and otherwise by Partition and Offset.
type Place struct {
	Line      int64
	Row       int64
	Partition int32
	Offset    int64
}

// String gives the place as a person would look it up.
func (p Place) String() string {
	switch {
	case p.Line > 0:
		return fmt.Sprintf("line %d", p.Line)
	case p.Row > 0:
		return fmt.Sprintf("row %d", p.Row)
	default:
		return fmt.Sprintf("partition %d offset %d", p.Partition, p.Offset)
	}
}

// Refusal says why a record, or one sample in it, cannot be used.
type Refusal struct { //nolint:errname // it is an outcome first, and an error for convenience
	Reason Reason
	// Message names the cause. Any input in it is shortened and quoted.
	Message string
}

// Error returns the message.
func (r *Refusal) Error() string { return r.Message }

// Reason is the kind of a refusal, fit for a metric's label.
type Reason string

// The reasons for a refusal.
const (
	Malformed   = Reason(decode.Malformed)
	WrongLength = Reason(decode.WrongLength)
	NotANumber  = Reason(decode.NotANumber)
	Infinite    = Reason(decode.Infinite)
	BadIndex    = Reason(decode.BadIndex)
	TooLarge    = Reason(decode.TooLarge)
	BadKey      = Reason(decode.BadKey)
)

// Block is a run of items in reading order. It has none when only the position
// moved. The block and all it refers to are read-only, and valid until the
// next call of [Source.Next].
type Block struct {
	Items []Item

	records []Record
	raw     []byte // for files, every byte from start to the next block
	rows    decode.Rows
	schema  *Schema
	decoded chan struct{}

	start, end FilePosition
	span       topicSpan

	// The rest is set by reshaping. cuts has the point after each item, and counts is for the end.
	cuts   []cut
	counts Counts
	made   assembled
	// closing marks a block of the samples that the end of the input closed, and more that others follow.
	closing, more bool
}

func (b *Block) reset() {
	if len(b.span.batches) > 0 {
		clear(b.records) // let go of fetched Kafka batches
	}
	b.Items, b.records, b.raw = b.Items[:0], b.records[:0], b.raw[:0]
	b.rows.Reset()
	b.made.reset()
	b.cuts, b.counts, b.closing, b.more = b.cuts[:0], Counts{}, false, false
	clear(b.span.ends)
	clear(b.span.batches)
	b.schema, b.span = nil, topicSpan{ends: b.span.ends, batches: b.span.batches[:0]}
}

// decode turns the records into rows, and those into items unless they are yet
// to be reshaped. The decoder may be nil if every record is already ignored or refused.
func (b *Block) decode(decoder *decode.Decoder, asItems bool) {
	for i := range b.records {
		record := &b.records[i]
		first := len(b.rows.List)
		switch {
		case record.ignored:
		case record.refusal != nil:
			b.rows.Refuse(record.refusal)
		case record.packed:
			decoder.DecodePacked(&b.rows, record.content)
		default:
			decoder.RecordKey = record.Key
			decoder.Decode(&b.rows, record.content)
		}
		record.items = len(b.rows.List) - first
		for index := record.done; asItems && index < record.items; index++ {
			b.addItem(record, index, first+index)
		}
	}
}

// addItem makes an item of a row, which is the given one of its record.
func (b *Block) addItem(record *Record, index, row int) {
	b.Items = append(b.Items, Item{})
	item, decoded := &b.Items[len(b.Items)-1], &b.rows.List[row]
	item.Record, item.Index, item.Values, item.Indices = record, index, decoded.Values, decoded.Indices
	if decoded.Refusal != nil {
		item.Refusal = &Refusal{Reason(decoded.Refusal.Reason), decoded.Refusal.Message}
	}
	if row < len(b.rows.Labels) {
		item.labels = &b.rows.Labels[row]
		item.Key = item.labels.Key
	}
}
