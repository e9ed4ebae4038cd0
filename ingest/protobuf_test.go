package ingest_test

import (
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

const (
	// In the second reading every field is set to zero, and in the last none is set.
	readingSamples  = "[1.5 20 -900 0.25] [0 0 0 0] [2.5 NaN 7 NaN] [0 NaN NaN NaN]"
	readingFeatures = "flow|heat|motor.rpm|motor.load"
	readingProto    = "testdata/protobuf/plant/reading.proto"
)

// serialised returns the records that Confluent's serialiser for Python wrote, and a registry with what it
// registered. With asText, that answers with .proto files, as Confluent's own registry does.
func serialised(t *testing.T, asText bool) (records map[string]list, registry *fakeRegistry) {
	var fixture struct {
		Registry map[string]map[string]any
		Records  map[string][][]byte
	}
	if err := json.Unmarshal([]byte(testdata(t, "protobuf/records.json")), &fixture); err != nil {
		t.Fatal(err)
	}
	for path, answer := range fixture.Registry {
		if asText && strings.HasPrefix(path, "/subjects/") {
			answer["schema"] = testdata(t, "protobuf/plant/motor.proto")
		} else if asText {
			answer["schema"] = testdata(t, "protobuf/plant/reading.proto")
		}
	}
	registry = newRegistry(t)
	registry.fault = func(w http.ResponseWriter, r *http.Request) bool {
		answer, found := fixture.Registry[r.URL.EscapedPath()]
		return found && json.NewEncoder(w).Encode(answer) == nil
	}
	records = map[string]list{}
	for name := range maps.Keys(fixture.Records) {
		for _, record := range fixture.Records[name] {
			records[name] = append(records[name], string(record))
		}
	}
	return records, registry
}

func TestProtobufFromARegistry(t *testing.T) {
	t.Parallel()
	c := kafkatest.New(t)
	for _, asText := range []bool{false, true} {
		records, registry := serialised(t, asText)
		first := records["readings"][0]
		topic := registry.topic(c, append(records["readings"], first[:len(first)-1], first[:5]+"\x02\x12", first[6:])...)
		out := resumeTopic(t, c, topic, options{}, ingest.State{})
		out.expect(t, readingSamples, "not a Protobuf plant.Reading", "name no message", "not in the Confluent wire format")
		out.expectFeatures(t, readingFeatures)
		out.expectLog(t, "format:protobuf", 1)
		resumeTopic(t, c, topic, options{}, out.states[3]).expect(t, "[0 NaN NaN NaN]", "offset 4", "offset 5", "offset 6")

		resumeTopic(t, c, registry.topic(c, records["embeddings"]...), options{Format: ingest.Protobuf}, ingest.State{}).
			expect(t, "[0 0 -0.5] [1 0 -0.5] [2 0 -0.5]")
		resumeTopic(t, c, registry.topic(c, first), options{Format: ingest.Avro}, ingest.State{}).expect(t, "", "has type PROTOBUF")

		resumeTopic(t, c, topic, options{Proto: readingProto}, ingest.State{}).expectError(t, "not both")
		topic.Registry = ingest.Registry{}
		resumeTopic(t, c, topic, options{}, out.lastState()).expectError(t, "Protobuf, which needs Registry.URL or Options.Proto")
	}
}

func TestProtobufWithoutARegistry(t *testing.T) {
	t.Parallel()
	c := kafkatest.New(t)
	records, _ := serialised(t, false)
	for _, schema := range (list{readingProto, "testdata/protobuf/plant.binpb"}) {
		o := options{Proto: schema, ProtoMessage: "Reading"}
		out := readRecords(t, c, o, slices.Concat(records["bare readings"], records["readings"], records["points"][:1], list{`{"flow":1}`})...)
		out.expect(t, readingSamples+" "+readingSamples, "do not name plant.Reading", "not a Protobuf plant.Reading")
		out.expectFeatures(t, readingFeatures)
	}
}

func TestProtobufWithoutItsSchemaIsRecognised(t *testing.T) {
	t.Parallel()
	c := kafkatest.New(t)
	records, _ := serialised(t, false)
	readRecords(t, c, options{}, records["bare readings"][1]).expect(t, "", "looks like Protobuf, which needs Options.Proto")
	readRecords(t, c, options{}, records["readings"][1]).expect(t, "", "looks like Avro or Protobuf, which needs Registry.URL")
	// An integer and a packed array can pass for floats.
	asFloats := "\x08\x01\x12\x40" + little(slices.Repeat([]float32{1.1, 2.2, 3.3, 4.4}, 4)...)
	readRecords(t, c, options{}, asFloats, asFloats, asFloats).expectError(t, "looks like Protobuf")
}

func TestAFileOfProtobufMessages(t *testing.T) {
	t.Parallel()
	o := options{Proto: readingProto, ProtoMessage: "plant.Reading"}
	content := testdata(t, "protobuf/readings.delimited")
	readPipe(t, iotest.OneByteReader(strings.NewReader(gzipped(content))), o).expect(t, readingSamples)

	path := write(t, content+"\x01\xff"+content)
	resume := func(from ingest.State) outcome { return resumeFile(t, path, o, from) }
	out := resume(ingest.State{})
	out.expect(t, readingSamples+" "+readingSamples, "row 5: malformed")
	checkResuming(t, out, resume)

	for tail, want := range map[string]string{
		"\x05abc": "row 5: the input ends inside a message of 5 bytes", "\x80": "ends inside a message's length", "\xff\xff\xff\x7f": "limit of 16 MiB",
	} {
		out := readFile(t, content+tail, o)
		if out.expectError(t, want); len(out.samples) != 4 {
			t.Errorf("%q leaves %d samples", tail, len(out.samples))
		}
	}
	readFile(t, content, options{Format: ingest.Protobuf}).expectError(t, "needs Options.Proto")
	readFile(t, content, options{ProtoMessage: "Reading"}).expectError(t, "only with Options.Proto")
	readFile(t, content, options{Proto: readingProto, Format: ingest.CSV}).expectError(t, "is for Protobuf")
}

func TestAPipeOfProtobufMessagesDeliversThemAsTheyCome(t *testing.T) {
	t.Parallel()
	r, w := io.Pipe()
	defer w.Close()
	source, err := ingest.OpenReader(r, options{Proto: readingProto, ProtoMessage: "Reading", Columns: list{"flow"}, Dim: 1})
	if err != nil {
		t.Fatal(err)
	}
	defer source.Close()
	if _, err := io.WriteString(w, testdata(t, "protobuf/readings.delimited")+"\x09\x19"); err != nil {
		t.Fatal(err)
	}
	if got := take(t, source, 4); got != "[1.5] [0] [2.5] [0]" {
		t.Errorf("got %s", got)
	}
}
