// Package decode turns records into rows of numbers.
//
// [Settle] studies the first records and returns a [Layout]; a [Decoder] then
// applies it to every record. Both are pure functions of their input, so the
// records may be decoded in any grouping, on any goroutine.
package decode

import (
	"slices"

	"github.com/streamopt/streamopt/ingest/internal/npy"
	"github.com/streamopt/streamopt/ingest/internal/number"
)

// Limits on the input.
const (
	MaxRecordBytes = 64 << 20
	MaxDim         = 1 << 20
	MaxDepth       = 32
	// A short record can stand for many long samples, so its yield is bounded too.
	maxRecordRows   = 1 << 20
	maxRecordValues = 1 << 25
)

// Format is the encoding of the records. The zero value asks for detection.
type Format string

// The formats.
const (
	JSON    Format = "json"
	CSV     Format = "csv"
	LIBSVM  Format = "libsvm"
	Float32 Format = "float32"
	Float64 Format = "float64"
	NPY     Format = "npy"
)

// Type returns the encoding of one value of Float32 or Float64.
func (f Format) Type() npy.Type {
	if f == Float32 {
		return npy.Float32
	}
	return npy.Float64
}

// Header overrides the detection of a table's header.
type Header string

// The choices of Header.
const (
	HasHeader Header = "yes"
	NoHeader  Header = "no"
)

// Options are the user's choices, as package ingest documents them.
type Options struct {
	Format                     Format
	Dim                        int
	Columns, Exclude, Features []string
	Missing                    []string
	Field                      string
	Matrices, ZeroBased        bool
	Delimiter, Decimal         byte
	Header                     Header
	// Labels have yet to be found.
	Labels []Label
	// Reading names the one column to decode in a long layout, whose Tag label says what it is of.
	Reading string
	// Merging says that a row is only a part of a sample.
	Merging bool
	// KafkaTime says that the time is the Kafka record's, whatever the fields hold.
	KafkaTime bool
	// Text rules out binary records.
	Text bool
}

// Selects reports whether some columns may be no features.
func (o Options) Selects() bool { return len(o.Columns)+len(o.Exclude)+len(o.Labels) > 0 }

func (o Options) wantsClock() bool {
	return !o.KafkaTime && !slices.ContainsFunc(o.Labels, func(l Label) bool { return l.Role == Time })
}

// What a column's slot holds when the column is not a feature.
const (
	leftOut int32 = -1 - iota
	// unseen had a name but no value at first; a number there is reported.
	unseen
	// padding had neither; a number there shows that the row has slipped.
	padding
)

// Layout maps a record's columns, elements or fields to features. It is stored
// in checkpoints.
type Layout struct {
	Format Format `json:"format"`
	Dim    int    `json:"dim"`
	// Width is the number of columns. Names, if present, has one for each.
	Width int      `json:"width,omitempty"`
	Names []string `json:"names,omitempty"`
	// Slots gives each column's feature. Nil means that all are used, in order.
	Slots  []int32 `json:"slots,omitempty"`
	Labels []Label `json:"labels,omitempty"`
	// Tags are the features of a long layout, whose rows have one value each.
	Tags []string `json:"tags,omitempty"`
	// Listed says that those rows are the items of lists.
	Listed bool `json:"listed,omitempty"`

	// Root is the path of the samples in a JSON record, and Objects says that
	// they are objects, whose fields are matched to Names.
	Root    string `json:"root,omitempty"`
	Objects bool   `json:"objects,omitempty"`
	// Connect says that the records carry Kafka Connect's schema, and Spark that
	// the samples are Spark's vectors, dense or sparse, to be read as dense.
	Connect bool `json:"connect,omitempty"`
	Spark   bool `json:"spark,omitempty"`

	// Cell is the column of a table, from 1, that holds whole samples, laid out as Inner.
	Cell  int     `json:"cell,omitempty"`
	Inner *Layout `json:"inner,omitempty"`

	Sparse bool `json:"sparse,omitempty"`
	// Sized means that Dim was declared and not inferred from the indices.
	Sized bool `json:"sized,omitempty"`
	// Base is the index of the first feature.
	Base int `json:"base,omitempty"`

	Type npy.Type `json:"type,omitzero"`

	Delimiter byte         `json:"delimiter,omitempty"`
	Style     number.Style `json:"style,omitzero"`
	// HeaderLine is skipped wherever it comes again.
	HeaderLine []byte `json:"header_line,omitempty"`
	// Totals means that rows labelled as totals are ordinary data.
	Totals bool `json:"totals,omitempty"`
}

