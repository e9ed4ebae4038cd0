package score

import (
	"time"
	"unicode/utf8"

	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/iterate"
)

// line is one sample's score, as docs/reference/iterate.md describes it.
type line struct {
	origin
	Sequence uint64  `json:"sequence"`
	Anomaly  bool    `json:"anomaly"`
	Residual float64 `json:"residual"`
	// Limit and Z are null while the model has no control limits.
	Limit *float64 `json:"limit"`
	Z     *float64 `json:"z"`
	*subspacePart
}

// origin says which sample a line is about.
type origin struct {
	Line      int64   `json:"line,omitempty"`
	Row       int64   `json:"row,omitempty"`
	Partition *int32  `json:"partition,omitempty"`
	Offset    *int64  `json:"offset,omitempty"`
	Index     int     `json:"index,omitempty"`
	Key       *string `json:"key,omitempty"`
	// KeyBytes stands in for a key that is not text.
	KeyBytes  []byte    `json:"key_base64,omitempty"`
	Timestamp time.Time `json:"timestamp,omitzero"`
}

type subspacePart struct {
	T2           float64               `json:"t2"`
	Observed     int                   `json:"observed"`
	Coordinates  []float64             `json:"coordinates"`
	Contributors []iterate.Contributor `json:"contributors"`
	Filled       []float64             `json:"filled,omitempty"`
}

func newOrigin(item *ingest.Item) origin {
	const lastYear = 9999 // of RFC 3339; a timestamp in microseconds lies far beyond
	record := item.Record
	o := origin{Line: record.Place.Line, Row: record.Place.Row, Index: item.Index}
	if o.Line == 0 && o.Row == 0 {
		o.Partition, o.Offset = &record.Place.Partition, &record.Place.Offset
	}
	if utc := record.Time.UTC(); utc.Year() <= lastYear {
		o.Timestamp = utc
	}
	if !utf8.Valid(record.Key) {
		o.KeyBytes = record.Key
	} else if record.Key != nil {
		o.Key = new(string(record.Key))
	}
	return o
}

func newLine(it *iterate.Iterate, score iterate.Score) *line {
	l := &line{Sequence: it.Sequence, Anomaly: score.Anomaly, Residual: score.Residual}
	if it.Limits != nil {
		l.Limit, l.Z = &it.Limits.Residual, &score.Z
	}
	return l
}

func scoreSample(it *iterate.Iterate, sample ingest.Sample) (_ *line, err error) {
	values := sample.Values
	if sample.Indices != nil {
		if values, err = it.Dense(sample.Indices, sample.Values); err != nil {
			return nil, err
		}
	}
	score, err := it.Score(values)
	if err != nil {
		return nil, err
	}
	l := newLine(it, score)
	if it.Problem == iterate.Karcher {
		return l, nil
	}
	l.subspacePart = &subspacePart{T2: score.T2, Observed: score.Observed, Coordinates: score.Coordinates, Contributors: score.Contributors}
	if it.Problem == iterate.Completion || score.Observed < it.Dim {
		l.Filled, err = it.Fill(values)
	}
	return l, err
}
