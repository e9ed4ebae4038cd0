package rank

import (
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/online/internal/memory"
	"github.com/streamopt/streamopt/problem"
)

const (
	// A window has leastWindow samples, or samplesPerFeature for each feature up
	// to mostWindow. Longer ones show weaker components, and changes later.
	leastWindow, samplesPerFeature, mostWindow = 768, 2, 8192
	// trace is the weight, in samples, of a window that is over. It only gives the next a point to start from.
	trace = 1e-3
)

// Resizer is a problem that has a rank to choose.
type Resizer interface {
	memory.Problem
	// Resized returns the same problem at another rank, with so many spare directions, or for 0 with its own.
	Resized(rank, spare int) memory.Problem
}

// Window is the number of samples from which a rank is chosen.
func Window(dim int) uint64 { return uint64(min(max(leastWindow, samplesPerFeature*dim), mostWindow)) }

// SpectrumOf returns that of a summary of the problem wide, and the components that go with it.
func SpectrumOf(wide memory.Problem, s *summary.Summary) (spectrum Spectrum, components []float64) {
	var e summary.Estimate
	wide.Estimate(&e, s)
	spectrum = Spectrum{Shares: e.Variance, Dim: len(e.Mean), Samples: s.EffectiveSamples()}
	left := 1.0
	for k, variance := range e.Variance {
		spectrum.Shares[k] = variance / max(e.TotalVariance, math.SmallestNonzeroFloat64)
		left -= spectrum.Shares[k]
	}
	if last := len(e.Variance) - 1; last+2 == spectrum.Dim {
		spectrum.Shares = append(spectrum.Shares, min(max(left, 0), spectrum.Shares[last]))
	}
	return spectrum, e.Components
}

// Survey follows a stream's spectrum, and chooses its rank window by window.
type Survey struct {
	Rule Rule
	// Limit is the problem at the largest rank allowed.
	Limit Resizer
	// Summary stands for the samples that the rank was last chosen from, and Shares is its spectrum.
	Summary summary.Summary
	Shares  []float64

	// held samples wait to be summarised together, which costs less than epoch by epoch.
	held []problem.Sample
	// samples counts those summarised, and chosenAt those at the end of the last of the windows.
	samples, chosenAt, windows uint64
	// regime is the tracker's at the last epoch.
	regime uint64
	dwell  Dwell

	// width is 0 until it has been set, and missing is the share of values that were in the last samples.
	width   int
	missing float64

	// problems is scratch space: one for each width, made when first needed.
	problems map[int]memory.Problem
}

// NewSurvey returns a survey of no samples.
func NewSurvey(rule Rule, limit Resizer) *Survey {
	return &Survey{Rule: rule, Limit: limit, problems: map[int]memory.Problem{}}
}

// Sibling returns a survey of no samples that shares s's scratch space.
func (s *Survey) Sibling() *Survey {
	return &Survey{Rule: s.Rule, Limit: s.Limit, problems: s.problems}
}

// Fork returns a copy that shares s's scratch space.
func (s *Survey) Fork() *Survey {
	c := *s
	c.Summary, c.held = s.Summary.Clone(), slices.Clone(s.held)
	return &c
}

// Detach gives s scratch space of its own.
func (s *Survey) Detach() { s.problems = map[int]memory.Problem{} }

// Most is the largest rank allowed.
func (s *Survey) Most() int { return s.Limit.Shape().Rank }

// window is longer with gaps, so as to hold as many values.
func (s *Survey) window() uint64 {
	return uint64(min(float64(Window(s.Limit.Shape().Dim))/(1-s.missing), mostWindow))
}

// Young reports that the first window is not full. Until then the rank follows the evidence at once.
func (s *Survey) Young() bool { return s.windows == 0 }

// StartFrom makes a new survey go on from a model that was made without it.
func (s *Survey) StartFrom(model *summary.Summary, regime uint64) {
	s.Summary = *model
	s.convert()
	s.samples, s.chosenAt, s.windows, s.regime = s.window(), s.window(), 1, regime
}

// Hold copies a batch in, before anything has filled its gaps.
func (s *Survey) Hold(batch []problem.Sample) {
	for _, sample := range batch {
		s.held = append(s.held, memory.CloneSample(sample))
	}
}

// Choose follows the epoch in which h learned the last batch of samples held, and returns
// the rank to go on with. At most buffer samples are left waiting.
func (s *Survey) Choose(h *memory.History, batch, buffer int) int {
	current, young, window := h.Problem.Shape().Rank, s.Young(), s.window()
	if h.Regimes() != s.regime {
		s.forget()
		s.regime, s.chosenAt = h.Regimes(), s.samples
		s.held = s.held[max(len(s.held)-memory.CheckEvery, 0):]
	}
	// A window ends with the batch that comes nearest to filling it.
	due := s.samples+uint64(len(s.held)+batch/2) >= s.chosenAt+window
	if young {
		const growth = 8 // a young survey chooses again once its samples have grown by one in so many
		due = growth*uint64(len(s.held)) >= s.samples
	}
	if !due && len(s.held) < buffer {
		return current
	}
	if !young {
		s.fade(h)
	}
	if s.add(s.held, h.SpikeLimit); !due {
		return current
	}
	s.chosenAt = s.samples
	if young {
		if s.samples >= s.window() {
			s.windows++
		}
		return s.Read(0)
	}
	return s.endWindow(current)
}

