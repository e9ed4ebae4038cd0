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
	// unknownFor is how long a schema that the registry lacks is not asked for again.
	unknownFor = time.Minute
)

// Translator serves one goroutine, except for Health.
type Translator struct {
	registry *registry
	schemas  map[uint32]*schema
	writer   writer
}

// schema is what an ID stands for. With neither avro nor refusal, it is a JSON
// Schema, and the payload is JSON already.
type schema struct {
	avro    avro.Schema
	refusal *decode.Refusal
	expires time.Time
}

// NewTranslator checks the settings, but does not contact the registry.
func NewTranslator(config Config, log *zap.Logger) (*Translator, error) {
	registry, err := newRegistry(config, log)
	if err != nil {
		return nil, err
	}
	return &Translator{registry: registry, schemas: map[uint32]*schema{}, writer: writer{in: avro.NewReader(nil, 0)}}, nil
}

// Know gives the paths in use, so that a field that was renamed goes by the
// alias that is among them.
func (t *Translator) Know(paths []string) {
	t.writer.known = map[string]bool{}
	for _, path := range paths {
		for name := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '.' || r == '[' }) {
			t.writer.known[name] = true
		}
	}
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
func (t *Translator) Append(ctx context.Context, dst, record []byte) ([]byte, *decode.Refusal, error) {
	if len(record) < frameBytes || record[0] != 0 {
		return dst, malformed("the record is not in the Confluent wire format, which starts with a zero byte and a schema ID"), nil
	}
	s, err := t.lookUp(ctx, binary.BigEndian.Uint32(record[1:]))
	switch {
	case err != nil:
		return dst, nil, err
	case s.refusal != nil:
		return dst, s.refusal, nil
	case s.avro == nil:
		return append(dst, record[frameBytes:]...), nil, nil
	}
	out, refusal := t.writer.translate(dst, s.avro, record[frameBytes:])
	return out, refusal, nil
}

func malformed(format string, args ...any) *decode.Refusal {
	return &decode.Refusal{Reason: decode.Malformed, Message: fmt.Sprintf(format, args...)}
}

func (t *Translator) lookUp(ctx context.Context, id uint32) (*schema, error) {
	if s, found := t.schemas[id]; found && (s.refusal == nil || time.Now().Before(s.expires)) {
		return s, nil
	}
	s := &schema{expires: time.Now().Add(unknownFor)}
	answer, err := t.registry.get(ctx, fmt.Sprintf("/schemas/ids/%d", id))
	switch {
	case errors.Is(err, errNotFound):
		s.refusal = malformed("the record names schema %d, which the registry does not have", id)
	case err != nil:
		return nil, err
	case answer.Type == "" || answer.Type == "AVRO":
		if s.avro, err = t.parse(ctx, answer, &avro.SchemaCache{}, map[string]bool{}); err != nil {
			return nil, fmt.Errorf("cannot use schema %d: %w", id, err)
		}
	case answer.Type != "JSON":
		s.refusal = malformed("schema %d has type %.20q; only Avro and JSON Schema can be read", id, answer.Type)
	}
	if len(t.schemas) >= maxSchemas {
		clear(t.schemas)
	}
	t.schemas[id] = s
	return s, nil
}

// parse first loads the schemas that this one refers to, each once.
func (t *Translator) parse(ctx context.Context, d document, cache *avro.SchemaCache, loaded map[string]bool) (avro.Schema, error) {
	for _, reference := range d.References {
		path := fmt.Sprintf("/subjects/%s/versions/%d?deleted=true", url.PathEscape(reference.Subject), reference.Version)
		if loaded[path] {
			continue
		}
		if loaded[path] = true; len(loaded) > maxReferences {
			return nil, fmt.Errorf("it refers to more than the limit of %d schemas", maxReferences)
		}
		referred, err := t.registry.get(ctx, path)
		if err == nil {
			_, err = t.parse(ctx, referred, cache, loaded)
		}
		if err != nil {
			return nil, fmt.Errorf("subject %.60q: %w", reference.Subject, err)
		}
	}
	return avro.ParseWithCache(d.Schema, "", cache)
}
