package config

import (
	"errors"
	"strings"
	"time"
)

// Match is one value of --where.
type Match struct{ Field, Value string }

// Pivot is the value of --pivot.
type Pivot struct{ Tag, Value string }

// maxWindow is the limit that package ingest enforces.
const maxWindow = 366 * 24 * time.Hour

func (in *Input) registerReshaping(p *parser) {
	where := custom("where", "FIELD=VALUE", "", "use only such records; repeat it for other fields, or for other values of one", func(s string) error {
		field, value, found := strings.Cut(s, "=")
		if field = strings.TrimSpace(field); !found || field == "" || strings.HasPrefix(value, "=") || strings.ContainsAny(field[len(field)-1:], "!<>") {
			return errors.New("not of the form FIELD=VALUE")
		}
		in.Where = append(in.Where, Match{field, strings.TrimSpace(value)})
		return nil
	})
	where.repeats = true
	var pivot []string
	p.group("Making samples out of records",
		where,
		list(&pivot, "pivot", "TAG,VALUE", "the field TAG names a feature and VALUE holds its reading, in a record, a row or each item of a list"),
		text(&in.SampleBy, "sample-by", "FIELD", "", "consecutive records with the same value in this field make one sample"),
		duration(&in.Window, "window", 0, time.Microsecond, maxWindow, "the records of each such span of time make one sample"),
		duration(&in.Grace, "window-grace", 0, 0, maxWindow, "keep a window open for this long after its end, for records that are out of order"),
		text(&in.TimeField, "time-field", "FIELD", "", "the field with a record's time; without it, windows go by the Kafka timestamp"),
	)
	p.check(func() error {
		if len(pivot) == 2 && pivot[0] != pivot[1] {
			in.Pivot = Pivot{pivot[0], pivot[1]}
		}
		switch {
		case p.given("pivot") && in.Pivot == Pivot{}:
			return errors.New("--pivot needs two fields, as in --pivot name,value")
		case in.Window > 0 && in.SampleBy != "":
			return errors.New("give --sample-by or --window, not both")
		case in.Grace > 0 && in.Window == 0:
			return errors.New("--window-grace needs --window")
		case in.Window > 0 && in.TimeField == "" && in.File != "":
			return errors.New("a file has no Kafka timestamps, so --window needs --time-field")
		}
		return nil
	})
}
