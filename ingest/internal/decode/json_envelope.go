package decode

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"math"
	"math/big"
	"strconv"
	"strings"

	"github.com/streamopt/streamopt/ingest/internal/number"
)

// embeddedJSON returns the array or object that a string holds, as it is or in
// base64, which is how Kafka Connect writes bytes. Otherwise it returns nil.
func embeddedJSON(text []byte) []byte {
	text = bytes.TrimSpace(text)
	if bytes.HasPrefix(text, []byte("ey")) { // {" and { with a space
		text, _ = base64.StdEncoding.AppendDecode(nil, text) // what is cut short is refused as JSON
	}
	if len(text) == 0 || (text[0] != '{' && text[0] != '[') {
		return nil
	}
	return text
}

// findInString goes on looking for root inside the string at the scanner, and
// reports whether that holds JSON.
func (w *walker) findInString(root string) bool {
	outer := scanner{text: w.text, at: w.at}
	inner := embeddedJSON(outer.quoted())
	if inner == nil || w.depth >= MaxDepth {
		return false
	}
	w.text, w.at = inner, 0
	w.depth++
	w.find(root)
	if w.peek(); w.at < len(inner) {
		w.expected("the end of the string")
	}
	w.depth--
	w.text, w.at = outer.text, outer.at
	if w.broken != nil {
		w.at = len(w.text)
	}
	return true
}

// connectSchema knows the decimals of Kafka Connect's envelope. Each record
// brings its own schema, and a scale may change from one to the next.
type connectSchema struct {
	// text is the latest schema, and scales has its decimals by their paths.
	text   []byte
	scales map[string]int
	path   []byte
}

type connectField struct {
	Field      string         `json:"field"`
	Name       string         `json:"name"`
	Fields     []connectField `json:"fields"`
	Items      *connectField  `json:"items"`
	Parameters struct {
		Scale json.Number `json:"scale"`
	} `json:"parameters"`
}

// read takes the schema from a record. One that has none has no decimals.
func (c *connectSchema) read(s scanner) {
	var text []byte
	for more := s.peek() == '{' && s.enter('}'); more && text == nil; more = s.another('}') {
		isSchema := string(s.key()) == "schema"
		s.peek()
		start := s.at
		if isSchema && len(c.text) > 0 && bytes.HasPrefix(s.text[start:], c.text) {
			return
		}
		if s.value(); isSchema {
			text = s.text[start:s.at]
		}
	}
	c.text, c.scales = append(c.text[:0], text...), map[string]int{}
	var schema connectField
	if json.Unmarshal(text, &schema) == nil {
		c.add("payload", &schema)
	}
}

func (c *connectSchema) add(path string, f *connectField) {
	if len(path) > maxPathBytes {
		return
	}
	if scale, err := strconv.Atoi(string(f.Parameters.Scale)); err == nil && f.Name == "org.apache.kafka.connect.data.Decimal" {
		c.scales[path] = scale
	}
	if f.Items != nil {
		c.add(path, f.Items)
	}
	for i := range f.Fields {
		c.add(path+"."+f.Fields[i].Field, &f.Fields[i])
	}
}

// scale looks up a field of the samples at root. Elements share their array's.
func (c *connectSchema) scale(root string, field []byte) (int, bool) {
	c.path = append(c.path[:0], root...)
	if len(field) > 0 && field[0] != '[' {
		c.path = append(c.path, '.')
	}
	c.path = append(c.path, field...)
	if bytes.IndexByte(field, '[') >= 0 {
		c.path = element.ReplaceAll(c.path, nil)
	}
	scale, found := c.scales[string(c.path)]
	return scale, found
}

// leaf reads the value at the walker's path as a number, which may be a decimal.
func (w *walker) leaf() (float64, class) {
	first := w.peek()
	if value, end := number.Scan(w.text, w.at, '.'); end > w.at {
		w.at = end
		return value, numeric
	}
	switch {
	case first == '{':
		if value, end, ok := w.variableDecimal(); ok {
			w.at = end
			if math.IsNaN(value) {
				return value, textual
			}
			return value, numeric
		}
	case first == '"' && len(w.connect.scales) > 0:
		if scale, found := w.connect.scale(w.root, w.path); found {
			if value, ok := decimal(w.quoted(), scale); ok {
				return value, numeric
			}
			return math.NaN(), textual
		}
	}
	return w.value()
}

func (w *walker) atDecimal() bool {
	_, _, ok := w.variableDecimal()
	return ok
}

// scaledObjects returns the objects whose "scale" a saved model has as a feature,
// and which therefore are not to be read as decimals.
func scaledObjects(features []string) map[string]bool {
	objects := map[string]bool{}
	for _, name := range features {
		if object, found := strings.CutSuffix(name, ".scale"); found {
			objects[object] = true
		}
	}
	return objects
}

// variableDecimal reads Debezium's {"scale": 2, "value": "AAil"}, if that is the
// object at the scanner, and says where it ends. It does not move the scanner.
// The value is NaN if the digits are damaged.
func (w *walker) variableDecimal() (value float64, end int, ok bool) {
	s := scanner{text: w.text, at: w.at, gaps: w.gaps}
	scale, digits := math.NaN(), []byte(nil)
	for more := s.enter('}'); more; more = s.another('}') {
		switch key := s.key(); {
		case string(key) == "scale" && s.peek() != '{' && s.peek() != '[':
			scale, _ = s.value()
		case string(key) == "value" && s.peek() == '"':
			digits = bytes.Clone(s.quoted())
		default:
			return 0, 0, false
		}
	}
	// Debezium never writes a point, so "12.5" is some other producer's number.
	if s.broken != nil || !isWhole(scale) || digits == nil || w.scaled[string(w.path)] || (isNumber(digits) && bytes.ContainsAny(digits, ".-")) {
		return 0, 0, false
	}
	if value, ok = decimal(digits, int(scale)); !ok {
		return math.NaN(), s.at, !isNumber(digits)
	}
	return value, s.at, true
}

// maxDecimalBytes is more than any float64 needs, and keeps the arithmetic quick.
const maxDecimalBytes = 512

// decimal reads a big-endian two's complement integer in base64, over 10^scale.
func decimal(encoded []byte, scale int) (float64, bool) {
	var buffer [32]byte
	raw, err := base64.StdEncoding.AppendDecode(buffer[:0], encoded)
	if err != nil || len(raw) == 0 || len(raw) > maxDecimalBytes {
		return 0, false
	}
	var text []byte
	if len(raw) <= 8 {
		unscaled := int64(int8(raw[0]))
		for _, c := range raw[1:] {
			unscaled = unscaled<<8 | int64(c)
		}
		text = strconv.AppendInt(buffer[:0], unscaled, 10)
	} else {
		unscaled := new(big.Int).SetBytes(raw)
		if raw[0] >= 0x80 {
			unscaled.Sub(unscaled, new(big.Int).Lsh(big.NewInt(1), uint(8*len(raw))))
		}
		text = unscaled.Append(nil, 10)
	}
	// Going through text rounds once. Out of range is infinite, and refused as that.
	value, _ := strconv.ParseFloat(string(strconv.AppendInt(append(text, 'e'), -int64(scale), 10)), 64)
	return value, true
}
