package iterate

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
)

// Parse decodes and validates one message. It ignores fields that it does not
// know, so that later releases can add some.
func Parse(message []byte) (*Iterate, error) {
	decoded := wire{scalars: &scalars{}}
	if err := json.Unmarshal(liftArrays(message, decoded.arrays()), &decoded); err != nil {
		// Another version may give a field another type: name the version then.
		if decoded.Schema != "" && decoded.Schema != Schema {
			return nil, checkSchema(decoded.Schema)
		}
		return nil, fmt.Errorf("not an iterate: %w", err)
	}
	it := decoded.iterate()
	if err := it.Validate(); err != nil {
		return nil, err
	}
	return it, nil
}

// Encode returns the message as one line of JSON, without the line's end. It
// refuses an iterate that Parse would refuse. Floats round-trip exactly.
func (it *Iterate) Encode() ([]byte, error) {
	if err := it.Validate(); err != nil {
		return nil, err
	}
	fields := scalars(*it)
	if fields.Offsets == nil {
		fields.Offsets = map[int32]int64{}
	}
	head, err := json.Marshal(wire{scalars: &fields})
	if err != nil {
		return nil, err
	}
	return appendArrays(head, newWire(it).arrays()), nil
}

// scalars is Iterate without its methods.
type scalars Iterate

// wire is the message as encoding/json sees it: its arrays hide those of the
// embedded struct.
type wire struct {
	*scalars
	ExplainedVariance      vector   `json:"explained_variance,omitempty"`
	ExplainedVarianceRatio vector   `json:"explained_variance_ratio,omitempty"`
	Spectrum               vector   `json:"spectrum,omitempty"`
	Mean                   vector   `json:"mean,omitempty"`
	Scale                  vector   `json:"scale,omitempty"`
	Components             []vector `json:"components,omitempty"`
	Matrix                 []vector `json:"matrix,omitempty"`
}

// arrays lists the fields of numbers in the order in which they are written.
// They come last in a message, so that the start of a line is readable.
func (w *wire) arrays() []array {
	return []array{
		{name: "explained_variance", vector: &w.ExplainedVariance},
		{name: "explained_variance_ratio", vector: &w.ExplainedVarianceRatio},
		{name: "spectrum", vector: &w.Spectrum},
		{name: "mean", vector: &w.Mean, required: true},
		{name: "scale", vector: &w.Scale, required: true},
		{name: "components", rows: &w.Components},
		{name: "matrix", rows: &w.Matrix},
	}
}

func newWire(it *Iterate) *wire {
	return &wire{
		ExplainedVariance:      it.ExplainedVariance,
		ExplainedVarianceRatio: it.ExplainedVarianceRatio,
		Spectrum:               it.Spectrum,
		Mean:                   it.Mean,
		Scale:                  it.Scale,
		Components:             convertRows[vector](it.Components),
		Matrix:                 convertRows[vector](it.Matrix),
	}
}

func (w *wire) iterate() *Iterate {
	it := (*Iterate)(w.scalars)
	it.ExplainedVariance = w.ExplainedVariance
	it.ExplainedVarianceRatio = w.ExplainedVarianceRatio
	it.Spectrum = w.Spectrum
	it.Mean = w.Mean
	it.Scale = w.Scale
	it.Components = convertRows[[]float64](w.Components)
	it.Matrix = convertRows[[]float64](w.Matrix)
	return it
}

func convertRows[To, From ~[]float64](rows []From) []To {
	if rows == nil {
		return nil
	}
	converted := make([]To, len(rows))
	for i, row := range rows {
		converted[i] = To(row)
	}
	return converted
}

// vector is an array of numbers in which null is an error.
type vector []float64

func (v *vector) UnmarshalJSON(text []byte) error {
	// encoding/json would read a null entry as zero.
	if bytes.HasPrefix(text, []byte("[")) && bytes.Contains(text, []byte("null")) {
		return errors.New("an array of numbers holds null")
	}
	return json.Unmarshal(text, (*[]float64)(v))
}
