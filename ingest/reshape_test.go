package ingest_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

// readings spells "time:tag=value" as a table; a tag may be "key/tag".
func readings(list string) string {
	table := "time,key,tag,value\n"
	for entry := range strings.FieldsSeq(list) {
		if !strings.Contains(entry, "/") {
			entry = strings.Replace(entry, ":", ":k/", 1)
		}
		table += strings.NewReplacer(":", ",", "/", ",", "=", ",").Replace(entry) + "\n"
	}
	return table
}

func windows(change func(*options)) options {
	o := options{Pivot: byTag, Window: 10 * time.Second, TimeField: "time", Columns: []string{"a", "b"}}
	if change != nil {
		change(&o)
	}
	return o
}

var reshapings = []struct {
	name, content string
	options       options
	samples       string
	counts        ingest.Counts
	refusals      []string
}{
	{name: "windows", content: readings("9:b=2 0:a=1 10:a=3 35:b=4"), options: windows(nil), samples: "[1 2] [3 NaN] [NaN 4]"},
	{name: "before 1970", content: readings("-11:a=1 -10:a=2 -1:b=3 0:a=4"), options: windows(nil), samples: "[1 NaN] [2 3] [4 NaN]"},
	{name: "repeats", content: readings("1:a=1 2:a=2 3:a=6 4:b=1e308 5:b=1e308 6:b=Bad"), options: windows(nil), samples: "[3 1e+308]", counts: ingest.Counts{Repeated: 3}},
	{name: "late", content: readings("1:a=1 11:a=2 9:b=3 12:b=4"), options: windows(nil), samples: "[1 NaN] [2 4]", counts: ingest.Counts{Late: 1}},
	{name: "grace", content: readings("1:a=1 11:a=2 9:b=3 15:b=4 8:b=5 50:a=6"), options: windows(func(o *options) { o.Grace = 5 * time.Second }),
		samples: "[1 3] [2 4] [6 NaN]", counts: ingest.Counts{Late: 1}},
	{name: "a time far ahead", content: readings("1:a=1 9999:a=9 11:a=2 12:b=3 21:a=4"), options: windows(nil), samples: "[1 NaN] [2 3] [4 NaN] [9 NaN]"},
	{name: "unknown tags", content: readings("1:a=1 2:c=2 3:d=text 4:b=3"), options: windows(nil), samples: "[1 3]", counts: ingest.Counts{UnknownTags: 2}},
	{name: "refusals", content: readings("1:a=1 2:b=oops soon:b=2 3:=4 4:b=5 5:b=6 11:a=6"), options: windows(nil), samples: "[1 5.5] [6 NaN]",
		counts: ingest.Counts{Repeated: 1}, refusals: []string{"not_a_number", "neither a date", `no value in "tag"`}},
	{name: "a clock for each key", content: readings("500:x/a=1 1:y/a=2 501:x/b=3 2:y/b=4 11:y/a=5 510:x/a=6"), options: windows(func(o *options) { o.By = []string{"key"} }),
		samples: "y[2 4] x[1 3] x[6 NaN] y[5 NaN]"},
	{name: "a filter", content: readings("1:x/a=1 99:y/a=2 2:x/b=3 11:x/b=4"), options: windows(func(o *options) { o.Where = []ingest.Match{{"key", "x"}} }),
		samples: "[1 3] [NaN 4]", counts: ingest.Counts{Filtered: 1}},
	{name: "a filter alone", content: "[[1,5],[0,6],[1,7],[0,8]]\n[[0,9]]\n[[1,3]]\n", options: options{Where: []ingest.Match{{"1", "1"}}}, samples: "[5] [7] [3]", counts: ingest.Counts{Filtered: 3}},
	{name: "groups", content: readings("7:a=1 7:b=2 3:b=3 7:a=4"), options: options{Pivot: byTag, SampleBy: "time"}, samples: "[1 2] [NaN 3] [4 NaN]"},
	{name: "groups by key", content: readings("1:x/a=1 1:y/b=2 1:x/b=3 2:y/a=4"), options: options{Pivot: byTag, SampleBy: "time", By: []string{"key"}}, samples: "y[NaN 2] x[1 3] y[4 NaN]"},
	{name: "sparse", content: readings("1:a=1 1:b=2 2:c=3 2:a=4"), options: options{Pivot: byTag, SampleBy: "time", SparseGaps: true}, samples: "[0 1] [1 2] [0 2] [4 3]"},
	{name: "lists", content: `{"m":[{"r":[{"tag":"a","value":1,"k":"x"},{"tag":"b","value":"?!","k":"x"},{"tag":"b","value":2,"k":"y"}]},{"r":[{"tag":"b","value":3,"k":"y"}]}]}` + "\n" +
		`{"m":[{"r":[{"tag":"a","value":4,"k":"y"}]}]}`, options: options{Pivot: byTag, By: []string{"k"}}, samples: "x[1 NaN] y[NaN 2] y[NaN 3] y[4 NaN]", refusals: []string{"not_a_number"}},
	{name: "lists in windows", content: `{"time":1,"r":[{"tag":"a","value":1}]}` + "\n" + `{"r":[{"tag":"b","value":2},{"tag":"a","value":3,"x":0}],"time":2}` + "\n" + `{"time":12,"r":[{"tag":"b","value":4}]}`,
		options: windows(nil), samples: "[2 2] [NaN 4]", counts: ingest.Counts{Repeated: 1}},
}