// Binary reports whether records are packed numbers.
func (l *Layout) Binary() bool { return l.Type.Size > 0 }

// Plain reports whether a record's columns are all that decoding needs. A clock
// beside a vector is not worth the cost of reading the vector as text.
func (l *Layout) Plain() bool {
	needed := func(label Label) bool { return label.Role != Clock || l.Objects }
	return !l.Sparse && !l.Spark && !l.Connect && !slices.ContainsFunc(l.Labels, needed)
}

// SampleDim is the number of features.
func (l *Layout) SampleDim() int { return max(l.Dim, len(l.Tags)) }

// Features returns the features' names, or nil if the columns have none.
func (l *Layout) Features() []string {
	switch {
	case l.Tags != nil:
		return l.Tags
	case l.Inner != nil:
		return l.Inner.Features()
	case l.Names == nil:
		return nil
	}
	features := make([]string, l.Dim)
	for column, name := range l.Names {
		if slot := l.slot(column); slot >= 0 {
			features[slot] = name
		}
	}
	return features
}

func (l *Layout) slot(column int) int32 {
	if l.Slots == nil {
		return int32(column)
	}
	return l.Slots[column]
}

// Valid reports whether a stored layout is safe to decode with.
func (l *Layout) Valid() bool {
	switch {
	case l.Dim < 1 || l.Dim > MaxDim || l.Base < 0 || l.Base > 1:
		return false
	case slices.ContainsFunc(l.Labels, func(label Label) bool { return !l.holds(label) }):
		return false
	case l.Tags != nil && (l.Dim != 1 || l.Sparse || len(l.Tags) > MaxDim):
		return false
	case l.Inner != nil || l.Cell != 0:
		return l.cellValid()
	case l.Sparse:
		return (l.Format == JSON || l.Format == LIBSVM) && l.Names == nil && !l.Binary()
	case l.Names != nil && len(l.Names) != l.Width, l.Objects && l.Names == nil:
		return false
	case l.Format == JSON || l.Format == CSV:
		return !l.Binary() && (l.Format == JSON || ValidDelimiter(l.Delimiter)) && l.slotsValid()
	default:
		return (l.Format == Float32 || l.Format == Float64 || l.Format == NPY) && l.Type.Valid() && l.slotsValid()
	}
}

func (l *Layout) cellValid() bool {
	inner := l.Inner
	return inner != nil && inner.Format == JSON && inner.Labels == nil && inner.Valid() && inner.Dim == l.Dim && inner.Sparse == l.Sparse &&
		l.Format == CSV && !l.Binary() && ValidDelimiter(l.Delimiter) && l.Cell >= 1 && l.Cell <= l.Width && (l.Names == nil || len(l.Names) == l.Width) &&
		len(l.Slots) == l.Width && !slices.ContainsFunc(l.Slots, func(slot int32) bool { return slot != leftOut })
}

func (l *Layout) holds(label Label) bool {
	return label.Column == 0 || (label.Column > 0 && label.Column <= len(l.Slots) && l.Slots[label.Column-1] == leftOut)
}

// slotsValid checks that each feature comes from exactly one column.
func (l *Layout) slotsValid() bool {
	if l.Slots == nil {
		return l.Width == l.Dim
	}
	taken := map[int32]bool{}
	for _, slot := range l.Slots {
		if slot < padding || int(slot) >= l.Dim || taken[slot] {
			return false
		}
		if slot >= 0 {
			taken[slot] = true
		}
	}
	return len(l.Slots) == l.Width && len(taken) == l.Dim
}
