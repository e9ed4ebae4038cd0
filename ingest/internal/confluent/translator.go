// Package confluent translates records in the Confluent wire format into JSON,
// with the schemas that a schema registry holds.
//
// Each record is read with the schema that wrote it. Fields are then matched by
// name, which is all that schema evolution needs.
package confluent

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/url"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/ingest/internal/avro"
	"github.com/streamopt/streamopt/ingest/internal/decode"
	"github.com/streamopt/streamopt/ingest/internal/protobuf"
	"github.com/streamopt/streamopt/internal/option"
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

// SchemaType is the language of a schema, as the registry names it.
type SchemaType string

// The types of schema.
const (
	Avro       SchemaType = "AVRO"
	Protobuf   SchemaType = "PROTOBUF"
	JSONSchema SchemaType = "JSON"
)

// Translator serves one goroutine, except for Health.
type Translator struct {
	// Unwanted, if set, is a type of schema whose records are refused.
	Unwanted SchemaType

	registry *registry
	entries  map[uint32]*entry
	overdue  overdue
	writer   *avro.Writer
	latest   SchemaType
}

// entry is what an ID stands for: a schema of some type, or a refusal.
type entry struct {
	kind     SchemaType
	avro     *avro.Schema
	protobuf *protobuf.File
	refusal  *decode.Refusal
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
	return &Translator{registry: registry, entries: map[uint32]*entry{}, writer: avro.NewWriter()}, nil
}

// Know passes a model's fields and features on to [avro.Writer.Know].
func (t *Translator) Know(fields, features []string) { t.writer.Know(fields, features) }

// Latest returns the type of the schema of the last record that was translated.
func (t *Translator) Latest() SchemaType { return t.latest }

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
		return dst, decode.Malformedf("the record is not in the Confluent wire format, which starts with a zero byte and a schema ID"), nil
	}
	e, err := t.lookUp(ctx, binary.BigEndian.Uint32(record[1:]), at)
	switch {
	case err != nil:
		return dst, nil, err
	case e.refusal != nil:
		return dst, e.refusal, nil
	}
	var refusal *decode.Refusal
	switch payload := record[frameBytes:]; e.kind {
	case Avro:
		dst, refusal = t.writer.Append(dst, e.avro, payload)
	case Protobuf:
		dst, refusal = e.protobuf.AppendIndexed(dst, payload)
	case JSONSchema:
		dst = append(dst, payload...)
	}
	if refusal == nil {
		t.latest = e.kind
	}
	return dst, refusal, nil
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
		return &entry{refusal: decode.Malformedf("the record names schema %d, which the registry does not have", id), askAgain: time.Now().Add(askAgainAfter)}, nil
	case err != nil:
		return nil, err
	}
	e := &entry{kind: cmp.Or(answer.Type, Avro)}
	switch e.kind {
	case t.Unwanted:
		e.refusal = decode.Malformedf("schema %d has type %s, which is not what %s says", id, e.kind, option.Format)
	case Avro, Protobuf:
		err = t.compile(ctx, e, answer)
	case JSONSchema:
	default:
		e.refusal = decode.Malformedf("schema %d has type %.20q; only Avro, Protobuf and JSON Schema can be read", id, e.kind)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot use schema %d: %w", id, err)
	}
	return e, nil
}

func (t *Translator) compile(ctx context.Context, e *entry, d document) (err error) {
	r := references{byName: map[string]string{}, loaded: map[string]string{}}
	if err := r.load(ctx, t.registry, d); err != nil {
		return err
	}
	if e.kind == Protobuf {
		e.protobuf, err = protobuf.Compile(d.Schema, r.byName)
	} else {
		e.avro, err = avro.Parse(d.Schema, r.ordered...)
	}
	return err
}

// references holds the texts of the schemas that one schema refers to, directly or not.
type references struct {
	// ordered has each after those that it refers to.
	ordered []string
	byName  map[string]string
	// loaded has them by their paths in the registry, so that each is fetched once.
	loaded map[string]string
}

func (r *references) load(ctx context.Context, from *registry, d document) error {
	for _, reference := range d.References {
		path := fmt.Sprintf("/subjects/%s/versions/%d?deleted=true", url.PathEscape(reference.Subject), reference.Version)
		if text, found := r.loaded[path]; found {
			r.byName[reference.Name] = text
			continue
		}
		if len(r.loaded) == maxReferences {
			return fmt.Errorf("it refers to more than the limit of %d schemas", maxReferences)
		}
		referred, err := from.get(ctx, path, from.Patience)
		if err == nil {
			r.loaded[path] = referred.Schema
			err = r.load(ctx, from, referred)
		}
		if err != nil {
			return fmt.Errorf("subject %.60q: %w", reference.Subject, err)
		}
		r.ordered, r.byName[reference.Name] = append(r.ordered, referred.Schema), referred.Schema
	}
	return nil
}
