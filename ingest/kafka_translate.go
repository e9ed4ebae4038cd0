package ingest

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/streamopt/streamopt/ingest/internal/confluent"
	"github.com/streamopt/streamopt/ingest/internal/protobuf"
	"github.com/streamopt/streamopt/internal/option"
)

// Registry says how to reach a Confluent Schema Registry. While it cannot be
// reached, reading waits.
type Registry struct {
	URL string
	// Username turns on basic authentication.
	Username string
	Password Secret
	// PasswordFile replaces Password. It is read for each request.
	PasswordFile string
	// CAFile holds the PEM certificates to trust in place of the system's.
	CAFile string
	// Patience is how long reading waits for a schema that the registry does
	// not have yet, before its records are refused. Default 10 s.
	Patience time.Duration
}

// translator turns a topic's records into JSON, with the schemas of a registry or else with one Protobuf type.
type translator struct {
	registry *confluent.Translator
	protobuf *protobuf.Type
}

// Health returns why the registry is being waited for, or nil.
func (t *translator) Health() error {
	if t.registry == nil {
		return nil
	}
	return t.registry.Health()
}

// Close drops the connections to the registry.
func (t *translator) Close() {
	if t.registry != nil {
		t.registry.Close()
	}
}

// newTranslator returns nil if the records need no translation, and otherwise sets the format.
func newTranslator(r Registry, o *Options, saved *Schema) (*translator, error) {
	if r.URL != "" && o.Proto != "" {
		return nil, fmt.Errorf("give %s or %s, not both", option.Registry, option.Proto)
	}
	message, err := loadProtobufType(o)
	if err != nil {
		return nil, err
	}
	if message != nil {
		return &translator{protobuf: message}, nil
	}
	format := o.Format
	if format == Detect && saved != nil && saved.Format.translated() {
		format = saved.Format
	}
	switch {
	case r.URL == "" && format == Avro:
		return nil, fmt.Errorf("the records are Avro, which needs %s", option.Registry)
	case r.URL == "" && format == Protobuf:
		return nil, fmt.Errorf("the records are Protobuf, which needs %s or %s", option.Registry, option.Proto)
	case r.URL == "":
		return nil, nil
	case o.Format != Detect && !o.Format.translated():
		return nil, fmt.Errorf("%s is for Avro and Protobuf, but %s says %s", option.Registry, option.Format, o.Format)
	}
	registry, err := confluent.NewTranslator(confluent.Config{
		URL: r.URL, Username: r.Username, Password: string(r.Password), PasswordFile: r.PasswordFile, CAFile: r.CAFile, Patience: r.Patience,
	}, o.logger())
	if err != nil {
		return nil, err
	}
	registry.Unwanted = map[Format]confluent.SchemaType{Avro: confluent.Protobuf, Protobuf: confluent.Avro}[o.Format]
	o.Format = cmp.Or(format, Avro) // until the records show otherwise
	// Features that are given must be found in the first records already.
	features := o.Features
	if saved != nil {
		features = saved.Features
	}
	registry.Know(features, features)
	return &translator{registry: registry}, nil
}

func (in *topicInput) translate(ctx context.Context, b *Block, record *Record) (err error) {
	start := len(b.raw)
	if registry := in.translator.registry; registry == nil {
		b.raw, record.refusal = in.translator.protobuf.Append(b.raw, record.Value)
	} else {
		at := confluent.Place{Partition: record.Place.Partition, Offset: record.Place.Offset, Ends: in.reader.Ends}
		b.raw, record.refusal, err = registry.Append(ctx, b.raw, record.Value, at)
		if in.schema == nil && registry.Latest() == confluent.Protobuf {
			in.options.Format = Protobuf
		}
	}
	record.content = b.raw[start:]
	return err
}

// learnNames lets renamed fields be found by their aliases. The records held
// back are translated again, so that it does not matter which those were.
func (in *topicInput) learnNames(ctx context.Context) error {
	if in.translator.registry == nil {
		return nil
	}
	layout := in.schema.layout
	in.translator.registry.Know(append([]string{layout.Root}, layout.Names...), append(layout.Features(), layout.Root))
	for _, b := range in.held {
		for i := range b.records {
			if record := &b.records[i]; !record.ignored && record.refusal == nil {
				if err := in.translate(ctx, b, record); err != nil {
					return err
				}
			}
		}
	}
	return nil
}
