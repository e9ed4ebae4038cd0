package online

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/online/internal/memory"
	"github.com/streamopt/streamopt/online/internal/optimize"
	"github.com/streamopt/streamopt/online/internal/rank"
	"github.com/streamopt/streamopt/problem"
)

// RankRule says how the number of components is chosen. A value between 0 and 1
// asks for the fewest that explain that share of the variance. Under any rule
// but RankFixed, the problem's own rank is the largest allowed.
type RankRule float64

const (
	// RankFixed keeps the problem's rank.
	RankFixed = RankRule(rank.Fixed)
	// RankAuto keeps the components that stand out from the rest of the spectrum.
	RankAuto = RankRule(rank.Auto)
)

// ParseRankRule is the inverse of String.
func ParseRankRule(text string) (RankRule, error) {
	for _, named := range []RankRule{RankFixed, RankAuto} {
		if text == named.String() {
			return named, nil
		}
	}
	number, isPercentage := strings.CutSuffix(text, "%")
	percent, err := strconv.ParseFloat(number, 64)
	if !isPercentage || err != nil || !rank.Rule(percent/100).IsShare() {
		return 0, fmt.Errorf("rank rule %q is none of fixed, auto and a share between 0%% and 100%%", text)
	}
	return RankRule(percent / 100), nil
}

// String returns "fixed", "auto" or the share, such as "85%".
func (r RankRule) String() string {
	switch r {
	case RankFixed:
		return "fixed"
	case RankAuto:
		return "auto"
	default:
		const digits = 14 // fewer than a product's rounding would show in
		return strconv.FormatFloat(100*float64(r), 'g', digits, 64) + "%"
	}
}

func (r RankRule) valid() bool { return r == RankFixed || r == RankAuto || rank.Rule(r).IsShare() }

// newSurvey returns nil under RankFixed.
func newSurvey(p problem.Problem, rule RankRule) (*rank.Survey, error) {
	limit, resizes := p.(rank.Resizer)
	switch {
	case rule == RankFixed:
		return nil, nil //nolint:nilnil // a fixed rank needs none
	case !rule.valid():
		return nil, fmt.Errorf("a share of the variance must be between 0 and 1, not %g", float64(rule))
	case !resizes:
		return nil, errors.New("the rank can be chosen only for PCA and completion, without a wrapper")
	}
	return rank.NewSurvey(rank.Rule(rule), limit), nil
}

// resized returns a survey's problem at the given rank.
func resized(survey *rank.Survey, components int) problem.Problem {
	p, _ := survey.Limit.Resized(components, 0).(problem.Problem)
	return p
}

// followRank ends the epoch that learned some samples, and moves to the rank that
// the survey chooses. The memory then starts from the survey's summary, since its own lacks any new component.
func (t *Tracker) followRank(learned []problem.Sample) {
	h, shape := t.history, t.history.Problem.Shape()
	next := t.survey.Choose(h, len(learned), t.Buffer())
	if next == shape.Rank || t.survey.Summary.Weight == 0 {
		return
	}
	_, components := rank.SpectrumOf(t.survey.Wide(), &t.survey.Summary)
	components = rank.Align(h.Components(), components[:next*shape.Dim], shape.Dim)
	t.adopt(h.Reranked(t.survey.Limit.Resized(next, 0), &t.survey.Summary, components, learned))
	t.history.Problem.Point(t.opt.X, t.history.Current())
}

// startAtRank makes a tracker that has seen nothing begin at the given rank, if it chooses its rank at all.
func (t *Tracker) startAtRank(components int) error {
	switch {
	case t.survey == nil || components < 1 || components == t.history.Problem.Shape().Rank:
	case components > t.survey.Most():
		return fmt.Errorf("its rank is %d, but at most %d is allowed", components, t.survey.Most())
	default:
		t.adopt(memory.New(t.survey.Limit.Resized(components, 0), t.history.Kind, t.options.SpikeLimit, t.options.Buffer))
	}
	return nil
}

// adopt moves the tracker to a history of another rank. The optimiser keeps its progress, and has yet to be given a point.
func (t *Tracker) adopt(h *memory.History) {
	progress, kept := t.opt.Progress, t.kept()
	t.pace = t.given.allowed(summary.PaceOf(h.Problem))
	t.options, _ = t.given.complete(t.pace) // no pace makes valid options invalid
	t.buffer = bufferOf(kept, t.buffer.pending, max(t.options.Buffer, t.buffer.pending+1))
	t.history, t.intake.builtIn = h, h.Problem
	t.opt = optimize.New(t.unwrapped(), t.options.forOptimizer())
	t.opt.Progress = progress
	t.plan()
}

// describeRank says how the rank was chosen, unless survey is nil.
func (e *Estimate) describeRank(survey *rank.Survey) {
	if survey != nil {
		e.RankRule, e.MaxRank, e.Spectrum = RankRule(survey.Rule), survey.Most(), slices.Clone(survey.Shares)
	}
}
