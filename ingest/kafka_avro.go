package ingest

import (
	"context"
	"fmt"
	"time"

	"github.com/streamopt/streamopt/ingest/internal/avro"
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

// translator turns a topic's records into JSON.
type translator = avro.Translator

// newTranslator returns nil if the records are not Avro, and otherwise sets the format.
func newTranslator(r Registry, o *Options, saved *Schema) (*translator, error) {
	wasAvro := o.Format == Detect && saved != nil && saved.Format == Avro
	switch {
	case r.URL == "" && (o.Format == Avro || wasAvro):
		return nil, fmt.Errorf("the records are Avro, which needs %s", option.Registry)
	case r.URL == "":
		return nil, nil
	case o.Format != Detect && o.Format != Avro:
		return nil, fmt.Errorf("%s is for Avro, but %s says %s", option.Registry, option.Format, o.Format)
	}
	o.Format = Avro
	translator, err := avro.NewTranslator(avro.Config{
		URL: r.URL, Username: r.Username, Password: string(r.Password), PasswordFile: r.PasswordFile, CAFile: r.CAFile, Patience: r.Patience,
	}, o.logger())
	if err != nil {
		return nil, err
	}
	// Features that are given must be found in the first records already.
	features := o.Features
	if saved != nil {
		features = saved.Features
	}
	translator.Know(features, features)
	return translator, nil
}

func (in *topicInput) translate(ctx context.Context, b *Block, record *Record) (err error) {
	start := len(b.raw)
	at := avro.Place{Partition: record.Place.Partition, Offset: record.Place.Offset, Ends: in.reader.Ends}
	b.raw, record.refusal, err = in.translator.Append(ctx, b.raw, record.Value, at)
	record.content = b.raw[start:]
	return err
}

// learnNames lets renamed fields be found by their aliases. The records held
// back are translated again, so that it does not matter which those were.
func (in *topicInput) learnNames(ctx context.Context) error {
	layout := in.schema.layout
	in.translator.Know(append([]string{layout.Root}, layout.Names...), append(layout.Features(), layout.Root))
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
