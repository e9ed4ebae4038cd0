package settings

import (
	"context"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/ingest"
)

// Source is the flags, and what a command adds to them.
type Source struct {
	Input   config.Input
	Cluster config.Cluster
	Log     *zap.Logger

	// Matrices is set for the karcher problem without a covariance window.
	Matrices bool
	// Completion is set for that problem, to which a sparse sample's absent entries are gaps.
	Completion bool
	// AnyOrder lets the rows of a sample lie anywhere in a file. It needs NoResume.
	AnyOrder bool
	// Features and Dim are those of a trained model that is being applied.
	Features []string
	Dim      int
	// Partitions restricts a topic. Nil means all.
	Partitions []int32
	// NoResume is set when no state will be saved, which makes files faster.
	NoResume bool
}

// OpenSource starts reading from the given state. The context covers only the start.
func OpenSource(ctx context.Context, spec Source, from ingest.State) (*ingest.Source, error) {
	flags := spec.Input
	format, err := ingest.ParseFormat(string(flags.Format))
	if err != nil {
		return nil, err
	}
	options := ingest.Options{
		Format: format, Dim: flags.Dim, Columns: flags.Columns, Exclude: flags.Exclude, Features: spec.Features,
		Missing: flags.Missing, Field: flags.Field, Matrices: spec.Matrices, ZeroBased: flags.ZeroBased,
		Delimiter: flags.Delimiter, Decimal: flags.Decimal, Header: ingest.Header(flags.Header), Charset: flags.Charset,
		By: flags.By, Pivot: ingest.Pivot(flags.Pivot), SampleBy: flags.SampleBy, Window: flags.Window, Grace: flags.Grace, TimeField: flags.TimeField,
		AnyOrder: spec.AnyOrder, SparseGaps: spec.Completion,
		Proto: flags.Proto, ProtoMessage: flags.ProtoMessage, ProtoPath: flags.ProtoPath,
		NoResume: spec.NoResume, Logger: spec.Log,
	}
	for _, match := range flags.Where {
		options.Where = append(options.Where, ingest.Match(match))
	}
	if spec.Dim != 0 {
		options.Dim = spec.Dim
	}
	if flags.Topic == "" {
		return ingest.OpenFile(flags.File, options, from)
	}
	return ingest.OpenKafka(ctx, Cluster(spec.Cluster), ingest.Topic{
		Name: flags.Topic, Partitions: spec.Partitions, Latest: flags.Start == config.Latest,
		StopAtEnd: flags.StopAtEnd, SkipLost: flags.OnDataLoss == config.ContinueOnDataLoss,
		Registry: ingest.Registry{
			URL: flags.Registry.URL, Username: flags.Registry.Username, Password: ingest.Secret(flags.Registry.Password),
			PasswordFile: flags.Registry.PasswordFile, CAFile: flags.Registry.CAFile,
		},
	}, options, from)
}
