// Package scoring holds what the commands score and run have in common when
// they write scores: the JSON line, and the files and topics that take it.
package scoring

import (
	"bytes"
	"encoding/json"
	"time"
	"unicode/utf8"

	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/iterate"
)

// Line is one sample's score, as docs/reference/scores.md describes it.
type Line struct {
	Origin
	Sequence uint64  `json:"sequence"`
	Anomaly  bool    `json:"anomaly"`
	Residual float64 `json:"residual"`
	// Limit and Z are null while the model has no control limits.
	Limit *float64 `json:"limit"`
	Z     *float64 `json:"z"`
	*Subspace
	Contributors []iterate.Contributor `json:"contributors,omitzero"`
	Filled       []float64             `json:"filled,omitempty"`
	// Alarm is the ID of the alarm that an anomaly belongs to.
	Alarm string `json:"alarm,omitempty"`
}

// Subspace is the part of a Line that a matrix's score lacks.
type Subspace struct {
	T2          float64   `json:"t2"`
	T2Limit     *float64  `json:"t2_limit"`
	Observed    int       `json:"observed"`
	Coordinates []float64 `json:"coordinates"`
}

// Origin says which sample a line is about. It shares no memory with the sample's block.
type Origin struct {
	Place
	// Key is the model's key in a fleet, and otherwise the Kafka record's.
	Key *string `json:"key,omitempty"`
	// KeyBytes stands in for a key that is not text.
	KeyBytes []byte `json:"key_base64,omitempty"`
	// Timestamp is the Kafka record's or, in a file, the row's own time.
	Timestamp time.Time `json:"timestamp,omitzero"`
	// Time is the data's own, where that is not the Timestamp.
	Time time.Time `json:"time,omitzero"`
}

// Place locates a sample in its source.
type Place struct {
	Line      int64  `json:"line,omitempty"`
	Row       int64  `json:"row,omitempty"`
	Partition *int32 `json:"partition,omitempty"`
	Offset    *int64 `json:"offset,omitempty"`
	Index     int    `json:"index,omitempty"`
}

// PlaceOf returns an item's place.
func PlaceOf(item *ingest.Item) Place {
	at := item.Record.Place
	if at.Line == 0 && at.Row == 0 {
		return Place{Partition: new(at.Partition), Offset: new(at.Offset), Index: item.Index}
	}
	return Place{Line: at.Line, Row: at.Row, Index: item.Index}
}

// TimeOf returns the data's own time of an item, or the zero Time if it has none that JSON can hold.
func TimeOf(item *ingest.Item) time.Time { return writable(item.Time()) }

func writable(t time.Time) time.Time {
	const lastYear = 9999 // of RFC 3339; a timestamp in microseconds lies far beyond
	if t = t.UTC(); t.Year() < 0 || t.Year() > lastYear {
		return time.Time{}
	}
	return t
}

// OriginOf describes an item.
func OriginOf(item *ingest.Item) Origin {
	o := Origin{Place: PlaceOf(item), Timestamp: writable(item.Record.Time)}
	if own := TimeOf(item); item.Record.Time.IsZero() {
		o.Timestamp = own
	} else if !own.Equal(o.Timestamp) {
		o.Time = own
	}
	switch key := item.Record.Key; {
	case item.Key != "":
		o.Key = new(item.Key)
	case !utf8.Valid(key):
		o.KeyBytes = bytes.Clone(key)
	case key != nil:
		o.Key = new(string(key))
	}
	return o
}

// Message encodes the line, under its sample's key. The record of a sample that
// came from a topic keeps its timestamp too. That of a row does not, since
// retention would soon remove the scores of an old file.
func (l *Line) Message() (message kafkaconn.Message, err error) {
	message.Key = l.KeyBytes
	if l.Key != nil {
		message.Key = []byte(*l.Key)
	}
	if l.Partition != nil {
		message.Time = l.Timestamp
	}
	message.Value, err = json.Marshal(l)
	return message, err
}
