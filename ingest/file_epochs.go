package ingest

import (
	"context"
	"fmt"
	"io"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/ingest/internal/decode"
	"github.com/streamopt/streamopt/ingest/internal/npy"
	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/option"
)

// maxEpochValues is what the largest record holds as float64.
const maxEpochValues = decode.MaxRecordBytes / 8

// epochs turns each recording of channels × times into the covariance of its channels.
type epochs struct {
	kind  npy.Type
	times int
	// chosen lists the channels that are used, in order.
	chosen []int

	signals, covariance []float64
}

// readEpochs reads an array of epochs × channels × times as a matrix for each epoch.
func (in *input) readEpochs(ctx context.Context, r io.Reader, header npy.Header) error {
	channels, times := header.Epochs()
	chosen, err := chooseChannels(channels, in.options)
	if err != nil {
		return err
	}
	detection, err := in.layOutCovariances(len(chosen), times)
	if err != nil {
		return err
	}
	epochBytes := int64(header.Width * header.Type.Size)
	if in.schema != nil && (in.schema.layout.Type != npy.Float64 || in.schema.Dim != detection.Layout.Dim ||
		in.resume.Bytes != (in.resume.Line-1)*epochBytes) {
		return changed("its epochs have another type or shape")
	}
	e := epochs{kind: header.Type, times: times, chosen: chosen}
	return in.readRows(ctx, r, header.Width, header.Type.Size, header.Rows, func(b *Block) error {
		for i := range b.records {
			record, start := &b.records[i], len(b.raw)
			b.raw, record.refusal = e.appendCovariance(b.raw, record.Value)
			record.content = b.raw[start:]
		}
		if in.schema != nil {
			return nil
		}
		return in.accept(ctx, detection)
	})
}

// chooseChannels applies the options Columns and Exclude to the channels.
func chooseChannels(channels int, o Options) ([]int, error) {
	detection, err := decode.SettleBinary(decode.NPY, npy.Float64, channels, decode.Options{Columns: o.Columns, Exclude: o.Exclude})
	if err != nil {
		return nil, err
	}
	chosen := make([]int, detection.Layout.Dim)
	for channel := range channels {
		if slots := detection.Layout.Slots; slots == nil {
			chosen[channel] = channel
		} else if slots[channel] >= 0 {
			chosen[slots[channel]] = channel
		}
	}
	return chosen, nil
}

func (in *input) layOutCovariances(channels, times int) (decode.Detection, error) {
	const reading = "the array is read as epochs × channels × times"
	o := in.decoding
	o.Columns, o.Exclude = nil, nil
	switch {
	case len(o.Missing) > 0 || o.Selects():
		return decode.Detection{}, fmt.Errorf("%s, to which only %s and %s apply", reading, option.Columns, option.Exclude)
	case channels > decode.MaxDim/channels:
		return decode.Detection{}, fmt.Errorf("%s, but the covariance of %d channels is beyond the limit of %d values", reading, channels, decode.MaxDim)
	}
	detection, err := decode.SettleBinary(decode.NPY, npy.Float64, channels*channels, o)
	if err != nil {
		return detection, fmt.Errorf("%s, with %d channels: %w", reading, channels, err)
	}
	detection.Facts = append(detection.Facts, decode.Fact{Name: "epochs", Value: fmt.Sprintf("the covariance of %d channels over %d times", channels, times)})
	if times <= channels {
		detection.Warnings = append(detection.Warnings, fmt.Sprintf("%s, and %d times give a singular covariance of %d channels: "+
			"give %s or, if the channels come last, save the array after .transpose(0, 2, 1)", reading, times, channels, option.Shrinkage))
	}
	return detection, nil
}

// appendCovariance adds XXᵀ/(times − 1) to dst as float64, where each row of X is a channel less its mean.
func (e *epochs) appendCovariance(dst, epoch []byte) ([]byte, *decode.Refusal) {
	channelBytes := e.times * e.kind.Size
	e.signals = e.signals[:0]
	for i, channel := range e.chosen {
		e.signals = e.kind.Append(e.signals, epoch[channel*channelBytes:][:channelBytes])
		signal := e.signals[i*e.times:]
		if at := slices.IndexFunc(signal, func(v float64) bool { return !linalg.Finite(v) }); at >= 0 {
			message := fmt.Sprintf("channel %d is %v at time %d, so the epoch has no covariance", channel+1, signal[at], at+1)
			return dst, &decode.Refusal{Reason: decode.NotANumber, Message: message}
		}
		floats.AddConst(-floats.Sum(signal)/float64(e.times), signal)
	}
	e.covariance = linalg.Resize(e.covariance, len(e.chosen)*len(e.chosen))
	kernel.Gram(e.covariance, e.signals, e.times)
	floats.Scale(1/float64(e.times-1), e.covariance)
	return npy.AppendFloat64(dst, e.covariance), nil
}
