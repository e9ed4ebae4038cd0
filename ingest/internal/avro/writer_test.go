package avro

import (
	"testing"

	"github.com/streamopt/streamopt/ingest/internal/decode"
)

var tree = mustParse(`{"type":"record","name":"Tree","fields":[
	{"name":"x","type":["null","float"]},
	{"name":"kind","type":{"type":"enum","name":"Kind","symbols":["A"]}},
	{"name":"price","type":{"type":"fixed","name":"Price","size":2,"logicalType":"decimal","precision":4,"scale":1}},
	{"name":"notes","type":{"type":"map","values":"string"}},
	{"name":"voids","type":{"type":"array","items":"null"}},
	{"name":"next","type":["null","Tree"]}]}`)

func mustParse(text string) *Schema {
	s, err := Parse(text)
	if err != nil {
		panic(err)
	}
	return s
}

// leaf is a Tree up to its last field.
const leaf = "\x02\x00\x00\xc0\x3f" + "\x00" + "\xff\x85" + "\x02\x02k\x02\"\x00" + "\x04\x00"

func translate(payload string) (string, *decode.Refusal) {
	out, refusal := NewWriter().Append(nil, tree, []byte(payload))
	return string(out), refusal
}

func TestTranslation(t *testing.T) {
	const want = `{"x":1.5,"kind":"A","price":-123e-1,"notes":{"k":"\""},"voids":[null,null],"next":null}`
	if got, refusal := translate(leaf + "\x00"); got != want {
		t.Errorf("got %s, %v", got, refusal)
	}
}

func TestLimits(t *testing.T) {
	deep := leaf + "\x00"
	for range decode.MaxDepth {
		deep = leaf + "\x02" + deep
	}
	endlessNulls := leaf[:len(leaf)-2] + "\xfe\xff\xff\xff\xff\xff\xff\xff\x7f\x00\x00"
	for _, payload := range []string{deep, endlessNulls} {
		if _, refusal := translate(payload); refusal == nil || refusal.Reason != decode.TooLarge {
			t.Errorf("%.40q gives %v", payload, refusal)
		}
	}
}

func FuzzTranslate(f *testing.F) {
	f.Add(leaf + "\x00")
	f.Add(leaf + "\x02" + leaf + "\x00")
	f.Add(leaf[:8] + "\x01\x01\xff\xff\xff\xff\x0f")
	layout := &decode.Layout{Format: decode.JSON, Objects: true, Dim: 1, Width: 1, Names: []string{"price"}}
	f.Fuzz(func(t *testing.T, payload string) {
		text, refusal := translate(payload)
		if refusal != nil {
			return
		}
		var rows decode.Rows
		decode.New(layout, decode.Options{}, decode.NewNotices(func(string) {})).Decode(&rows, []byte(text))
		if why := rows.List[0].Refusal; why != nil && why.Reason != decode.TooLarge {
			t.Fatalf("%s cannot be decoded: %v", text, why)
		}
	})
}
