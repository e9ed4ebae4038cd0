package ingest_test

import (
	"encoding/base64"
	"fmt"
	"math/big"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

// plantRows is more than a stream waits for, so that it must decide on the way.
const plantRows = 40

// hundredths is reading n of the sensors heat (0) and flow (1).
func hundredths(n, sensor int) int64 { return int64((n*37+sensor*11)%23*(100+sensor) - 500) }

func reading(n, sensor int) string { return fmt.Sprint(float64(hundredths(n, sensor)) / 100) }

// twosComplement writes a reading as Java's BigInteger would, in base64.
func twosComplement(n, sensor, size int) string {
	unscaled := big.NewInt(hundredths(n, sensor))
	unscaled.Mod(unscaled, new(big.Int).Lsh(big.NewInt(1), uint(8*size)))
	return base64.StdEncoding.EncodeToString(unscaled.FillBytes(make([]byte, size)))
}

// plant repeats a template for each moment, ten seconds apart.
func plant(template string) string {
	var b strings.Builder
	for n := range plantRows {
		at := time.Unix(1_700_000_000+10*int64(n), 0).UTC()
		object := fmt.Sprintf(`{"heat":%s,"flow":%s}`, reading(n, 0), reading(n, 1))
		b.WriteString(strings.NewReplacer(
			"$H", reading(n, 0), "$F", reading(n, 1), "$N", strconv.Itoa(n), "$W", strconv.Itoa((n+250)%256), "$U", strconv.Itoa(n*n+n%2),
			"$S", strconv.FormatInt(at.Unix(), 10), "$D", at.Format(time.RFC3339), "$L", at.Format(time.DateTime),
			"$h", twosComplement(n, 0, 2), "$f", twosComplement(n, 1, 12),
			"$Q", strconv.Quote(object), "$B", base64.StdEncoding.EncodeToString([]byte(object)),
		).Replace(template) + "\n")
	}
	return b.String()
}

func plantSamples() string { return strings.TrimSpace(strings.ReplaceAll(plant("[$H $F]"), "\n", " ")) }

const connectDecimal = `{"type":"bytes","name":"org.apache.kafka.connect.data.Decimal","parameters":{"scale":"2"}`

var (
	byTag    = ingest.Pivot{Tag: "tag", Value: "value"}
	tenBySec = options{Window: 10 * time.Second, TimeField: "time"}
)

// producers all write the same samples of heat and flow.
var producers = []struct {
	name, content string
	options       options
	unnamed       bool
}{
	{name: "Telegraf", content: plant(`{"fields":{"heat":$H,"flow":$F},"name":"pump","timestamp":$S}`), options: options{Field: "fields"}},
	{name: "clocks", content: plant(`{"heat":$H,"eventTimeMs":$S123,"flow":$F,"created_at":$S.5,"ts":{"seconds":$S,"nanos":$W}}`)},
	{name: "counters", content: plant(`{"msgSeq":$W,"heat":$H,"flow":$F,"offset":$U,"row":$N,"counter":$W,"recv_ns":$S000000000,"StatusCode":0}`)},
	{name: "elapsed time", content: "Time (s),heat,flow\n" + plant("$U.5,$H,$F")},
	{name: "OPC UA", content: plant(`{"MessageType":"ua-data","Messages":[{"SequenceNumber":$N,"Timestamp":"$D","heat":$H,"flow":$F}]}`)},
	{name: "Connect's decimals", content: plant(`{"payload":{"heat":"$h","flow":"$f"},"schema":{"fields":[` + connectDecimal + `,"field":"heat"},` + connectDecimal + `,"field":"flow"}]}}`)},
	{name: "Debezium", content: plant(`{"before":null,"after":{"id":$N,"heat":{"scale":2,"value":"$h"},"flow":{"value":"$f","scale":2}},"op":"c","ts_ms":$S000}`)},
	{name: "Debezium with a schema", content: plant(`{"schema":{"fields":[{"field":"after","fields":[` + connectDecimal + `,"field":"heat"}]}]},` +
		`"payload":{"after":{"heat":"$h","flow":$F},"op":"c"}}` + "\n" + `{"schema":{},"payload":{"after":null,"op":"d"}}`),
		options: options{Field: "after", Where: []ingest.Match{{"op", "c"}, {"op", "u"}}}},
	{name: "Connect's string", content: plant(`{"schema":{"type":"string"},"payload":$Q}`)},
	{name: "Connect's bytes", content: plant(`{"schema":{"type":"bytes"},"payload":"$B"}`)},
	{name: "an MQTT bridge", content: plant(`{"qos":1,"retain":0,"payload":$Q,"timestamp":$S}`)},
	{name: "a string by name", content: plant(`{"a":1,"b":2,"m":{"text":$Q}}`), options: options{Field: "m.text"}},
	{name: "encoded twice", content: plant(`$Q`)},
	{name: "an object in a cell", content: "n,doc\n" + plant(`$N,"{""heat"":$H,""flow"":$F}"`), options: options{Field: "doc"}},
	{name: "a vector in a cell", content: "a,b,c,v\n" + plant(`1,2,3,"[$H, $F]"`), options: options{Field: "v"}, unnamed: true},
	{name: "NumPy's vector in a cell", content: "doc,v\n" + plant(`d$N,[ $H  $F]`), unnamed: true},
	{name: "PostgreSQL's array", content: "v\n" + plant(`"{$H,$F}"`), unnamed: true},
	{name: "Spark", content: `{"f":{"type":1,"values":[1,0]},"no":1}` + "\n" + `{"f":{"type":0,"size":2,"indices":[],"values":[]},"no":1}` + "\n" +
		plant(`{"f":{"type":1,"values":[9,9]},"no":1}`+"\n"+`{"f":{"type":1,"values":[$H,$F]},"no":0}`), options: options{Where: []ingest.Match{{"no", "0"}}}, unnamed: true},
	{name: "a historian", content: "tag,time,value,quality\n" + plant("heat,$L,$H,192\nmode,$L,auto,192\nflow,$L,$F,192"), options: options{Pivot: byTag, SampleBy: "time"}},
	{name: "no header", content: plant("heat;$S;$H\nflow;$S;$F"), options: options{Pivot: ingest.Pivot{Tag: "1", Value: "3"}, SampleBy: "2"}},
	{name: "a list of tags", content: plant(`{"ts":$S,"body":{"items":[{"tag":"heat","value":$H},{"value":"$F","tag":"flow"}]}}`), options: options{Pivot: byTag}},
	{name: "a tag a record", content: plant(`{"tag":"heat","value":$H,"time":$S900}` + "\n" + `{"tag":"flow","value":$F,"time":$S001}`),
		options: options{Pivot: byTag, Window: 10 * time.Second, TimeField: "time"}},
	{name: "two measurements", content: plant(strings.Repeat(`{"heat":$H,"time":"$D"}`+"\n", 4) + `{"flow":$F,"time":"$D"}`), options: tenBySec},
	{name: "a mixed topic", content: plant(`{"kind":"door","state":"open"}` + "\n" + `{"angle":[1,2,3]}` + "\n" + `{"kind":"pump","heat":$H,"flow":$F}`),
		options: options{Where: []ingest.Match{{"kind", "pump"}}}},
	{name: "a mixed table", content: "kind,heat,angle,flow\n" + plant("1,,35,\n2.0,$H,,$F"), options: options{Where: []ingest.Match{{"kind", "2"}}}},
}

// everywhere reads the content from a file, a pipe and a topic.
func everywhere(t *testing.T, c *kafkatest.Cluster, content string, o options, check func(*testing.T, outcome)) {
	t.Helper()
	t.Run("file", func(t *testing.T) { check(t, readFile(t, content, o)) })
	t.Run("pipe", func(t *testing.T) { check(t, readPipe(t, strings.NewReader(content), o)) })
	t.Run("topic", func(t *testing.T) {
		check(t, readRecords(t, c, o, strings.Split(strings.TrimSpace(content), "\n")...))
	})
}

func TestProducersGiveTheSameSamples(t *testing.T) {
	t.Parallel()
	c := kafkatest.New(t)
	for _, p := range producers {
		t.Run(p.name, func(t *testing.T) {
			everywhere(t, c, p.content, p.options, func(t *testing.T, out outcome) {
				out.expect(t, plantSamples())
				out.expectLog(t, "new field", 0)
				if !p.unnamed {
					out.expectFeatures(t, "heat|flow")
				}
			})
		})
	}
}

func TestSensorsStayFeatures(t *testing.T) {
	t.Parallel()
	c := kafkatest.New(t)
	const names = "energy_total|cycle_time|T|time|offset|negative_sequence|bytes"
	content := strings.ReplaceAll(names, "|", ",") + "\n" + plant("$N,$U,$N,$H,$F,$H,$S")
	everywhere(t, c, content, options{}, func(t *testing.T, out outcome) { out.expectFeatures(t, names) })
}

func TestAClockCanBeAFeature(t *testing.T) {
	content := plant(`{"timestamp":$S,"heat":$H}`)
	for _, o := range []options{{Columns: []string{"timestamp", "heat"}}, {Dim: 2}, {Features: []string{"timestamp", "heat"}}} {
		readPipe(t, strings.NewReader(content), o).expectFeatures(t, "timestamp|heat")
	}
	readPipe(t, strings.NewReader(content), options{Dim: 1}).expectFeatures(t, "heat")
}

func TestAStatusIsAGap(t *testing.T) {
	t.Parallel()
	c := kafkatest.New(t)
	for _, down := range []int{3, 35} {
		for name, content := range map[string]string{
			"JSON":  strings.Repeat(`{"heat":1,"flow":"BadCommunicationError","quality":"Bad"}`+"\n", down) + plant(`{"heat":$H,"flow":$F,"quality":"Good"}`),
			"table": "heat,flow,quality\n" + strings.Repeat("1,Comm Fail,Bad\n", down) + plant("$H,$F,Good"),
		} {
			t.Run(fmt.Sprint(name, down), func(t *testing.T) {
				everywhere(t, c, content, options{}, func(t *testing.T, out outcome) {
					out.expect(t, strings.Repeat("[1 NaN] ", down)+plantSamples())
				})
			})
		}
	}
	readPipe(t, strings.NewReader("heat,flow\n1,ERR\n1,ERR\n1,ERR\n"+plant("$H,$F")), options{}).expectFeatures(t, "heat|flow")
}

func TestLongLayoutsAreNamed(t *testing.T) {
	t.Parallel()
	c := kafkatest.New(t)
	for advice, content := range map[string]string{
		"Options.Pivot Point,Reading Options.SampleBy When,":            "Point,When,Reading,Quality\n" + plant("heat,$D,$H,192\nflow,$D,$F,0"),
		"Options.Pivot Stelle,Messung Options.SampleBy Zeit,":           "Stelle;Zeit;Messung\n" + plant("heat;$D;$H\nflow;$D;$F"),
		"Options.Pivot id,v,":                                           plant(`{"values":[{"id":"heat","v":$H,"t":$S},{"id":"flow","v":$F,"t":$S}]}`),
		"Options.Pivot name,value Options.Window 10s Options.TimeField": plant(`{"name":"heat","value":$H,"ts":$S100}` + "\n" + `{"name":"flow","value":$F,"ts":$S200}`),
		"Options.Pivot item_id,stars Options.SampleBy userId and the":   "userId,item_id,stars\n" + plant("$N,$U,4"),
	} {
		everywhere(t, c, content, options{}, func(t *testing.T, out outcome) { out.expectError(t, advice) })
	}
	long := "tag,value\n" + plant("heat,$H\nflow,$F")
	readFile(t, long, options{Columns: []string{"value"}}).expectFeatures(t, "value")
	readFile(t, long, options{By: []string{"tag"}}).expectFeatures(t, "value")
	readFile(t, "name,value\n"+plant("heat,$H"), options{}).expectFeatures(t, "value")
}

func TestRecordsOfSeveralKindsEarnAWarning(t *testing.T) {
	content := plant(`{"heat":$H,"ts":$S}` + "\n" + `{"flow":$F,"ts":$S}`)
	readFile(t, content, options{}).expectLog(t, "no feature in common", 1)
	readFile(t, content, options{SampleBy: "ts"}).expectLog(t, "warn", 0)
}

func TestSparkMixesDenseAndSparseVectors(t *testing.T) {
	const dense, sparse = `{"v":{"type":1,"values":[1,2,3]}}` + "\n", `{"v":{"type":0,"size":3,"indices":[2],"values":[7]}}` + "\n"
	readPipe(t, strings.NewReader(dense+dense+dense+sparse), options{}).expect(t, "[1 2 3] [1 2 3] [1 2 3] [0 0 7]")
	readPipe(t, strings.NewReader(sparse+sparse+sparse+dense), options{}).expect(t, "[2] [7] [2] [7] [2] [7] [0 1 2] [1 2 3]")
	readFile(t, sparse+dense+`{"v":{"type":1,"values":[1,2]}}`, options{Field: "v", Columns: []string{"3", "1"}}).expect(t, "[7 0] [3 1]", "2 values, not 3")
	readFile(t, "id,v\na,\"(3,[2],[7.0])\"\nb,\"[1.0,2.0,3.0]\"\n", options{Field: "v"}).expect(t, "[0 0 7] [1 2 3]")
}

func TestADecimalHasTheScaleOfItsOwnRecord(t *testing.T) {
	record := func(scale, digits string) string {
		return `{"schema":{"fields":[` + strings.Replace(connectDecimal, `"2"`, scale, 1) + `,"field":"x"}]},"payload":{"x":"` + digits + `"}}` + "\n"
	}
	readFile(t, record(`"2"`, "BNI=")+record(`"3"`, "BNI=")+record(`"0"`, "1234")+record(`"2"`, "?"), options{}).
		expect(t, "[12.34] [1.234] [-2.658824e+06]", "not_a_number")
}

func TestDecimalsAmongOtherScales(t *testing.T) {
	record := func(digits string) string {
		return `{"x":{"scale":2,"value":"` + digits + `"},"y":{"scale":3,"value":"1.5"}}` + "\n"
	}
	content := record("BNI=") + record("BNI=") + record("B!")
	readFile(t, content, options{}).expect(t, "[12.34 3 1.5] [12.34 3 1.5]", "not_a_number")
	// A model that was saved with the scale as a feature keeps it.
	readFile(t, content, options{Features: []string{"x.scale"}}).expect(t, "[2] [2] [2]")
}

func TestOptionsThatCannotApply(t *testing.T) {
	const object, table = `{"a":1,"b":2}`, "tag,value\nx,1\ny,2\n"
	for _, c := range []struct {
		content, phrase string
		options         options
	}{
		{table, `no column "embedding"`, options{Field: "embedding"}},
		{table, "holds no vectors", options{Field: "value"}},
		{"1 1:2\n", "Options.Field applies to", options{Field: "x"}},
		{object, "Options.Delimiter applies to a table", options{Delimiter: ';'}},
		{object, "Options.Header applies to a table", options{Header: ingest.HasHeader}},
		{object, "Options.ZeroBased applies to sparse", options{ZeroBased: true}},
		{object, "needs Options.TimeField", options{Window: time.Second}},
		{object, `no record passes Options.Where; of the first, at line 1: its a is "1"`, options{Where: []ingest.Match{{"a", "2"}}}},
		{table, `did you mean "tag"`, options{Where: []ingest.Match{{"tags", "x"}}}},
		{table, "needs Options.SampleBy or Options.Window", options{Pivot: byTag}},
		{table, "the tag's field comes first", options{Pivot: ingest.Pivot{Tag: "value", Value: "tag"}}},
	} {
		readFile(t, c.content, c.options).expectError(t, c.phrase)
	}
}

func TestAnObjectThatIsSometimesNullIsStillAGroup(t *testing.T) {
	content := `{"a":1,"motor":null}` + "\n" + `{"a":2,"motor":{"rpm":9}}` + "\n"
	readFile(t, content, options{Exclude: []string{"motor"}}).expect(t, "[1] [2]")
}
