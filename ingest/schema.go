package ingest

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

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
}

// ZeroBased reports whether the input is LIBSVM whose indices count from 0.
func (s *Schema) ZeroBased() bool { return s.Format == LIBSVM && s.layout != nil && s.layout.Base == 0 }

// choice is the part of the options that decided what the features mean.
type choice struct {
	Columns []string `json:"columns,omitempty"`
	Exclude []string `json:"exclude,omitempty"`
	Field   string   `json:"field,omitempty"`
	By      []string `json:"by,omitempty"`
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
	if layout := stored.Layout; layout != nil && (!layout.Valid() || layout.Dim != stored.Dim) {
		return errors.New("the stored input schema contradicts itself")
	}
	*s = Schema(stored.schemaFields)
	s.layout, s.choice = stored.Layout, stored.Choice
	return nil
}

func newSchema(layout *decode.Layout, o Options) *Schema {
	return &Schema{
		Format: Format(layout.Format), Dim: layout.Dim, Features: layout.Features(), Sparse: layout.Sparse,
		layout: layout, choice: choice{o.Columns, o.Exclude, o.Field, o.By},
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
	case !slices.Equal(o.Columns, s.choice.Columns):
		return fmt.Errorf("the checkpoint was made with %s %q, not %q: %s", option.Columns, s.choice.Columns, o.Columns, advice)
	case !slices.Equal(o.Exclude, s.choice.Exclude):
		return fmt.Errorf("the checkpoint was made with %s %q, not %q: %s", option.Exclude, s.choice.Exclude, o.Exclude, advice)
	case !slices.Equal(o.By, s.choice.By):
		return fmt.Errorf("the checkpoint was made with %s %q, not %q: %s", option.By, s.choice.By, o.By, advice)
	case o.Field != s.choice.Field:
		return fmt.Errorf("the checkpoint was made with %s %q, not %q: %s", option.Field, s.choice.Field, o.Field, advice)
	}
	return nil
}
