package decode

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"

	"github.com/streamopt/streamopt/internal/option"
)

// IndexSurvey infers the dimension and the base of sparse records.
type IndexSurvey struct {
	layout    *Layout
	decoder   *Decoder
	rows      Rows
	zeroBased bool

	samples int
	// Each sample has a largest index; these are the top two and the lowest.
	largest, second, smallest int
}

// NewIndexSurvey prepares to complete a sparse layout.
func NewIndexSurvey(l *Layout, o Options) *IndexSurvey {
	wide := *l
	wide.Dim, wide.Base, wide.Sized, wide.Labels = MaxDim, 0, false, nil
	return &IndexSurvey{layout: l, decoder: New(&wide, o, nil), zeroBased: o.ZeroBased || l.Format == JSON, smallest: MaxDim}
}

// Add looks at one record.
func (s *IndexSurvey) Add(record []byte) {
	s.rows.Reset()
	s.decoder.Decode(&s.rows, record)
	for _, row := range s.rows.List {
		if len(row.Indices) == 0 {
			continue
		}
		last := int(row.Indices[len(row.Indices)-1])
		s.largest, s.second = max(s.largest, last), max(s.second, min(s.largest, last))
		s.smallest = min(s.smallest, last)
		s.zeroBased = s.zeroBased || row.Indices[0] == 0
		s.samples++
	}
}

// Apply writes the result to the layout.
func (s *IndexSurvey) Apply() {
	s.layout.Base = 1
	if s.zeroBased {
		s.layout.Base = 0
	}
	if s.layout.Sized {
		return
	}
	// One sample that reaches far beyond all the others is damaged.
	largest := s.largest
	if s.samples >= Quorum && largest > 10*s.second && largest > 1000 {
		largest = s.second
	}
	s.layout.Dim = max(largest+1-s.layout.Base, 1)
}

// sparseDetection completes l from the records; size is the one they declare.
func sparseDetection(l *Layout, records [][]byte, size int, beside []column, o Options) (Detection, error) {
	if len(o.Columns)+len(o.Exclude) > 0 {
		return Detection{}, fmt.Errorf("%s and %s do not apply to sparse samples", option.Columns, option.Exclude)
	}
	if o.Merging {
		return Detection{}, fmt.Errorf("%s, %s and %s do not apply to sparse samples", option.Pivot, option.SampleBy, option.Window)
	}
	s := newSelection(nil, o)
	if err := s.bind(l, beside, o); err != nil {
		return Detection{}, err
	}
	if o.wantsClock() {
		s.findClock(l, beside)
	}
	size = cmp.Or(size, o.Dim)
	l.Sparse, l.Dim, l.Sized = true, size, size > 0
	survey := NewIndexSurvey(l, o)
	for _, record := range records {
		survey.Add(record)
	}
	survey.Apply()
	v := Detection{Layout: l}
	if !l.Sized && (survey.samples < Quorum || survey.smallest != survey.largest) {
		v.Doubt, v.slow = errors.New("sparse samples do not state their dimension"), true
	}
	return v, nil
}

// looksLikeLIBSVM examines the start of a record's first line that is not a comment.
func looksLikeLIBSVM(record []byte) bool {
	line, _, _ := bytes.Cut(record[:min(len(record), 200)], []byte("\n"))
	line, _, _ = bytes.Cut(line, []byte("#"))
	tokens := bytes.Fields(line)
	if len(line) == 200 && len(tokens) > 0 {
		tokens = tokens[:len(tokens)-1] // cut short
	}
	pairs := 0
	for i, token := range tokens {
		index, value, found := bytes.Cut(token, []byte(":"))
		switch {
		case found && len(index) > 0 && len(bytes.Trim(index, "0123456789")) == 0 && !bytes.ContainsAny(value, ":,;"):
			pairs++
		case i > 0 && string(index) != "qid":
			return false
		}
	}
	return pairs > 0
}
