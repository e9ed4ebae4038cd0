package ingest_test

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

// Each format holds two tags of two sites in four windows. Its own timestamps make the windows.
func TestTypedFormatsInALongLayout(t *testing.T) {
	t.Parallel()
	c := kafkatest.New(t)
	records, registry := serialised(t, true)
	points := registry.topic(c, records["points"]...)
	for name, read := range map[string]func(options, ingest.State) outcome{
		"parquet": func(o options, from ingest.State) outcome {
			return resumeFile(t, "testdata/parquet/long.parquet", o, from)
		},
		"protobuf file": func(o options, from ingest.State) outcome {
			o.Proto, o.ProtoMessage = readingProto, "Point"
			return resumeFile(t, "testdata/protobuf/points.delimited", o, from)
		},
		"protobuf topic": func(o options, from ingest.State) outcome { return resumeTopic(t, c, points, o, from) },
	} {
		t.Run(name, func(t *testing.T) {
			o := options{Pivot: ingest.Pivot{Tag: "tag", Value: "value"}, Window: 10 * time.Second, TimeField: "at"}
			o.Where = []ingest.Match{{Field: "site", Value: "north"}}
			out := read(o, ingest.State{})
			out.expect(t, "[0 10] [1 11] [2 12] [3 13]")
			out.expectFeatures(t, "flow|heat")
			read(o, out.states[1]).expect(t, "[1 11] [2 12] [3 13]")

			o.Where, o.By = nil, list{"site"}
			if out = read(o, ingest.State{}); out.err != nil || len(out.samples) != 8 || !strings.Contains(strings.Join(out.samples, ""), "[3.5 13.5]") {
				t.Errorf("by site: %q, %v", out.items, out.err)
			}
		})
	}
}

func TestEnumsAndAvroTimesCanBeNamed(t *testing.T) {
	t.Parallel()
	c := kafkatest.New(t)
	records, registry := serialised(t, false)
	running := options{Where: []ingest.Match{{Field: "state", Value: "RUNNING"}}}
	resumeTopic(t, c, registry.topic(c, records["readings"]...), running, ingest.State{}).expect(t, "[1.5 20 -900 0.25] [2.5 NaN 7 NaN]")

	var timed list
	for i := range int64(4) {
		at := binary.AppendVarint(nil, i*int64(5*time.Second))
		timed = append(timed, framed(6, fmt.Sprintf("\x02%s\x00%s%c", at, little(float64(i)), 2*i)))
	}
	out := resumeTopic(t, c, registry.topic(c, timed...), options{Window: 10 * time.Second, TimeField: "at"}, ingest.State{})
	if out.err != nil || len(out.samples) != 2 {
		t.Errorf("two windows give %q, %v", out.items, out.err)
	}
}