// endWindow returns the rank to go on with, and sets the width for the next window.
func (s *Survey) endWindow(current int) int {
	s.windows++
	span := uint64(2) // so three windows in a row must agree
	// Few samples overstate the leading variances, so the rank for a share goes on growing for some windows.
	const growingWindows = 8
	if s.Rule.IsShare() && s.windows < growingWindows {
		span = 0
	}
	spectrum := s.spectrum()
	needs := s.Rule.needs(spectrum)
	if needs > len(spectrum.Shares) && 0 < s.width && s.width < s.mostWidth()*3/4 { // the next window will see much further
		s.setWidth(s.Most(), current)
		return current
	}
	next := s.dwell.Next(current, s.Rule.Choose(spectrum, current, s.Most()), s.windows, span)
	s.setWidth(max(needs, current, next), max(current, next))
	return next
}

// fade makes room for the held samples. A share is of the variance that the model remembers, and a
// memory that the user has set holds for the rank too. Otherwise each window stands
// alone, since a long memory would keep a component for long after it has gone.
func (s *Survey) fade(h *memory.History) {
	if h.Kind == memory.None || h.Kind == memory.Auto && s.Rule == Auto {
		if s.samples == s.chosenAt {
			s.forget()
		}
		return
	}
	s.Summary.Discount(max(summary.Keep(len(s.held), h.HalfLife()), trace/max(s.Summary.Weight, 1)))
}

func (s *Survey) forget() { s.Summary.Discount(trace / max(s.Summary.Weight, 1)) }

// Cover summarises a whole dataset, which it leaves as it is.
func (s *Survey) Cover(samples []problem.Sample) {
	// A summary is only as good as the point that it was made from, above all with gaps. So some
	// short blocks find a point, and are forgotten. Longer blocks lose less in merging, and are copied.
	const shortBlock, shortBlocks, longBlock = 512, 8, 4096
	var part summary.Selection[problem.Sample]
	for first := range min(shortBlocks, len(samples)) {
		part.Spread(samples, first, shortBlock)
		s.add(part.Samples, 0)
		s.forget()
	}
	for block := range slices.Chunk(samples, longBlock) {
		s.add(block, 0)
	}
}

// add summarises some samples, which it leaves as they are, in place of those held.
func (s *Survey) add(samples []problem.Sample, spikeLimit float64) {
	s.measureGaps(samples)
	if s.Summary.Values == nil {
		s.width = s.mostWidth()
		s.Summary = s.Wide().NewSummary()
	}
	block := memory.Condense(s.Wide(), samples, &s.Summary, spikeLimit)
	s.Wide().Merge(&s.Summary, &block)
	s.samples, s.held = s.samples+uint64(len(samples)), nil
}

// Read returns the rank that the Summary calls for. current is as for [Rule.Choose].
func (s *Survey) Read(current int) int {
	return s.Rule.Choose(s.spectrum(), current, s.Most())
}

func (s *Survey) spectrum() Spectrum {
	spectrum, _ := SpectrumOf(s.Wide(), &s.Summary)
	s.Shares, spectrum.Missing = spectrum.Shares, s.missing
	return spectrum
}

// Pass stores or loads s. A loaded one is good only for Restore.
func (s *Survey) Pass(c *codec.Codec) {
	s.Summary.Pass(c)
	c.Floats(&s.Shares)
	memory.PassSamples(c, &s.held)
	c.Uint(&s.samples, &s.chosenAt, &s.windows, &s.regime)
	s.dwell.Pass(c)
	c.Int(&s.width)
	c.Float(&s.missing)
	c.Require(s.missing >= 0 && s.missing < 1)
}

// Restore takes over a loaded survey, and reports whether it was sound. Its rule and its limit may have been others.
func (s *Survey) Restore(from *Survey) bool {
	narrowest := s.Limit.Resized(1, 0)
	if slices.ContainsFunc(from.held, func(sample problem.Sample) bool { return !narrowest.Admitted(sample) }) ||
		slices.ContainsFunc(from.Shares, func(share float64) bool { return !(share >= 0 && share <= 1) }) {
		return false
	}
	rule, limit, problems := s.Rule, s.Limit, s.problems
	*s = *from
	s.Rule, s.Limit, s.problems = rule, limit, problems
	s.width = min(s.width, s.fullWidth())
	if s.dwell.wanted > s.Most() {
		s.dwell = Dwell{}
	}
	if len(s.Summary.Values) == 0 {
		s.Summary = summary.Summary{}
		return true
	}
	if !narrowest.Holds(&s.Summary) {
		return false
	}
	if len(s.Wide().NewSummary().Values) != len(s.Summary.Values) {
		s.convert()
	}
	return true
}
