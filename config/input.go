package config

import (
	"errors"
	"net/url"
	"time"
	"unicode/utf8"
)

// Start says where a new model begins reading a topic.
type Start string

// The values of --start.
const (
	Earliest Start = "earliest"
	Latest   Start = "latest"
)

// DataLossPolicy says what happens when records are gone before they are read.
type DataLossPolicy string

// The values of --on-data-loss.
const (
	FailOnDataLoss     DataLossPolicy = "fail"
	ContinueOnDataLoss DataLossPolicy = "continue"
)

// Format names the encoding of the input. Empty means that it is detected.
type Format string

// Header says whether a table has a header: "yes", "no", or empty to detect it.
type Header string

// maxDim is the limit that package ingest enforces.
const maxDim = 1 << 20

// Input says where samples come from and how to decode them.
type Input struct {
	// File is a path, or "-" for standard input.
	File string

	Topic      string
	Start      Start
	StopAtEnd  bool
	OnDataLoss DataLossPolicy
	Registry   Registry

	Format                    Format
	Dim                       int
	Columns, Exclude, Missing []string
	Field                     string
	ZeroBased                 bool

	// By names the fields that make a sample's key.
	By []string
	// Where, Pivot, SampleBy and Window make samples of records that are not samples yet.
	Where               []Match
	Pivot               Pivot
	SampleBy, TimeField string
	Window, Grace       time.Duration

	// Delimiter and Decimal are zero when they are to be detected.
	Delimiter, Decimal byte
	Header             Header
	Charset            string

	Proto, ProtoMessage string
	ProtoPath           []string
}

// Registry says how to reach a Confluent Schema Registry.
type Registry struct {
	URL      string
	Username string
	Password Secret
	// PasswordFile replaces Password.
	PasswordFile string
	CAFile       string
}

// registerFile adds --input and the flags that control decoding.
func (in *Input) registerFile(p *parser) {
	p.group("Input",
		text(&in.File, "input", "FILE", "", "read samples from this file, or - for standard input"),
	)
	p.group("Features",
		list(&in.Columns, "columns", "LIST", "use these columns or fields: names, numbers from 1, or ranges such as 3-8 and first:last"),
		list(&in.Exclude, "exclude", "LIST", "leave out these columns or fields"),
		list(&in.Missing, "missing", "LIST", "further spellings of a missing value, such as -200"),
		text(&in.Field, "field", "PATH", "", "the part of a record, or the column of a table, that holds the samples, such as payload.after"),
		integer(&in.Dim, "dim", 0, 1, maxDim, "the number of values in a sample; by default the first records agree on it"),
	)
	in.registerReshaping(p)
	p.group("Format (detected unless given)",
		detected(&in.Format, "format", "the encoding of the records", "json", "jsonl", "csv", "tsv", "libsvm", "float32", "float64", "npy", "avro", "protobuf", "parquet"),
		character(&in.Delimiter, "delimiter", "what separates cells: comma, semicolon, tab, space, or the character itself"),
		character(&in.Decimal, "decimal", "the decimal mark: point or comma"),
		detected(&in.Header, "header", "whether a table's first row names its columns", "yes", "no"),
		text(&in.Charset, "charset", "NAME", "", "the encoding of a text file with no byte-order mark, such as windows-1251"),
		boolean(&in.ZeroBased, "zero-based", false, "LIBSVM indices count from 0"),
		text(&in.Proto, "proto", "FILE", "", "the .proto file or descriptor set of Protobuf records that no registry describes"),
		text(&in.ProtoMessage, "proto-message", "NAME", "", "the records' message type, if that file has several"),
		list(&in.ProtoPath, "proto-path", "LIST", "directories in which to look for that file's imports"),
	)
	p.check(func() error {
		if in.Decimal != 0 && in.Decimal != '.' && in.Decimal != ',' {
			return errors.New("--decimal must be point or comma")
		}
		return nil
	})
}

// detected is a choice whose default, auto, leaves dst empty.
func detected[T ~string](dst *T, name, help string, choices ...T) *option {
	o := choice(dst, name, "auto", help, append([]T{"auto"}, choices...)...)
	*dst = ""
	set := o.set
	o.set = func(s string) error {
		err := set(s)
		if *dst == "auto" {
			*dst = ""
		}
		return err
	}
	return o
}

// character takes names too, since shells make a tab or a semicolon awkward.
func character(dst *byte, name, help string) *option {
	names := map[string]byte{"auto": 0, "comma": ',', "semicolon": ';', "tab": '\t', `\t`: '\t', "space": ' ', "point": '.'}
	return custom(name, "CHAR", "", help, func(s string) error {
		c, known := names[s]
		if len(s) == 1 && s[0] < utf8.RuneSelf {
			c, known = s[0], true
		}
		if !known {
			return errors.New("neither one character nor the name of one")
		}
		*dst = c
		return nil
	})
}

// register adds the flags of a command that reads either a file or a topic.
func (in *Input) register(p *parser, cluster *Cluster) {
	in.registerFile(p)
	p.group("Input",
		text(&in.Topic, "topic", "NAME", "", "read samples from this Kafka topic"),
		choice(&in.Start, "start", Earliest, "where to begin in the topic when there is nothing to resume", Earliest, Latest),
		boolean(&in.StopAtEnd, "stop-at-end", false, "exit at the end offsets seen at start"),
		choice(&in.OnDataLoss, "on-data-loss", FailOnDataLoss, "stop, or go on, when unread records have left the topic", FailOnDataLoss, ContinueOnDataLoss),
	)
	in.registerKey(p)
	in.Registry.register(p)
	p.check(func() error {
		switch {
		case in.File == "" && in.Topic == "":
			return errors.New("say where the samples are: --brokers and --topic, or --input FILE")
		case in.File != "" && in.Topic != "":
			return errors.New("give --topic or --input, not both")
		case in.Topic != "" && len(cluster.Brokers) == 0:
			return errors.New("--topic needs --brokers")
		case in.Format == "avro" && (in.Topic == "" || in.Registry.URL == ""):
			return errors.New("--format avro needs --topic and --schema-registry")
		}
		return nil
	})
}

func (in *Input) registerKey(p *parser) {
	p.group("Features", list(&in.By, "by", "LIST", "keep a model for each value of these fields; @key is the Kafka record's key"))
}

func (r *Registry) register(p *parser) {
	p.group("Schema registry (Avro, Protobuf and JSON Schema)",
		text(&r.URL, "schema-registry", "URL", "", "look up the schemas of records in the Confluent wire format here"),
		text(&r.Username, "schema-registry-username", "NAME", "", "the user or API key, for basic authentication"),
		secret(&r.Password, "schema-registry-password", "that user's password"),
		text(&r.PasswordFile, "schema-registry-password-file", "FILE", "", "read the password from this file, afresh for each request"),
		text(&r.CAFile, "schema-registry-ca", "FILE", "", "trust the PEM certificates in this file in place of the system's"),
	)
	p.check(func() error {
		// The address is not echoed: it may hold a password.
		address, err := url.Parse(r.URL)
		switch hasPassword := r.Password != "" || r.PasswordFile != ""; {
		case r.URL == "" && r.Username == "":
			return nil
		case err != nil || (address.Scheme != "http" && address.Scheme != "https") || address.Host == "":
			return errors.New("--schema-registry must be an address such as http://localhost:8081")
		case address.User != nil || hasPassword != (r.Username != ""):
			return errors.New("a login to the registry goes in --schema-registry-username and " + variable("schema-registry-password"))
		}
		return nil
	})
}
