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
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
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
	timedSchema = `{"type":"record","name":"T","fields":[
		{"name":"at","type":["null",{"type":"long","logicalType":"timestamp-nanos"}]},
		{"name":"débit","type":["double","null"],"default":null},
		{"name":"y","aliases":["was-y"],"type":"int"}]}`
	olderTimedSchema = `{"type":"record","name":"T","fields":[{"name":"débit","type":"int"},{"name":"was-y","type":"int"}]}`
	vectorSchema     = `{"type":"record","name":"V","fields":[{"name":"id","type":"long"},{"name":"x","type":{"type":"array","items":"double"}}]}`
)

// fakeRegistry serves the two routes of the registry's API that a reader needs.
type fakeRegistry struct {
	*httptest.Server
	down atomic.Bool
	// fault, if set, may answer a request in the registry's place.
	fault func(w http.ResponseWriter, r *http.Request) (answered bool)
}

func newRegistry(t *testing.T) *fakeRegistry {
	type object = map[string]any
	answers := map[string]object{
		"/schemas/ids/1":                 {"schema": firstSchema, "references": []object{{"name": "Motor", "subject": "a/motor", "version": 3}}},
		"/subjects/a%2Fmotor/versions/3": {"schema": motorSchema},
		"/schemas/ids/2":                 {"schema": secondSchema},
		"/schemas/ids/3":                 {"schema": vectorSchema},
		"/schemas/ids/4":                 {"schema": "{}", "schemaType": "JSON"},
		"/schemas/ids/5":                 {"schema": "struct M {}", "schemaType": "THRIFT"},
		"/schemas/ids/6":                 {"schema": timedSchema},
		"/schemas/ids/7":                 {"schema": olderTimedSchema},
	}
	f := new(fakeRegistry)
	f.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		answer, found := answers[r.URL.EscapedPath()]
		switch user, password, _ := r.BasicAuth(); {
		case f.fault != nil && f.fault(w, r):
		case f.down.Load():
			w.WriteHeader(http.StatusServiceUnavailable)
		case user != "reader" || password != "sesame":
			w.WriteHeader(http.StatusUnauthorized)
		case !found && strings.HasPrefix(r.URL.Path, "/schemas/ids/"):
			schemaNotFound(w)
		case !found:
			http.Error(w, `{"error_code":404,"message":"HTTP 404 Not Found"}`, http.StatusNotFound)
		default:
			_ = json.NewEncoder(w).Encode(answer) // the client reports a failure
		}
	}))
	t.Cleanup(f.Close)
	return f
}

func schemaNotFound(w http.ResponseWriter) {
	http.Error(w, `{"error_code":40403,"message":"Schema not found"}`, http.StatusNotFound)
}

func (f *fakeRegistry) topic(c *kafkatest.Cluster, records ...string) ingest.Topic {
	topic := ingest.Topic{Name: c.Topic(1), Registry: ingest.Registry{URL: f.URL, Username: "reader", Password: "sesame", Patience: 20 * time.Millisecond}}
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
		"cut short", "left over", "schema 9", "THRIFT", "not in the Confluent wire format")
	out.expectFeatures(t, "flow|heat|cost|motor.rpm")
	out.expectLog(t, `new field "extra"`, 1)
	checkResuming(t, out, resume)

	topic.Registry = ingest.Registry{}
	resume(out.lastState()).expectError(t, "needs Registry.URL")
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

	readRecords(t, c, options{}, vector).expect(t, "", "needs Registry.URL")
	asLongAsFloats := encodeAvro(t, 3, vectorSchema, map[string]any{"id": int64(1 << 20), "x": []float64{1, 2.5}})
	readRecords(t, c, options{}, asLongAsFloats).expectError(t, "needs Registry.URL")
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

func TestATimeIsAFeatureOnlyOfAModelThatHasIt(t *testing.T) {
	t.Parallel()
	c, registry := kafkatest.New(t), newRegistry(t)
	timed := framed(6, "\x02\x0e"+"\x00"+little(1.5)+"\x04")
	topic := registry.topic(c, timed, timed, framed(6, "\x00"+"\x02"+"\x06"))

	out := resumeTopic(t, c, topic, options{}, ingest.State{})
	out.expect(t, "[1.5 2] [1.5 2] [NaN 3]")
	out.expectFeatures(t, "débit|y")
	resumeTopic(t, c, topic, options{Features: []string{"y", "at"}}, ingest.State{}).expect(t, "[2 7] [2 7] [3 NaN]")
}

