package alarm

import (
	"fmt"
	"math"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/scoring"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/iterate"
)

const (
	// MaxFeatures bounds a monitor's memory, which holds some 230 whole samples.
	// A matrix counts with its upper triangle.
	MaxFeatures = 1 << 16
	// maxRank bounds the number of components, and so the cost of a sample with gaps.
	maxRank = 32
)

// Options are a monitor's settings. They may change between runs.
type Options struct {
	// Name is the model's, or the fleet's.
	Name string
	// WarmUp is the number of first samples that are taken for normal.
	WarmUp uint64
	// Hold is the length, in samples, from which an alarm's cause is learned as the new normal.
	Hold uint64
	// FalseAlarmRate sets the control limits, to which each test adds a margin.
	FalseAlarmRate float64
	// Lines asks for a [scoring.Line] for every sample.
	Lines bool
}

// Shape describes the samples.
type Shape struct {
	Problem iterate.Problem
	// Dim is the number of features; for Karcher, the order of the matrices.
	Dim int
	// Rank is the number of components to keep.
	Rank int
	// Features is nil, or has Dim names.
	Features []string
}

// features is the length of the vectors that the monitor models.
func (s Shape) features() int {
	if s.Problem == iterate.Karcher {
		return s.Dim * (s.Dim + 1) / 2
	}
	return s.Dim
}

// Bytes estimates the memory of a monitor that has seen many samples.
func (s Shape) Bytes() int {
	const fixedBytes, vectors = 6 << 10, delay + longestBlock + 16
	dim := s.features()
	if dim <= widestDense {
		return fixedBytes + 8*dim*(vectors+8*dim)
	}
	return fixedBytes + 8*dim*(vectors+2*min(s.Rank, maxRank))
}

// A Monitor follows one stream. It serves one goroutine at a time.
type Monitor struct {
	options Options
	shape   Shape

	samples uint64
	backlog backlog
	// normal is nil until the first samples have been learned, which keeps a young monitor small.
	normal *normal
	// open is nil outside an alarm.
	open *episode
}

// New returns a monitor that has seen nothing.
func New(options Options, shape Shape) (*Monitor, error) {
	if shape.features() > MaxFeatures {
		return nil, fmt.Errorf("scores and alarms are limited to samples of %d values, and these have %d", MaxFeatures, shape.features())
	}
	shape.Rank = min(max(shape.Rank, 1), maxRank, shape.features())
	return &Monitor{options: options, shape: shape, backlog: backlog{dim: shape.features()}}, nil
}

// A Verdict is what a monitor makes of one sample. It shares no memory with either.
type Verdict struct {
	// Level is the deciding statistic over its threshold, or 0 during the warm-up.
	Level float64
	// Line is nil without Options.Lines.
	Line *scoring.Line
	// Event is nil unless an alarm starts or ends.
	Event *Event
}

// Anomaly reports whether the sample is one.
func (v Verdict) Anomaly() bool { return v.Level > 1 }

// Judge scores a sample, and keeps it for learning. The sample must be one that
// a model of the monitor's shape accepts; for Karcher, a whole matrix.
func (m *Monitor) Judge(item *ingest.Item) (v Verdict) {
	m.samples++
	m.read(m.backlog.extend(m.mostWaiting()), item.Sample)
	var s score
	if m.normal != nil {
		s = m.normal.score(&m.backlog, m.samples > m.options.WarmUp)
	}
	v.Level, v.Event = s.level, m.follow(item, s)
	if m.options.Lines {
		v.Line = m.line(item, s)
	}
	m.note(s)
	if m.learningIsDue() {
		m.learn()
	}
	return v
}

// read makes a dense vector of features, in which NaN marks a gap.
func (m *Monitor) read(features []float64, sample ingest.Sample) {
	values := sample.Values
	if sample.Indices != nil {
		values = features
		if m.shape.Problem == iterate.Karcher {
			values = make([]float64, m.shape.Dim*m.shape.Dim)
		}
		clear(values)
		if m.shape.Problem == iterate.Completion {
			linalg.Fill(values, math.NaN())
		}
		for k, j := range sample.Indices {
			values[j] = sample.Values[k]
		}
	}
	if m.shape.Problem == iterate.Karcher {
		matrixFeatures(features, values, m.shape.Dim)
	} else {
		copy(features, values)
	}
}