func TestReshapingCountsEachRecordOnceWhereverItStops(t *testing.T) {
	t.Parallel()
	c := kafkatest.New(t)
	for _, r := range reshapings {
		t.Run(r.name, func(t *testing.T) {
			path, topic := write(t, r.content), ingest.Topic{Name: c.Topic(1)}
			c.Produce(topic.Name, 0, strings.Split(strings.TrimSpace(r.content), "\n")...)
			for _, open := range []func(ingest.State) outcome{
				func(from ingest.State) outcome { return resumeFile(t, path, r.options, from) },
				func(from ingest.State) outcome { return resumeTopic(t, c, topic, r.options, from) },
			} {
				resume := func(from ingest.State) outcome {
					out := open(from)
					if out.err == nil && out.lastState().Counts != r.counts {
						t.Errorf("the counts are %+v, want %+v", out.lastState().Counts, r.counts)
					}
					return out
				}
				whole := resume(ingest.State{})
				whole.expect(t, r.samples, r.refusals...)
				checkResuming(t, whole, resume)
			}
		})
	}
}

func TestPackedRowsCanBeReadings(t *testing.T) {
	content := npy("<i4", "False", "3, 3", little[int32](1, 70, 5, 1, 8, 4, 2, 70, 3))
	out := readFile(t, content, options{Pivot: ingest.Pivot{Tag: "2", Value: "3"}, SampleBy: "1"})
	out.expect(t, "[5 4] [3 NaN]")
	out.expectFeatures(t, "70|8")
}

func TestAnyOrder(t *testing.T) {
	content := readings("25:a=3 1:b=2 21:b=4 2:a=1")
	o := options{Pivot: byTag, Window: 10 * time.Second, TimeField: "time", AnyOrder: true, NoResume: true}
	readPipe(t, strings.NewReader(content), o).expect(t, "[1 2] [3 4]")
	o = options{Pivot: byTag, SampleBy: "key", AnyOrder: true, NoResume: true}
	readFile(t, readings("0:y/a=1 0:x/a=2 0:y/b=3"), o).expect(t, "[1 3] [2 NaN]")
}

func TestATagThatComesAfterTheFeatures(t *testing.T) {
	content := "tag,time,value\n" + plant("heat,$S,$H\nflow,$S,$F") + "rare,1700000390,1\n"
	o := options{Pivot: byTag, SampleBy: "time"}
	readFile(t, content, o).expectFeatures(t, "heat|flow|rare")
	out := readPipe(t, strings.NewReader(content), o)
	out.expect(t, plantSamples())
	out.expectLog(t, "the tag rare is not a feature", 1)
	if got := out.lastState().Counts.UnknownTags; got != 1 {
		t.Errorf("%d readings of unknown tags are counted", got)
	}
}

func TestTagsThatLookAlike(t *testing.T) {
	readFile(t, readings("1:a=1 1:b=2 2:A.=3"), options{Pivot: byTag, SampleBy: "time"}).expectLog(t, `"a" and "A." look alike`, 1)
}

func TestManyOpenSamplesCloseAtTheEnd(t *testing.T) {
	const keys = 5000
	var list strings.Builder
	for key := range keys {
		fmt.Fprintf(&list, "1:%04d/a=%[1]d ", key)
	}
	path, o := write(t, readings(list.String())), windows(func(o *options) { o.By = []string{"key"} })
	whole := resumeFile(t, path, o, ingest.State{})
	const stop = 3 * 997 // a state that drain keeps
	if rest := resumeFile(t, path, o, whole.states[stop]); len(whole.samples) != keys || !slices.Equal(rest.items, whole.items[stop:]) {
		t.Errorf("%d samples, and %d after %d", len(whole.samples), len(rest.samples), stop)
	}
}

func TestAClockThatIsSetBack(t *testing.T) {
	list := "90000:a=1 90010:a=2 "
	for n := range 1002 {
		list += fmt.Sprintf("%d:b=%d ", 10*n, n)
	}
	out := readFile(t, readings(list), windows(nil))
	out.expect(t, "[1 NaN] [2 NaN] [NaN 999] [NaN 1000] [NaN 1001]")
	out.expectLog(t, "set back", 1)
}

