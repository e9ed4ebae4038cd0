package ingest_test

import (
	"encoding/binary"
	"encoding/json"
	"math/big"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hamba/avro/v2"

	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/kafkatest"
)

const (
	motorSchema = `{"type":"record","name":"Motor","fields":[{"name":"rpm","type":"int"}]}`
	firstSchema = `{"type":"record","name":"Reading","fields":[
		{"name":"at","type":{"type":"long","logicalType":"timestamp-millis"}},
		{"name":"site","type":"string"},
		{"name":"flow","type":"float"},
		{"name":"heat","type":["null","double"]},
		{"name":"cost","type":{"type":"bytes","logicalType":"decimal","precision":30,"scale":2}},
		{"name":"motor","type":"Motor"}]}`
	// The second version reorders, renames, drops and adds fields.
	secondSchema = `{"type":"record","name":"Reading","fields":[
		{"name":"heat","type":["null","double"]},
		{"name":"rate","aliases":["flow"],"type":"double"},
		{"name":"extra","type":"long","default":0}]}`
	vectorSchema = `{"type":"record","name":"V","fields":[{"name":"id","type":"long"},{"name":"x","type":{"type":"array","items":"double"}}]}`
)

// fakeRegistry serves the two routes of the registry's API that a reader needs.
type fakeRegistry struct {
	*httptest.Server
	down atomic.Bool
}

func newRegistry(t *testing.T) *fakeRegistry {
	type object = map[string]any
	answers := map[string]object{
		"/schemas/ids/1":                 {"schema": firstSchema, "references": []object{{"name": "Motor", "subject": "a/motor", "version": 3}}},
		"/subjects/a%2Fmotor/versions/3": {"schema": motorSchema},
		"/schemas/ids/2":                 {"schema": secondSchema},
		"/schemas/ids/3":                 {"schema": vectorSchema},
		"/schemas/ids/4":                 {"schema": "{}", "schemaType": "JSON"},
		"/schemas/ids/5":                 {"schema": "message M {}", "schemaType": "PROTOBUF"},
	}
	f := new(fakeRegistry)
	f.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		answer, found := answers[r.URL.EscapedPath()]
		switch user, password, _ := r.BasicAuth(); {
		case f.down.Load():
			w.WriteHeader(http.StatusServiceUnavailable)
		case user != "reader" || password != "sesame":
			w.WriteHeader(http.StatusUnauthorized)
		case !found && strings.HasPrefix(r.URL.Path, "/schemas/ids/"):
			http.Error(w, `{"error_code":40403,"message":"Schema not found"}`, http.StatusNotFound)
		case !found:
			http.Error(w, `{"error_code":404,"message":"HTTP 404 Not Found"}`, http.StatusNotFound)
		default:
			_ = json.NewEncoder(w).Encode(answer) // the client reports a failure
		}
	}))
	t.Cleanup(f.Close)
	return f
}

func (f *fakeRegistry) topic(c *kafkatest.Cluster, records ...string) ingest.Topic {
	topic := ingest.Topic{Name: c.Topic(1), Registry: ingest.Registry{URL: f.URL, Username: "reader", Password: "sesame"}}
	c.Produce(topic.Name, 0, records...)
	return topic
}

func framed(id uint32, payload string) string { return "\x00" + pack(binary.BigEndian, id) + payload }

func encodeAvro(t *testing.T, id uint32, schema string, value map[string]any) string {
	t.Helper()
	cache := &avro.SchemaCache{}
	var parsed avro.Schema
	for _, text := range []string{motorSchema, schema} {
		var err error
		if parsed, err = avro.ParseWithCache(text, "", cache); err != nil {
			t.Fatal(err)
		}
	}
	data, err := avro.Marshal(parsed, value)
	if err != nil {
		t.Fatal(err)
	}
	return framed(id, string(data))
}

func TestAvroFollowsItsSchemaAsItEvolves(t *testing.T) {
	t.Parallel()
	c, registry := kafkatest.New(t), newRegistry(t)
	first := func(cost *big.Rat) string {
		return encodeAvro(t, 1, firstSchema, map[string]any{
			"at": time.Now(), "site": `"north\`, "flow": float32(0.1), "heat": nil, "cost": cost, "motor": map[string]any{"rpm": -900},
		})
	}
	small, large := first(big.NewRat(-1234, 100)), first(new(big.Rat).SetFloat64(-1e20))
	second := encodeAvro(t, 2, secondSchema, map[string]any{"heat": 21.5, "rate": 2.0, "extra": int64(7)})
	topic := registry.topic(c, small, small, large, second, second, small[:len(small)-1], small+"x", framed(9, "x"), framed(5, "x"), "[1,2,3,4]")

	resume := func(from ingest.State) outcome { return resumeTopic(t, c, topic, options{}, from) }
	out := resume(ingest.State{})
	out.expect(t, strings.Repeat("[0.10000000149011612 NaN -12.34 -900] ", 2)+"[0.10000000149011612 NaN -1e+20 -900] [2 21.5 NaN NaN] [2 21.5 NaN NaN]",
		"cut short", "left over", "schema 9", "PROTOBUF", "not in the Confluent wire format")
	out.expectFeatures(t, "flow|heat|cost|motor.rpm")
	out.expectLog(t, `new field "extra"`, 1)
	checkResuming(t, out, resume)

	topic.Registry = ingest.Registry{}
	resume(out.lastState()).expectError(t, "needs --schema-registry")
}

func TestAvroVectorsAndJSONSchema(t *testing.T) {
	t.Parallel()
	c, registry := kafkatest.New(t), newRegistry(t)
	vector := encodeAvro(t, 3, vectorSchema, map[string]any{"id": int64(1), "x": []float64{1, 2.5}})
	topic := registry.topic(c, vector, vector, framed(4, `{"x":[3,4]}`))
	resumeTopic(t, c, topic, options{}, ingest.State{}).expect(t, "[1 2.5] [1 2.5] [3 4]")

	wrong := topic
	wrong.Registry.Password = "guess"
	resumeTopic(t, c, wrong, options{}, ingest.State{}).expectError(t, "refuses the login")
	wrong = topic
	wrong.Registry.URL += "/elsewhere"
	resumeTopic(t, c, wrong, options{}, ingest.State{}).expectError(t, "does not answer as a schema registry")

	readRecords(t, c, options{}, vector).expect(t, "", "needs --schema-registry")
	asLongAsFloats := encodeAvro(t, 3, vectorSchema, map[string]any{"id": int64(1 << 20), "x": []float64{1, 2.5}})
	readRecords(t, c, options{}, asLongAsFloats).expectError(t, "needs --schema-registry")
}

func TestARegistryOutageIsWaitedOut(t *testing.T) {
	t.Parallel()
	c, registry := kafkatest.New(t), newRegistry(t)
	registry.down.Store(true)
	topic := registry.topic(c, encodeAvro(t, 3, vectorSchema, map[string]any{"id": int64(1), "x": []float64{1, 2}}))
	open := func() *ingest.Source {
		source, err := ingest.OpenKafka(t.Context(), c.Config(), topic, options{Dim: 2}, ingest.State{})
		if err != nil {
			t.Fatal(err)
		}
		c.Await("the outage to show", func() bool { return source.Health() != nil })
		return source
	}
	if err := open().Close(); err != nil { // closing does not wait for the registry
		t.Fatal(err)
	}
	source := open()
	defer source.Close()
	registry.down.Store(false)
	if got := take(t, source, 1); got != "[1 2]" || source.Health() != nil {
		t.Errorf("got %s, health %v", got, source.Health())
	}
}
