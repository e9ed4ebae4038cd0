// Package model joins a problem, an optimiser and the published message. It is
// the commands' only door to the mathematics.
package model

import (
	"cmp"
	"fmt"
	"math"

	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/manifold"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

const (
	defaultRank   = 5
	defaultBuffer = 1024
	// A chosen rank is at most defaultMaxRank, or as many components as have
	// defaultMaxValues. A higher limit costs time and memory even if it is never reached.
	defaultMaxRank, defaultMaxValues = 64, 1 << 21

	// These limits refuse at the start what would exhaust memory or never finish.
	maxRank        = 1024
	maxBasisValues = 1 << 25
	maxOrder       = 1024
	maxBufferBytes = 1 << 30
	// comfortableBufferBytes shrinks the default buffer of very wide samples.
	comfortableBufferBytes = 64 << 20
)

// Spec holds the settings of a model. Zero means estimated or default, except
// that Center is off and a SpikeLimit of 0 turns the guard off.
type Spec struct {
	Problem             iterate.Problem
	Rank                int
	Center, Standardize bool
	Shrinkage           float64
	CovarianceWindow    int
	// Under a RankRule, MaxRank takes the place of Rank.
	RankRule online.RankRule
	MaxRank  int
	Robust   bool

	online.Parameters
	Memory         online.Memory
	Buffer         int
	SpikeLimit     float64
	Geometry       manifold.Geometry
	FalseAlarmRate float64

	// Partial marks a model of one of several streams that will be merged.
	Partial bool
}

// BufferSize is the cap on the batch size as far as it is known before the
// first sample; Model.BufferSize has the last word.
func (s Spec) BufferSize() int { return cmp.Or(s.Buffer, max(defaultBuffer, s.MinBatch)) }

// shaped is a Spec with the sizes that the data give it.
type shaped struct {
	Spec
	// width is the number of values in a sample, and dim the published dimension.
	width, dim int
}

func (s Spec) shape(width int) (shaped, error) {
	s.Problem = cmp.Or(s.Problem, iterate.PCA)
	m := shaped{Spec: s, width: width, dim: width}
	if s.Problem != iterate.Karcher {
		m.Rank = cmp.Or(s.Rank, max(min(defaultRank, width-1), 1))
		if s.RankRule != online.RankFixed {
			m.Rank = max(min(cmp.Or(s.MaxRank, max(min(defaultMaxRank, defaultMaxValues/max(width, 1)), defaultRank)), width-1), 1)
		}
		if m.Rank < width && (m.Rank > maxRank || m.Rank > maxBasisValues/width) {
			return m, fmt.Errorf("rank %d at dimension %d is beyond the limits: a rank of %d, and %d for rank times dimension", m.Rank, width, maxRank, maxBasisValues)
		}
		return m, nil
	}
	if s.CovarianceWindow == 0 {
		m.dim = int(math.Sqrt(float64(width)))
		if m.dim*m.dim != width {
			return m, fmt.Errorf("a sample of %d values is no square matrix; for raw channels, give --covariance-window", width)
		}
	} else if s.CovarianceWindow < 2 || s.CovarianceWindow <= width && s.Shrinkage == 0 {
		return m, fmt.Errorf("a window of %d samples gives a singular covariance of %d channels: lengthen --covariance-window or give --shrinkage", s.CovarianceWindow, width)
	}
	m.Rank = m.dim
	if m.dim > maxOrder {
		return m, fmt.Errorf("matrices of order %d are beyond the limit of %d", m.dim, maxOrder)
	}
	return m, nil
}

// newProblem returns the problem; plain asks for the paper's cost alone.
func (s shaped) newProblem(plain bool) (problem.Problem, error) {
	subspace := problem.SubspaceOptions{
		Dim: s.dim, Rank: s.Rank, Uncentered: !s.Center, Standardize: s.Standardize, Plain: plain, Geometry: s.Geometry,
	}
	rank := s.Rank
	if s.RankRule != online.RankFixed { // the spare directions stay as the rank changes
		rank = min(rank, defaultRank)
	}
	if s.Memory != online.MemoryAuto { // one summary in place of a bank can afford to be wider
		subspace.Spare = max(3, min(max(7, rank/2), s.dim-rank-1))
	}
	if s.Memory == online.MemoryAll && s.Partial { // what is weak here may be strong in the sum
		subspace.Spare = max(3, min(max(15, rank), s.dim-rank-1))
	}
	switch s.Problem {
	case iterate.PCA:
		return problem.NewPCA(subspace)
	case iterate.Completion:
		return problem.NewCompletion(subspace)
	case iterate.Karcher:
		return problem.NewKarcher(problem.KarcherOptions{Order: s.dim, Shrinkage: s.Shrinkage, Geometry: s.Geometry})
	default:
		return nil, fmt.Errorf("unknown problem %q", s.Problem)
	}
}

// streamProblem shapes s, and returns its problem as a tracker takes it. The
// bare iterate of PCA has no spare directions.
func (s Spec) streamProblem(width int) (shaped, problem.Problem, error) {
	m, err := s.shape(width)
	if err != nil {
		return m, nil, err
	}
	p, err := m.newProblem(m.Memory == online.MemoryNone && m.Problem == iterate.PCA)
	return m, p, err
}

func (s shaped) trackerOptions() (online.Options, error) {
	options := online.Options{Parameters: s.Parameters, Buffer: s.Buffer, Memory: s.Memory, SpikeLimit: cmp.Or(s.SpikeLimit, math.Inf(1))}
	options.Robust, options.RankRule = s.Robust, s.RankRule
	sampleBytes := 8 * s.dim
	switch s.Problem {
	case iterate.Karcher:
		sampleBytes *= s.dim
	case iterate.Completion: // its samples take what their observed entries take
		return options, nil
	case iterate.PCA:
		if s.Buffer == 0 && s.MinBatch == 0 && s.Memory != online.MemoryNone { // the tracker goes by the values that they hold
			return options, nil
		}
	}
	if fitting := comfortableBufferBytes / sampleBytes; s.Buffer == 0 && fitting < defaultBuffer {
		options.Buffer = max(fitting, cmp.Or(s.MinBatch, 64))
	}
	if held := max(options.Buffer, s.MinBatch); held > maxBufferBytes/sampleBytes {
		return options, fmt.Errorf("a buffer of %d samples of %d bytes is beyond the limit of 1 GiB: set --buffer (and --min-batch) to at most %d",
			held, sampleBytes, maxBufferBytes/sampleBytes)
	}
	return options, nil
}
