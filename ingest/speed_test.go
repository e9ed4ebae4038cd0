package ingest_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"

	"github.com/streamopt/streamopt/ingest"
)

// A workload is an endless input: a head, then the same body again and again.
type workload struct {
	name, head, body string
	options          options
}

const workloadRows = 256

func normals(random *rand.Rand, n int) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = random.NormFloat64()
	}
	return values
}

// textRows gives each value's index from 1 and the value to format.
func textRows(opening, format, separator, closing string) string {
	const dim = 200
	random := rand.New(rand.NewPCG(1, 1))
	var text strings.Builder
	for range workloadRows {
		cells := make([]string, dim)
		for i, value := range normals(random, dim) {
			cells[i] = fmt.Sprintf(format, i+1, value)
		}
		text.WriteString(opening + strings.Join(cells, separator) + closing + "\n")
	}
	return text.String()
}

func jsonArrays() string { return textRows("[", "%[2]v", ", ", "]") }

func workloads() []workload {
	binary := little(normals(rand.New(rand.NewPCG(1, 1)), 784*workloadRows)...)
	return []workload{
		{name: "json-array-200", body: jsonArrays()},
		{name: "json-object-200", body: textRows(`{"at":"08:00",`, `"sensor%d":%v`, ",", "}")},
		{name: "csv-200", body: textRows("08:00,", "%[2]v", ",", "")},
		{name: "libsvm-200", body: textRows("1 ", "%d:%v", " ", "")},
		{name: "npy-float64-784", head: npy("<f8", "False", "100000000000, 784", ""), body: binary},
		{name: "npy-uint8-784", head: npy("|u1", "False", "100000000000, 784", ""), body: binary},
	}
}

func (w workload) open(tb testing.TB) *ingest.Source {
	source, err := ingest.OpenReader(io.MultiReader(strings.NewReader(w.head), &counting{line: w.body}), w.options)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = source.Close() })
	return source
}

func consume(tb testing.TB, source *ingest.Source, samples int) {
	for samples > 0 {
		block, err := source.Next(tb.Context())
		if err != nil {
			tb.Fatal(err)
		}
		if samples -= len(block.Items); len(block.Items) > 0 && block.Items[0].Refusal != nil {
			tb.Fatal(block.Items[0].Refusal)
		}
	}
}

func TestNoAllocationPerSample(t *testing.T) {
	for _, w := range workloads() {
		t.Run(w.name, func(t *testing.T) {
			const samples = 5000
			source := w.open(t)
			consume(t, source, samples)
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			consume(t, source, samples)
			runtime.ReadMemStats(&after)
			// A late addition to the pool of blocks accounts for a few dozen.
			if n := after.Mallocs - before.Mallocs; n > samples/20 {
				t.Errorf("%d allocations for %d samples", n, samples)
			}
		})
	}
}

// BenchmarkSource times a sample from memory to the consumer. Use -cpu 1 to
// compare with BenchmarkEncodingJSON.
func BenchmarkSource(b *testing.B) {
	for _, w := range workloads() {
		b.Run(w.name, func(b *testing.B) {
			source := w.open(b)
			consume(b, source, 2000)
			b.ReportAllocs()
			b.ResetTimer()
			consume(b, source, b.N)
		})
	}
}

// BenchmarkEncodingJSON decodes the records of json-array-200 into a reused slice.
func BenchmarkEncodingJSON(b *testing.B) {
	lines := bytes.Split([]byte(jsonArrays()), []byte("\n"))
	var values []float64
	for i := 0; b.Loop(); i++ {
		if err := json.Unmarshal(lines[i%workloadRows], &values); err != nil {
			b.Fatal(err)
		}
	}
}

// BenchmarkNPYFile times a 784-value sample from the page cache to the consumer.
func BenchmarkNPYFile(b *testing.B) {
	const samples = 20_000
	path := write(b, npy("<f8", "False", "20000, 784", strings.Repeat(little(normals(rand.New(rand.NewPCG(1, 1)), 784)...), samples)))
	for _, noResume := range []bool{true, false} {
		b.Run(fmt.Sprintf("checksum=%t", !noResume), func(b *testing.B) {
			for b.Loop() {
				source, err := ingest.OpenFile(path, options{NoResume: noResume}, ingest.State{})
				if err != nil {
					b.Fatal(err)
				}
				consume(b, source, samples)
				_ = source.Close()
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*samples), "ns/sample")
		})
	}
}
