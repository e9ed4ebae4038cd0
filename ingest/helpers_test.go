package ingest_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/streamopt/streamopt/ingest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const patience = time.Minute

// outcome is all that a source gave. Samples and refusals are spelled out, so
// that tests can compare them as text; floats print exactly.
type outcome struct {
	items    []string
	samples  []string
	refusals []string
	// states[i] is the state after i items.
	states []ingest.State
	schema *ingest.Schema
	log    string
	err    error
}

func spell(item ingest.Item) string {
	switch {
	case item.Refusal != nil:
		return fmt.Sprintf("%s: %s: %s", item.Record.Place, item.Refusal.Reason, item.Refusal.Message)
	case item.Indices != nil:
		return item.Key + fmt.Sprint(item.Indices, item.Values)
	default:
		return item.Key + fmt.Sprint(item.Values)
	}
}

type opener func(ingest.Options) (*ingest.Source, error)

func drain(tb testing.TB, o ingest.Options, open opener) (out outcome) {
	tb.Helper()
	core, logs := observer.New(zap.InfoLevel)
	o.Logger = zap.New(core)
	source, err := open(o)
	if err != nil {
		return outcome{err: err}
	}
	defer source.Close()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	out.states = append(out.states, source.State())
	for out.err == nil {
		var block *ingest.Block
		if block, out.err = source.Next(ctx); out.err == nil {
			out.add(source, block)
		}
	}
	if errors.Is(out.err, context.DeadlineExceeded) {
		tb.Fatal("the source hangs")
	}
	if errors.Is(out.err, io.EOF) {
		out.err = nil
	}
	out.schema, out.states = source.Schema(), append(out.states, source.State())
	for _, entry := range logs.All() {
		out.log += fmt.Sprintln(entry.Level, entry.Message, entry.ContextMap())
	}
	return out
}

func (out *outcome) add(source *ingest.Source, block *ingest.Block) {
	const statesKept = 200
	for i, item := range block.Items {
		text := spell(item)
		if out.items = append(out.items, text); item.Refusal != nil {
			out.refusals = append(out.refusals, text)
		} else {
			out.samples = append(out.samples, text)
		}
		if n := len(out.items); n <= statesKept || n%997 == 0 {
			out.states = append(out.states, source.StateAt(i+1))
		} else {
			out.states = append(out.states, ingest.State{})
		}
	}
}

func (out outcome) lastState() ingest.State { return out.states[len(out.states)-1] }

func write(tb testing.TB, content string) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "samples")
	overwrite(tb, path, content)
	return path
}

func overwrite(tb testing.TB, path, content string) {
	tb.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		tb.Fatal(err)
	}
}

// stored passes a state through JSON, as a checkpoint does.
func stored(tb testing.TB, state ingest.State) (restored ingest.State) {
	tb.Helper()
	data, err := json.Marshal(state)
	if err == nil {
		err = json.Unmarshal(data, &restored)
	}
	if err != nil {
		tb.Fatal(err)
	}
	return restored
}

func resumeFile(tb testing.TB, path string, o ingest.Options, from ingest.State) outcome {
	tb.Helper()
	return drain(tb, o, func(o ingest.Options) (*ingest.Source, error) { return ingest.OpenFile(path, o, stored(tb, from)) })
}

func readFile(tb testing.TB, content string, o ingest.Options) outcome {
	tb.Helper()
	return resumeFile(tb, write(tb, content), o, ingest.State{})
}

func readPipe(tb testing.TB, r io.Reader, o ingest.Options) outcome {
	tb.Helper()
	return drain(tb, o, func(o ingest.Options) (*ingest.Source, error) { return ingest.OpenReader(r, o) })
}

// expect compares the samples, and wants one refusal containing each phrase.
func (out outcome) expect(tb testing.TB, samples string, refusals ...string) {
	tb.Helper()
	if out.err != nil {
		tb.Fatal(out.err)
	}
	if got := strings.Join(out.samples, " "); got != samples {
		tb.Errorf("samples are %s, want %s\n%s", got, samples, out.log)
	}
	if !slices.EqualFunc(out.refusals, refusals, strings.Contains) {
		tb.Errorf("refusals are %q, want %q", out.refusals, refusals)
	}
}

func (out outcome) expectFeatures(tb testing.TB, features string) {
	tb.Helper()
	if out.schema == nil {
		tb.Fatal("there is no schema")
	}
	if got := strings.Join(out.schema.Features, "|"); got != features {
		tb.Errorf("features are %q, want %q", got, features)
	}
}

func (out outcome) expectError(tb testing.TB, phrase string) {
	tb.Helper()
	if out.err == nil || !strings.Contains(out.err.Error(), phrase) {
		tb.Errorf("the error is %v, want %q; items: %.5q", out.err, phrase, out.items)
	}
}

func (out outcome) expectLog(tb testing.TB, phrase string, times int) {
	tb.Helper()
	if got := strings.Count(out.log, phrase); got != times {
		tb.Errorf("the log has %q %d times, want %d:\n%s", phrase, got, times, out.log)
	}
}

func gzipped(content string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = io.WriteString(w, content) // a Buffer cannot fail
	_ = w.Close()
	return b.String()
}

func pack[T any](order binary.ByteOrder, values ...T) string {
	data, err := binary.Append(nil, order, values)
	if err != nil {
		panic(err)
	}
	return string(data)
}

func little[T any](values ...T) string { return pack(binary.LittleEndian, values...) }

func npy(descr, fortran, shape, data string) string {
	header := fmt.Sprintf("{'descr': '%s', 'fortran_order': %s, 'shape': (%s), }", descr, fortran, shape)
	header += strings.Repeat(" ", 63-(10+len(header))%64) + "\n"
	return "\x93NUMPY\x01\x00" + little(uint16(len(header))) + header + data
}