// The producer's clock says nothing of the readings', and one partition is far ahead by it.
func TestTagsSpreadOverPartitions(t *testing.T) {
	t.Parallel()
	c := kafkatest.New(t)
	topic := ingest.Topic{Name: c.Topic(2)}
	for partition, template := range []string{`{"tag":"heat","time":$S,"value":$H}`, `{"tag":"flow","time":$S,"value":$F}`} {
		var records []*kgo.Record
		for line := range strings.Lines(plant(template)) {
			records = append(records, &kgo.Record{Topic: topic.Name, Partition: int32(partition), Value: []byte(line), Timestamp: time.Now().Add(time.Duration(partition) * time.Second)})
		}
		c.ProduceRecords(records...)
	}
	random := rand.New(rand.NewPCG(1, 2))
	for _, o := range []options{{Pivot: byTag, SampleBy: "time"}, {Pivot: byTag, Window: 10 * time.Second, TimeField: "time"}} {
		whole := resumeTopic(t, c, topic, o, ingest.State{})
		whole.expect(t, plantSamples())
		for range 4 {
			n := random.IntN(plantRows)
			if rest := resumeTopic(t, c, topic, o, whole.states[n]); !slices.Equal(rest.items, whole.items[n:]) {
				t.Errorf("after %d samples: %q", n, rest.items)
			}
		}
	}
}

func TestAnIdleStreamKeepsItsSampleOpen(t *testing.T) {
	t.Parallel()
	c := kafkatest.New(t)
	topic := ingest.Topic{Name: c.Topic(1)}
	start := time.Now().Truncate(time.Minute)
	send := func(tag, value string, second int) {
		c.ProduceRecords(&kgo.Record{Topic: topic.Name, Key: []byte(tag), Value: []byte(`{"v":` + value + "}"), Timestamp: start.Add(time.Duration(second) * time.Second)})
	}
	send("a", "1", 1)
	send("b", "2", 2)
	send("a", "3", 11)
	o := options{Pivot: ingest.Pivot{Tag: "@key", Value: "v"}, Window: 10 * time.Second, Columns: []string{"a", "b"}}
	source, err := ingest.OpenKafka(t.Context(), c.Config(), topic, o, ingest.State{})
	if err != nil {
		t.Fatal(err)
	}
	defer source.Close()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	var seen []string
	for source.State().Offsets[0] < 3 {
		block, err := source.Next(ctx)
		if err != nil {
			t.Fatal(err)
		}
		for _, item := range block.Items {
			seen = append(seen, fmt.Sprint(item.Values, item.Record.Place, item.Time().Sub(start)))
		}
	}
	state := source.State()
	if !slices.Equal(seen, []string{"[1 2] partition 0 offset 1 2s"}) || state.ReplayOffsets()[0] != 2 {
		t.Errorf("the samples are %q, and the open one begins at %v", seen, state.ReplayOffsets())
	}
	send("b", "4", 12)
	resumeTopic(t, c, topic, o, state).expect(t, "[3 4]")
	o.Window *= 2
	resumeTopic(t, c, topic, o, state).expectError(t, "was made with Options.Window 10s")
}

func TestItemsCarryTheDatasOwnTime(t *testing.T) {
	want := time.Date(2023, 11, 14, 22, 13, 20, 300e6, time.UTC)
	for content, o := range map[string]options{
		`{"born":"1980-01-01","ts":1700000000300,"a":1}`:        {},
		`{"values":[1,2],"meta":{"time":1700000000.3}}`:         {},
		"when;a\n2023-11-14 23:13:20.3+01:00;1\n":               {},
		`{"ts":1600000000,"x":1700000000300000000,"a":1,"b":2}`: {TimeField: "x"},
	} {
		source, err := ingest.OpenReader(strings.NewReader(content), o)
		if err != nil {
			t.Fatal(err)
		}
		if block, err := source.Next(t.Context()); err != nil || !block.Items[0].Time().Equal(want) {
			t.Errorf("%s: %v, %+v", content, err, block)
		}
		source.Close()
	}
}

// FuzzReshaping wants the same samples and counts after a restart at any item.
func FuzzReshaping(f *testing.F) {
	var choices []options
	for _, r := range reshapings {
		f.Add(r.content, uint8(len(choices)), uint8(1))
		choices = append(choices, r.options)
	}
	for _, p := range producers {
		f.Add(strings.Join(strings.SplitAfter(p.content, "\n")[:7], ""), uint8(len(choices)), uint8(2))
		choices = append(choices, p.options)
	}
	f.Fuzz(func(t *testing.T, content string, choice, stop uint8) {
		path, o := write(t, content), choices[int(choice)%len(choices)]
		whole := resumeFile(t, path, o, ingest.State{})
		if whole.err != nil || len(whole.samples) == 0 {
			return
		}
		n := int(stop) % min(len(whole.items)+1, 200)
		rest := resumeFile(t, path, o, whole.states[n])
		if rest.err != nil || !slices.Equal(rest.items, whole.items[n:]) || rest.lastState().Counts != whole.lastState().Counts {
			t.Fatalf("after %d of %q: %q, error %v", n, whole.items, rest.items, rest.err)
		}
	})
}
