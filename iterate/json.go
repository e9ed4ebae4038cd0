package iterate

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
)

// Parse decodes and validates one message. It ignores fields that it does not
// know, so that later releases can add some.
func Parse(message []byte) (*Iterate, error) {
	decoded := wire{scalars: &scalars{}}
	if err := json.Unmarshal(message, &decoded); err != nil {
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
	return json.Marshal(newWire(it))
}

// scalars is Iterate without its methods.
type scalars Iterate

// wire is the message as it travels: its arrays hide those of the embedded
// struct, and come last so that the start of a line is readable.
type wire struct {
	*scalars
	ExplainedVariance      vector   `json:"explained_variance,omitempty"`
	ExplainedVarianceRatio vector   `json:"explained_variance_ratio,omitempty"`
	Mean                   vector   `json:"mean"`
	Scale                  vector   `json:"scale"`
	Components             []vector `json:"components,omitempty"`
	Matrix                 []vector `json:"matrix,omitempty"`
}

func newWire(it *Iterate) wire {
	head := scalars(*it)
	if head.Offsets == nil {
		head.Offsets = map[int32]int64{}
	}
	return wire{
		scalars:                &head,
		ExplainedVariance:      it.ExplainedVariance,
		ExplainedVarianceRatio: it.ExplainedVarianceRatio,
		Mean:                   it.Mean,
		Scale:                  it.Scale,
		Components:             convertRows[vector](it.Components),
		Matrix:                 convertRows[vector](it.Matrix),
	}
}

func (w wire) iterate() *Iterate {
	it := (*Iterate)(w.scalars)
	it.ExplainedVariance = w.ExplainedVariance
	it.ExplainedVarianceRatio = w.ExplainedVarianceRatio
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

// vector is an array whose numbers always have a point or an exponent.
// encoding/json writes 1e20 as an integer, of which numpy.array makes an array
// of objects.
type vector []float64

func (v vector) MarshalJSON() ([]byte, error) {
	if v == nil {
		return []byte("null"), nil
	}
	const longestNumber = len("-2.2250738585072014e-308,")
	text := append(make([]byte, 0, 2+longestNumber*len(v)), '[')
	for i, x := range v {
		if i > 0 {
			text = append(text, ',')
		}
		start := len(text)
		text = strconv.AppendFloat(text, x, 'g', -1, 64)
		if !bytes.ContainsAny(text[start:], ".e") {
			text = append(text, ".0"...)
		}
	}
	return append(text, ']'), nil
}

func (v *vector) UnmarshalJSON(text []byte) error {
	// encoding/json would read a null entry as zero.
	if bytes.HasPrefix(text, []byte("[")) && bytes.Contains(text, []byte("null")) {
		return errors.New("an array of numbers holds null")
	}
	return json.Unmarshal(text, (*[]float64)(v))
}