func TestAnAliasNeedNotBeAValidName(t *testing.T) {
	t.Parallel()
	c, registry := kafkatest.New(t), newRegistry(t)
	older := framed(7, "\x02\x04")
	topic := registry.topic(c, older, older, older, framed(6, "\x00"+"\x00"+little(1.5)+"\x06"))
	resumeTopic(t, c, topic, options{}, ingest.State{}).expect(t, "[1 2] [1 2] [1 2] [1.5 3]")
}

// vectorRecord is the sample [1 2] under the vector schema.
var vectorRecord = framed(3, "\x02"+"\x04"+little(1.0, 2.0)+"\x00")

func TestALateRegistryCostsNoRecord(t *testing.T) {
	t.Parallel()
	unavailable := func(w http.ResponseWriter) { w.WriteHeader(http.StatusBadGateway) }
	noRoute := func(w http.ResponseWriter) { http.Error(w, "no such service", http.StatusNotFound) }
	hangUp := func(http.ResponseWriter) { panic(http.ErrAbortHandler) }
	for name, c := range map[string]struct {
		path    string
		answers []func(http.ResponseWriter)
	}{
		"a schema":    {"/schemas/", []func(http.ResponseWriter){schemaNotFound, schemaNotFound}},
		"a reference": {"/subjects/", []func(http.ResponseWriter){schemaNotFound, schemaNotFound}},
		"a start":     {"/schemas/", []func(http.ResponseWriter){hangUp, noRoute, unavailable, schemaNotFound}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cluster, registry := kafkatest.New(t), newRegistry(t)
			var asked atomic.Int64
			registry.fault = func(w http.ResponseWriter, r *http.Request) bool {
				if !strings.HasPrefix(r.URL.Path, c.path) || asked.Load() == int64(len(c.answers)) {
					return false
				}
				c.answers[asked.Add(1)-1](w)
				return true
			}
			record := encodeAvro(t, 1, firstSchema, map[string]any{
				"at": time.Now(), "site": "", "flow": float32(1), "heat": 2.0, "cost": big.NewRat(3, 1), "motor": map[string]any{"rpm": 4},
			})
			topic := registry.topic(cluster, record, record)
			topic.Registry.Patience = 0
			out := resumeTopic(t, cluster, topic, options{}, ingest.State{})
			out.expect(t, "[1 2 3 4] [1 2 3 4]")
			out.expectLog(t, "warn waiting for the schema registry", 1)
			out.expectLog(t, "the schema registry answers again", 1)
		})
	}
}

func TestABacklogOfUnknownSchemasCostsOneWait(t *testing.T) {
	t.Parallel()
	const falseIDs, rounds = 20, 50
	c, registry := kafkatest.New(t), newRegistry(t)
	var asked atomic.Int64
	registry.fault = func(http.ResponseWriter, *http.Request) bool {
		asked.Add(1)
		return false
	}
	var records []string
	for i := range uint32(falseIDs * rounds) {
		records = append(records, vectorRecord, framed(100+i%falseIDs, "x"))
	}
	out := resumeTopic(t, c, registry.topic(c, records...), options{}, ingest.State{})
	if out.err != nil || len(out.samples) != falseIDs*rounds || len(out.refusals) != falseIDs*rounds {
		t.Fatalf("%d samples, %d refusals, %v", len(out.samples), len(out.refusals), out.err)
	}
	out.expectLog(t, "gave up waiting for a schema", 1)
	if n := asked.Load(); n > falseIDs*rounds/2 {
		t.Errorf("asked the registry %d times about %d IDs", n, falseIDs)
	}
}

func TestASchemaThatWasGivenUpIsUsedOnceItAppears(t *testing.T) {
	t.Parallel()
	c, registry := kafkatest.New(t), newRegistry(t)
	var registered atomic.Bool
	registry.fault = func(w http.ResponseWriter, _ *http.Request) bool {
		if registered.Load() {
			return false
		}
		schemaNotFound(w)
		return true
	}
	topic := registry.topic(c, vectorRecord)
	source, err := ingest.OpenKafka(t.Context(), c.Config(), topic, options{Dim: 2}, ingest.State{})
	if err != nil {
		t.Fatal(err)
	}
	defer source.Close()
	if got := take(t, source, 1); !strings.Contains(got, "schema 3, which the registry does not have") || source.Health() != nil {
		t.Fatalf("got %s, health %v", got, source.Health())
	}
	registered.Store(true)
	time.Sleep(time.Second) // the longest that a missing schema is remembered
	c.Produce(topic.Name, 0, vectorRecord)
	if got := take(t, source, 1); got != "[1 2]" {
		t.Errorf("got %s", got)
	}
}
