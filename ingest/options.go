package ingest

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/ingest/internal/decode"
	"github.com/streamopt/streamopt/ingest/internal/textfile"
	"github.com/streamopt/streamopt/internal/option"
)

// Format is the encoding of the records.
type Format string

// The formats. CSV covers every delimited table, and JSON both JSON Lines and
// whole documents. Float32 and Float64 are little-endian.
const (
	Detect   Format = ""
	JSON            = Format(decode.JSON)
	CSV             = Format(decode.CSV)
	LIBSVM          = Format(decode.LIBSVM)
	Float32         = Format(decode.Float32)
	Float64         = Format(decode.Float64)
	NPY             = Format(decode.NPY)
	Avro     Format = "avro"
	Protobuf Format = "protobuf"
	Parquet  Format = "parquet"
)

// translated reports whether the format's records reach the decoder as JSON.
func (f Format) translated() bool { return f == Avro || f == Protobuf || f == Parquet }

// ParseFormat reads a format's name. It also takes "auto", "jsonl" and "tsv".
func ParseFormat(name string) (Format, error) {
	switch format := Format(strings.ToLower(name)); format {
	case "auto":
		return Detect, nil
	case "jsonl":
		return JSON, nil
	case "tsv":
		return CSV, nil
	case Detect, JSON, CSV, LIBSVM, Float32, Float64, NPY, Avro, Protobuf, Parquet:
		return format, nil
	default:
		return "", fmt.Errorf("unknown format %q: use auto, json, csv, libsvm, float32, float64, npy, avro, protobuf or parquet", name)
	}
}

// Header says whether a table's first row names its columns.
type Header string

// The choices of Header.
const (
	DetectHeader Header = ""
	HasHeader           = Header(decode.HasHeader)
	NoHeader            = Header(decode.NoHeader)
)

// Options say how records become samples. The zero value detects everything.
type Options struct {
	Format Format
	// Dim is the number of values in a sample, after Columns and Exclude.
	Dim int
	// Columns chooses the features, in order, and Exclude leaves some out.
	// Each entry is a name, a number from 1, or a range such as "3-8", "3-" or
	// "first:last". By default every numeric column is a feature.
	Columns, Exclude []string
	// Features takes exactly these names in this order from an input that has
	// names, as when a trained model is applied. It overrides Columns and Exclude.
	Features []string
	// Missing adds spellings of a missing value. Numbers match by value.
	Missing []string
	// Field is the dotted path of the part of a record that holds the samples.
	Field string
	// Matrices reads a square nested array as one sample, flattened by rows.
	// Otherwise each row of a nested array is a sample.
	Matrices bool
	// ZeroBased says that LIBSVM indices count from 0 even if none is seen to.
	ZeroBased bool

	// By names the fields whose values make each item's Key; "@key" is the Kafka
	// record's. They are named as in Columns, may lie beside the samples of a
	// JSON record, and are not features. Several are joined by "/", and a "/" or
	// "\" inside one of them then gets a "\" before it.
	By []string
	// Where keeps only the records that match. Matches on one field are
	// alternatives; every field must have one. Fields are named as in By, here and below.
	Where []Match

	// Pivot makes each row, or each item of a list, one reading of a feature.
	// Columns and Exclude then name tags. The readings of a list make one sample,
	// unless SampleBy or Window says otherwise.
	Pivot Pivot
	// SampleBy makes one sample of consecutive rows with the same value in this field.
	SampleBy string
	// Window makes one sample of the rows in each such span of time, counted from
	// 1970. It closes once a row is Grace past its end.
	Window, Grace time.Duration
	// TimeField holds a row's time. Without it, windows go by the Kafka timestamp.
	TimeField string
	// AnyOrder holds all of a file's samples in memory until its end, so that
	// their rows need not be together. It needs NoResume.
	AnyOrder bool
	// SparseGaps delivers the samples of Pivot as sparse ones, for a consumer to
	// which an absent index is a missing value and not a zero.
	SparseGaps bool

	// Delimiter separates a table's cells; ' ' stands for any run of blanks.
	Delimiter byte
	// Decimal is a table's decimal mark, '.' or ','.
	Decimal byte
	Header  Header
	// Charset names the encoding of a text file that has no byte-order mark.
	Charset string

	// Proto is the .proto file or descriptor set of Protobuf records that no registry describes.
	// ProtoMessage names their type, if it has several, and ProtoPath lists directories to search for its imports.
	Proto, ProtoMessage string
	ProtoPath           []string

	// NoResume spares a file the checksum that resuming needs.
	NoResume bool
	// Logger is told once which columns are used, and of later surprises.
	Logger *zap.Logger

	// rowsOnly leaves blocks as they are decoded, for a look at the tags.
	rowsOnly bool
	// topic is nil for a file.
	topic *Topic
}

func (o Options) validate() error {
	if format, err := ParseFormat(string(o.Format)); err != nil || format != o.Format {
		return fmt.Errorf("unknown format %q", o.Format)
	}
	switch {
	case o.Dim < 0 || o.Dim > decode.MaxDim:
		return fmt.Errorf("%s must be between 1 and %d", option.Dim, decode.MaxDim)
	case o.Decimal != 0 && o.Decimal != '.' && o.Decimal != ',':
		return fmt.Errorf("the decimal mark must be a point or a comma, not %q", o.Decimal)
	case o.Delimiter != 0 && !decode.ValidDelimiter(o.Delimiter):
		return fmt.Errorf("%q cannot be a delimiter", o.Delimiter)
	case !slices.Contains([]Header{DetectHeader, HasHeader, NoHeader}, o.Header):
		return fmt.Errorf("%s must be %s, not %q", option.Header, option.HeaderChoices, o.Header)
	}
	return cmp.Or(textfile.CheckCharset(o.Charset), o.validateReshaping(o.topic != nil))
}

func (o Options) logger() *zap.Logger {
	if o.Logger == nil {
		return zap.NewNop()
	}
	return o.Logger
}

func (o Options) decoding() decode.Options {
	format := decode.Format(o.Format)
	if o.Format.translated() {
		format = decode.JSON
	}
	d := decode.Options{
		Format: format, Dim: o.Dim, Columns: o.Columns, Exclude: o.Exclude, Features: o.Features,
		Missing: o.Missing, Field: o.Field, Matrices: o.Matrices, ZeroBased: o.ZeroBased,
		Delimiter: o.Delimiter, Decimal: o.Decimal, Header: decode.Header(o.Header), Labels: o.labels(),
		Reading: o.Pivot.Value, Merging: o.merges(), KafkaTime: o.Window > 0,
	}
	if o.pivots() { // these speak of the tags, and not of the columns
		d.Dim, d.Columns, d.Exclude, d.Features = 0, nil, nil, nil
	}
	return d
}
