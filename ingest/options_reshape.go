package ingest

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/streamopt/streamopt/ingest/internal/decode"
	"github.com/streamopt/streamopt/ingest/internal/reshape"
	"github.com/streamopt/streamopt/internal/option"
)

// Match asks that a field hold a value, compared as text or as a number.
type Match struct {
	Field string `json:"field"`
	Value string `json:"value"`
}

// String gives the match as FIELD=VALUE.
func (m Match) String() string { return m.Field + "=" + m.Value }

// Pivot describes a long layout: the field Tag names a feature, and the field
// Value holds a reading of it.
type Pivot struct {
	Tag   string `json:"tag"`
	Value string `json:"value"`
}

// String gives the pivot as TAG,VALUE, or nothing for the zero Pivot.
func (p Pivot) String() string {
	if p == (Pivot{}) {
		return ""
	}
	return p.Tag + "," + p.Value
}

// LongLayoutError stops an input whose records look like single readings, when
// no option says how to make samples of them. It suggests some: its fields Tag,
// Value, SampleBy and TimeField are strings, and Window is a duration. Ratings
// is true if the readings are users' ratings of items.
type LongLayoutError = decode.LongError

// maxWindow keeps sums of times within an int64.
const maxWindow = 366 * 24 * time.Hour

func (o Options) pivots() bool { return o.Pivot != Pivot{} }

// merges reports whether a sample is made of several rows.
func (o Options) merges() bool { return o.pivots() || o.SampleBy != "" || o.Window > 0 }

func (o Options) byList() bool { return o.pivots() && o.SampleBy == "" && o.Window == 0 }

// reshapes reports whether the rows are anything but the items, one for one.
func (o Options) reshapes() bool { return o.merges() || len(o.Where) > 0 }

func (o Options) rule() reshape.Rule {
	return reshape.Rule{Window: o.Window, Grace: o.Grace, AnyOrder: o.AnyOrder && !o.byList()}
}

// labels lists the fields that say something about a sample.
func (o Options) labels() (labels []decode.Label) {
	for _, match := range o.Where {
		i := slices.IndexFunc(labels, func(l decode.Label) bool { return l.Name == match.Field })
		if i < 0 {
			i, labels = len(labels), append(labels, decode.Label{Role: decode.Filter, Name: match.Field})
		}
		labels[i].Values = append(labels[i].Values, match.Value)
	}
	add := func(role decode.Role, names ...string) {
		for _, name := range names {
			if name != "" {
				labels = append(labels, decode.Label{Role: role, Name: name})
			}
		}
	}
	add(decode.Key, o.By...)
	add(decode.Group, o.SampleBy)
	add(decode.Time, o.TimeField)
	add(decode.Tag, o.Pivot.Tag)
	return labels
}

func (o Options) validateReshaping(kafka bool) error {
	switch {
	case slices.Contains(o.By, ""), slices.ContainsFunc(o.Where, func(m Match) bool { return m.Field == "" }):
		return fmt.Errorf("%s and %s need the name of a field", option.By, option.Where)
	case o.pivots() && (o.Pivot.Tag == "" || o.Pivot.Value == "" || o.Pivot.Tag == o.Pivot.Value):
		return fmt.Errorf("%s needs two fields: the tag and the value", option.Pivot)
	case o.Window < 0 || o.Window > maxWindow || o.Grace < 0 || o.Grace > maxWindow:
		return fmt.Errorf("%s and %s must be between 0 and %v", option.Window, option.Grace, maxWindow)
	case o.Window > 0 && o.SampleBy != "":
		return fmt.Errorf("give %s or %s, not both", option.SampleBy, option.Window)
	case o.Grace > 0 && o.Window == 0:
		return fmt.Errorf("%s needs %s", option.Grace, option.Window)
	case o.Window > 0 && o.Grace/o.Window >= reshape.MaxOpenSamples/2:
		return fmt.Errorf("%s must be less than %d windows", option.Grace, reshape.MaxOpenSamples/2)
	case o.Window > 0 && o.TimeField == "" && !kafka:
		return fmt.Errorf("a file has no Kafka timestamps, so %s needs %s", option.Window, option.TimeField)
	case o.AnyOrder && o.merges() && (kafka || !o.NoResume):
		return errors.New("only a file that is read with Options.NoResume can be grouped in any order")
	case !kafka && slices.ContainsFunc(o.labels(), func(l decode.Label) bool { return l.Name == decode.RecordKey }):
		return fmt.Errorf("%s is the key of a Kafka record, and a file has none", decode.RecordKey)
	case kafka && o.Charset != "":
		return fmt.Errorf("%s applies to a text file, not to a topic", option.Charset)
	}
	return nil
}

// applyTo refuses the options that mean nothing to the input.
func (o Options) applyTo(l *decode.Layout) error {
	table := l.Format == decode.CSV
	for _, c := range []struct {
		name          option.Name
		given, usable bool
		needs         string
	}{
		{option.Field, o.Field != "", l.Format == decode.JSON || l.Inner != nil, "records with fields, or a table with a vector in a cell"},
		{option.Delimiter, o.Delimiter != 0, table, "a table"},
		{option.Decimal, o.Decimal != 0, table, "a table"},
		{option.Header, o.Header != DetectHeader, table, "a table"},
		{option.Charset, o.Charset != "", !l.Binary(), "text"},
		{option.ZeroBased, o.ZeroBased, l.Sparse || l.Spark, "sparse samples"},
	} {
		if c.given && !c.usable {
			return fmt.Errorf("%s applies to %s, not to these %s records", c.name, c.needs, l.Format)
		}
	}
	if o.byList() && !l.Listed {
		return fmt.Errorf("each record has one reading, so %s needs %s or %s to say which make a sample", option.Pivot, option.SampleBy, option.Window)
	}
	return nil
}
