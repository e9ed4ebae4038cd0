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
	// Text rules out binary records.
	Text bool
}

// Selects reports whether some columns may be no features.
func (o Options) Selects() bool { return len(o.Columns)+len(o.Exclude)+len(o.Labels) > 0 }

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

	// Root is the path of the samples in a JSON record, and Objects says that
	// they are objects, whose fields are matched to Names.
	Root    string `json:"root,omitempty"`
	Objects bool   `json:"objects,omitempty"`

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

// Plain reports whether a record's columns are all that decoding looks at.
func (l *Layout) Plain() bool { return !l.Sparse && l.Labels == nil }

// Features returns the features' names, or nil if the columns have none.
func (l *Layout) Features() []string {
	if l.Names == nil {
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
