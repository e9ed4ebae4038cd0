package model

import (
	"fmt"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

// Model follows one stream. It serves one goroutine; hand others a Clone.
type Model struct {
	spec    shaped
	tracker *online.Tracker
	window  window
	// earlierRegimes is added to the tracker's count; see CountRegimesFrom.
	earlierRegimes uint64
}

// New returns a model of samples of width values.
func New(spec Spec, width int) (*Model, error) {
	s, p, err := spec.streamProblem(width)
	if err != nil {
		return nil, err
	}
	options, err := s.trackerOptions()
	if err != nil {
		return nil, err
	}
	tracker, err := online.NewTracker(p, options)
	if err != nil {
		return nil, err
	}
	s.Buffer = tracker.Buffer()
	return &Model{spec: s, tracker: tracker, window: newWindow(s)}, nil
}

// Init starts a new model from a published iterate.
func (m *Model) Init(from *iterate.Iterate) error {
	if from.Problem != m.spec.Problem {
		return fmt.Errorf("it is an iterate of %s, but the model is of %s", from.Problem, m.spec.Problem)
	}
	if err := m.spec.checkUnits(from); err != nil {
		return err
	}
	return m.tracker.StartFrom(estimateOf(from))
}

// OnEpoch makes Add call observe after every epoch.
func (m *Model) OnEpoch(observe func(online.Epoch)) { m.tracker.OnEpoch(observe) }

// Add copies a sample in. An error refuses it, and wraps one of package problem's causes.
func (m *Model) Add(s problem.Sample) error { return m.window.add(s, m.tracker) }

// Matrix returns, for reading, what a Karcher model made of the sample that it has just
// accepted: the sample itself, the covariance of the window that it ended, or nil inside a window.
func (m *Model) Matrix(s problem.Sample) []float64 {
	switch {
	case m.window.length == 0:
		return s.Values
	case m.window.count == 0:
		return m.window.scatter
	default:
		return nil
	}
}

// Samples counts the samples accepted; with a covariance window, the raw ones.
func (m *Model) Samples() uint64 {
	if m.window.length == 0 {
		return m.tracker.Samples()
	}
	return m.window.accepted
}

// Width is the number of values in a sample.
func (m *Model) Width() int { return m.spec.width }

// Rank is the number of components, the most that a rule may choose, or the order of the matrices.
func (m *Model) Rank() int { return m.spec.Rank }

// BufferSize is the cap on the batch size, whose default follows the shape. Sparse samples raise it.
func (m *Model) BufferSize() int { return max(m.spec.Buffer, m.LastEpoch().Batch) }

// LastEpoch describes the latest epoch.
func (m *Model) LastEpoch() online.Epoch { return m.tracker.LastEpoch() }

// Clone returns an independent copy, without the observer.
func (m *Model) Clone() *Model {
	return &Model{spec: m.spec, tracker: m.tracker.Clone(), window: m.window.clone(), earlierRegimes: m.earlierRegimes}
}

// Sibling returns a model that has seen nothing, with m's settings. The two
// share their scratch space, and so one goroutine.
func (m *Model) Sibling() *Model {
	return &Model{spec: m.spec, tracker: m.tracker.Sibling(), window: newWindow(m.spec)}
}

// Iterate describes the model, and changes nothing. previous, which may be nil,
// gives the movement. Name, time, sequence, rejected, offsets and features are the caller's to fill.
// It fails if the model has left the range of its data.
func (m *Model) Iterate(previous *iterate.Iterate) (*iterate.Iterate, error) {
	e := m.tracker.Estimate()
	e.Regime += m.earlierRegimes
	it, err := m.spec.iterateOf(e, previous)
	if err != nil {
		return nil, err
	}
	it.Samples = m.Samples()
	return it, nil
}

// CountRegimesFrom makes a restored model's count of regimes go on from that of
// the iterate saved with it. An iterate stored with a model of version 1 may
// have counted a change that the tracker had not, which would hide the next.
func (m *Model) CountRegimesFrom(saved *iterate.Iterate) {
	if saved != nil && saved.Regime > 0 {
		m.earlierRegimes = saved.Regime - min(saved.Regime, m.tracker.Estimate().Regime)
	}
}

// stateVersion leads a model's stored state, which the tracker's follows. Version 2
// adds the rule that chooses the rank, and a model without one is stored in version 1.
const stateVersion = 2

type stored struct {
	problem     iterate.Problem
	width, rank int
	window      window
	rule        online.RankRule
}

func (s *stored) pass(c *codec.Codec) error {
	version := stateVersion
	if !c.Reading() && s.rule == online.RankFixed {
		version = 1
	}
	if err := c.Version(version); err != nil {
		return err
	}
	c.String((*string)(&s.problem))
	c.Int(&s.width, &s.rank)
	s.window.pass(c, s.width)
	if !c.Before(2) {
		c.Float((*float64)(&s.rule))
	}
	return nil
}

// MarshalBinary returns the whole state, buffered samples included.
func (m *Model) MarshalBinary() ([]byte, error) {
	s, c := stored{m.spec.Problem, m.spec.width, m.spec.Rank, m.window, m.spec.RankRule}, codec.NewWriter(nil)
	if err := s.pass(c); err != nil {
		return nil, err
	}
	return m.tracker.AppendBinary(c.Encoded())
}

// Restore continues from a stored state. Tuning may differ from what it was;
// a difference in what is modelled is named. Without a Rank or a rule for it, the
// stored one holds. A rule may take over from any rank, and give way to the rank that it last chose.
func Restore(spec Spec, state []byte) (*Model, error) {
	s, tracker, err := load(spec, state)
	if err != nil {
		return nil, err
	}
	if spec.Rank == 0 && spec.RankRule == online.RankFixed {
		spec.Rank, spec.RankRule, spec.MaxRank = s.rank, s.rule, s.rank
	}
	m, err := New(spec, s.width)
	if err != nil {
		return nil, err
	}
	return m.resume(s, tracker)
}

// RestoreSibling is Restore into a Sibling of m.
func (m *Model) RestoreSibling(state []byte) (*Model, error) {
	s, tracker, err := load(m.spec.Spec, state)
	if err != nil {
		return nil, err
	}
	if s.width != m.spec.width {
		return nil, fmt.Errorf("the stored model has dimension %d, not %d", s.width, m.spec.width)
	}
	return m.Sibling().resume(s, tracker)
}

// load reads a state as far as the tracker's, which it returns, and checks it against spec.
func load(spec Spec, state []byte) (s stored, tracker []byte, err error) {
	c := codec.NewReader(state)
	if err := s.pass(c); err != nil {
		return s, nil, err
	}
	tracker = c.Encoded()
	switch {
	case !c.Require(s.width <= len(tracker)/8):
		err = codec.ErrDamaged
	case spec.Problem != s.problem && (spec.Problem != "" || s.problem != iterate.PCA):
		err = fmt.Errorf("the stored model has problem %q, not %q", s.problem, spec.Problem)
	case spec.CovarianceWindow != s.window.length:
		err = fmt.Errorf("the stored model has covariance window %d, not %d", s.window.length, spec.CovarianceWindow)
	case spec.RankRule != online.RankFixed, s.rule != online.RankFixed: // the tracker knows which rank is in use
	case spec.Rank != 0 && spec.Rank != s.rank && s.problem != iterate.Karcher:
		err = fmt.Errorf("the stored model has rank %d, not %d", s.rank, spec.Rank)
	}
	return s, tracker, err
}

func (m *Model) resume(s stored, tracker []byte) (*Model, error) {
	m.window = s.window
	if err := m.tracker.UnmarshalBinary(tracker); err != nil {
		return nil, err
	}
	return m, nil
}
