package ingest

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/streamopt/streamopt/ingest/internal/decode"
	"github.com/streamopt/streamopt/internal/option"
)

// Schema is what the first records settled. It never changes afterwards.
type Schema struct {
	Format Format `json:"format"`
	// Dim is the number of values in a dense sample; n² for a matrix.
	Dim int `json:"dim"`
	// Features names the values, if the input does.
	Features []string `json:"features,omitempty"`
	Sparse   bool     `json:"sparse,omitempty"`

	layout *decode.Layout
	choice choice
	facts  []Fact
}

// Fact is something that was found out about the input, such as "left_out".
type Fact struct{ Name, Value string }

// Facts says how the input is read, in words for people, as the log does. A
// schema that was restored has none.
func (s *Schema) Facts() []Fact { return s.facts }

// ZeroBased reports whether the input is LIBSVM whose indices count from 0.
func (s *Schema) ZeroBased() bool { return s.Format == LIBSVM && s.layout != nil && s.layout.Base == 0 }

// choice is the part of the options that decided what the features mean.
type choice struct {
	Columns   []string      `json:"columns,omitempty"`
	Exclude   []string      `json:"exclude,omitempty"`
	Field     string        `json:"field,omitempty"`
	By        []string      `json:"by,omitempty"`
	Where     []Match       `json:"where,omitempty"`
	Pivot     Pivot         `json:"pivot,omitzero"`
	SampleBy  string        `json:"sample_by,omitempty"`
	Window    time.Duration `json:"window,omitempty"`
	TimeField string        `json:"time_field,omitempty"`
}

func newChoice(o Options) choice {
	return choice{o.Columns, o.Exclude, o.Field, o.By, o.Where, o.Pivot, o.SampleBy, o.Window, o.TimeField}
}

const schemaVersion = 1

type schemaFields Schema

type storedSchema struct {
	Version int `json:"version"`
	schemaFields
	Choice choice         `json:"choice"`
	Layout *decode.Layout `json:"layout"`
}

// MarshalJSON stores the schema together with how records map onto it.
func (s Schema) MarshalJSON() ([]byte, error) {
	return json.Marshal(storedSchema{schemaVersion, schemaFields(s), s.choice, s.layout})
}

// UnmarshalJSON restores what MarshalJSON stored.
func (s *Schema) UnmarshalJSON(data []byte) error {
	var stored storedSchema
	if err := json.Unmarshal(data, &stored); err != nil {
		return err
	}
	if stored.Version != schemaVersion {
		return fmt.Errorf("the input schema has version %d, but this program reads version %d", stored.Version, schemaVersion)
	}
	if layout := stored.Layout; layout != nil && (!layout.Valid() || layout.SampleDim() != stored.Dim) {
		return errors.New("the stored input schema contradicts itself")
	}
	*s = Schema(stored.schemaFields)
	s.layout, s.choice = stored.Layout, stored.Choice
	return nil
}

func newSchema(layout *decode.Layout, o Options) *Schema {
	return &Schema{
		Format: Format(layout.Format), Dim: layout.SampleDim(), Features: layout.Features(), Sparse: layout.Sparse || (o.SparseGaps && o.pivots()),
		layout: layout, choice: newChoice(o),
	}
}

// admits refuses options that would change the meaning of the features.
func (s *Schema) admits(o Options) error {
	const advice = "restore the setting, or start a new model with another checkpoint"
	switch {
	case o.Dim != 0 && o.Dim != s.Dim:
		return fmt.Errorf("the checkpoint has dimension %d, not %d: %s", s.Dim, o.Dim, advice)
	case s.layout == nil:
		return nil
	}
	saved, given := s.choice.settings(), newChoice(o).settings()
	for i := range saved {
		if saved[i] != given[i] {
			return fmt.Errorf("the checkpoint was made with %s %s, not %s: %s", saved[i].name, saved[i].value, given[i].value, advice)
		}
	}
	return nil
}

type setting struct {
	name  option.Name
	value string
}

func (c choice) settings() []setting {
	return []setting{
		{option.Columns, fmt.Sprintf("%q", c.Columns)}, {option.Exclude, fmt.Sprintf("%q", c.Exclude)}, {option.Field, strconv.Quote(c.Field)},
		{option.By, fmt.Sprintf("%q", c.By)}, {option.Where, fmt.Sprintf("%q", c.Where)}, {option.Pivot, strconv.Quote(c.Pivot.String())},
		{option.SampleBy, strconv.Quote(c.SampleBy)}, {option.Window, c.Window.String()}, {option.TimeField, strconv.Quote(c.TimeField)},
	}
}
