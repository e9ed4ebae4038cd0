// Package avro translates records in the Confluent wire format into JSON, so
// that fields are chosen, matched and reported exactly as for JSON objects.
//
// Each record is read with the schema that wrote it. Fields are then matched by
// name, which is all that schema evolution needs.
package avro

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/hamba/avro/v2"
	"go.uber.org/zap"

	"github.com/streamopt/streamopt/ingest/internal/decode"
)

const (
	// frameBytes covers a zero and the schema's ID.
	frameBytes    = 5
	maxSchemas    = 4096
	maxReferences = 256
	// askAgainAfter spaces the requests for a schema that the registry lacks.
	askAgainAfter = time.Second
	// overdueFor bounds how long one vain wait spares the records behind it another.
	overdueFor = time.Minute
)

// Translator serves one goroutine, except for Health.
type Translator struct {
	registry *registry
	entries  map[uint32]*entry
	overdue  overdue
	writer   writer
}

// entry is what an ID stands for. With neither schema nor refusal, it is a JSON
// Schema, and the payload is JSON already.
type entry struct {
	schema  *schema
	refusal *decode.Refusal
	// askAgain is set while the registry lacks the ID.
	askAgain time.Time
}

// Place says where a record lies in its topic.
type Place struct {
	Partition int32
	Offset    int64
	// Ends returns each partition's end offset as last seen.
	Ends func() map[int32]int64
}

// overdue marks the records that had been written when a vain wait for the
// registry began. Their schemas have had the same time to appear, so a backlog
// of records with false IDs costs one wait, and not one each.
type overdue struct {
	ends  map[int32]int64
	until time.Time
}

func (o overdue) covers(at Place) bool {
	return at.Offset < o.ends[at.Partition] && time.Now().Before(o.until)
}

// NewTranslator checks the settings, but does not contact the registry.
func NewTranslator(config Config, log *zap.Logger) (*Translator, error) {
	registry, err := newRegistry(config, log)
	if err != nil {
		return nil, err
	}
	return &Translator{registry: registry, entries: map[uint32]*entry{}, writer: writer{in: avro.NewReader(nil, 0)}}, nil
}

// Know gives the paths of the fields that a model has met, and of its features.
// A field that was renamed then goes by the alias that is among them, and a
// time that is a feature stays a number.
func (t *Translator) Know(fields, features []string) {
	t.writer.known, t.writer.features = namesIn(fields), namesIn(features)
}

// namesIn returns the paths and their parts. A whole path may be one name with a dot in it.
func namesIn(paths []string) map[string]bool {
	names := map[string]bool{}
	for _, path := range paths {
		names[path] = true
		for name := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '.' || r == '[' }) {
			names[name] = true
		}
	}
	return names
}

// Health returns why the registry is being waited for, or nil.
func (t *Translator) Health() error {
	if err := t.registry.outage.Load(); err != nil {
		return *err
	}
	return nil
}

// Close drops the connections to the registry.
func (t *Translator) Close() { t.registry.client.CloseIdleConnections() }

// Append adds the record to dst as JSON, or returns dst with a refusal. An
// error is not the record's fault, and is final.
func (t *Translator) Append(ctx context.Context, dst, record []byte, at Place) ([]byte, *decode.Refusal, error) {
	if len(record) < frameBytes || record[0] != 0 {
		return dst, malformed("the record is not in the Confluent wire format, which starts with a zero byte and a schema ID"), nil
	}
	e, err := t.lookUp(ctx, binary.BigEndian.Uint32(record[1:]), at)
	switch {
	case err != nil:
		return dst, nil, err
	case e.refusal != nil:
		return dst, e.refusal, nil
	case e.schema == nil:
		return append(dst, record[frameBytes:]...), nil, nil
	}
	out, refusal := t.writer.translate(dst, e.schema, record[frameBytes:])
	return out, refusal, nil
}

func malformed(format string, args ...any) *decode.Refusal {
	return &decode.Refusal{Reason: decode.Malformed, Message: fmt.Sprintf(format, args...)}
}

// lookUp waits for a schema that the registry lacks when its ID is first met.
// After that it asks now and then, without waiting.
func (t *Translator) lookUp(ctx context.Context, id uint32, at Place) (*entry, error) {
	e, met := t.entries[id]
	if met && (e.askAgain.IsZero() || time.Now().Before(e.askAgain)) {
		return e, nil
	}
	patience, ends := t.registry.Patience, at.Ends()
	if met || t.overdue.covers(at) {
		patience = 0
	}
	e, err := t.fetch(ctx, id, patience)
	if err != nil {
		return nil, err
	}
	switch lacking := !e.askAgain.IsZero(); {
	case lacking && patience > 0:
		t.overdue = overdue{ends, time.Now().Add(overdueFor)}
		t.registry.log.Warn("gave up waiting for a schema; its records are refused until the registry has it", zap.Uint32("schema", id))
	case met && !lacking:
		t.registry.log.Info("the schema registry has a schema that it lacked", zap.Uint32("schema", id))
	}
	if len(t.entries) >= maxSchemas {
		clear(t.entries)
	}
	t.entries[id] = e
	return e, nil
}

func (t *Translator) fetch(ctx context.Context, id uint32, patience time.Duration) (*entry, error) {
	answer, err := t.registry.get(ctx, fmt.Sprintf("/schemas/ids/%d", id), patience)
	switch {
	case errors.Is(err, errNotFound):
		return &entry{refusal: malformed("the record names schema %d, which the registry does not have", id), askAgain: time.Now().Add(askAgainAfter)}, nil
	case err != nil:
		return nil, err
	case answer.Type == "JSON":
		return &entry{}, nil
	case answer.Type != "" && answer.Type != "AVRO":
		return &entry{refusal: malformed("schema %d has type %.20q; only Avro and JSON Schema can be read", id, answer.Type)}, nil
	}
	p := newParser()
	s, err := t.parse(ctx, answer, p, map[string]bool{})
	if err == nil {
		err = p.link()
	}
	if err != nil {
		return nil, fmt.Errorf("cannot use schema %d: %w", id, err)
	}
	return &entry{schema: s}, nil
}

// parse first loads the schemas that this one refers to, each once.
func (t *Translator) parse(ctx context.Context, d document, p *parser, loaded map[string]bool) (*schema, error) {
	for _, reference := range d.References {
		path := fmt.Sprintf("/subjects/%s/versions/%d?deleted=true", url.PathEscape(reference.Subject), reference.Version)
		if loaded[path] {
			continue
		}
		loaded[path] = true
		if len(loaded) > maxReferences {
			return nil, fmt.Errorf("it refers to more than the limit of %d schemas", maxReferences)
		}
		referred, err := t.registry.get(ctx, path, t.registry.Patience)
		if err == nil {
			_, err = t.parse(ctx, referred, p, loaded)
		}
		if err != nil {
			return nil, fmt.Errorf("subject %.60q: %w", reference.Subject, err)
		}
	}
	return p.parse(d.Schema)
}
