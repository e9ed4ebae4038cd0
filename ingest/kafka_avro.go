package ingest

import (
	"context"
	"errors"
	"fmt"

	"github.com/streamopt/streamopt/ingest/internal/avro"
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
}

// newTranslator returns nil if the records are not Avro, and otherwise sets the format.
func newTranslator(r Registry, o *Options, saved *Schema) (*avro.Translator, error) {
	wasAvro := o.Format == Detect && saved != nil && saved.Format == Avro
	switch {
	case r.URL == "" && (o.Format == Avro || wasAvro):
		return nil, errors.New("the records are Avro, which needs --schema-registry")
	case r.URL == "":
		return nil, nil
	case o.Format != Detect && o.Format != Avro:
		return nil, fmt.Errorf("--schema-registry is for Avro, but --format says %s", o.Format)
	}
	o.Format = Avro
	return avro.NewTranslator(avro.Config{
		URL: r.URL, Username: r.Username, Password: string(r.Password), PasswordFile: r.PasswordFile, CAFile: r.CAFile,
	}, o.logger())
}

func (in *topicInput) translate(ctx context.Context, b *Block, record *Record) (err error) {
	start := len(b.raw)
	b.raw, record.refusal, err = in.translator.Append(ctx, b.raw, record.Value)
	record.content = b.raw[start:]
	return err
}

// learnNames lets renamed fields be found by their aliases. The records held
// back are translated again, so that it does not matter which those were.
func (in *topicInput) learnNames(ctx context.Context) error {
	layout := in.schema.layout
	in.translator.Know(append([]string{layout.Root}, layout.Names...))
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
