package monitor

import (
	"cmp"
	"math"
	"slices"
	"strconv"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/iterate"
)

// These bound what the page is sent of a model.
const (
	shownComponents = 12
	// With more than fewFeatures features, a component shows its
	// strongestFeatures by name and all of them as a profile.
	fewFeatures       = 16
	strongestFeatures = 8
	profileBars       = 96
	shownMatrixOrder  = 64
	shownSpectrum     = 1024
)

type modelView struct {
	Sequence uint64   `json:"sequence"`
	Samples  uint64   `json:"samples"`
	Dim      int      `json:"dim"`
	Rank     int      `json:"rank"`
	HalfLife *float64 `json:"half_life"`
	// OwnHalfLives is the range of the components', while each has its own.
	OwnHalfLives []float64           `json:"own_half_lives,omitempty"`
	MeanHalfLife float64             `json:"mean_half_life,omitempty"`
	Discounted   *iterate.Discounted `json:"discounted,omitempty"`
	RankRule     string              `json:"rank_rule,omitempty"`
	MaxRank      int                 `json:"max_rank,omitempty"`
	// Spectrum has the components' shares alone if the rank is fixed. Rest is the
	// mean share of the directions that it leaves out.
	Spectrum   []float64       `json:"spectrum,omitempty"`
	Rest       float64         `json:"rest,omitempty"`
	Regime     uint64          `json:"regime"`
	Components []componentView `json:"components,omitempty"`
	Matrix     [][]float64     `json:"matrix,omitempty"`
	Labels     []string        `json:"labels,omitempty"`
}

type componentView struct {
	Variance float64   `json:"variance"`
	Ratio    float64   `json:"ratio"`
	Loadings []loading `json:"loadings"`
	Profile  []float64 `json:"profile,omitempty"`
}

type loading struct {
	Feature string  `json:"feature"`
	Value   float64 `json:"value"`
}

func newModelView(it *iterate.Iterate) *modelView {
	view := &modelView{
		Sequence: it.Sequence, Samples: it.Samples, Dim: it.Dim, Rank: it.Rank, HalfLife: it.HalfLife, MeanHalfLife: it.MeanHalfLife,
		Discounted: it.Discounted, RankRule: it.RankRule, MaxRank: it.MaxRank, Spectrum: it.Spectrum, Regime: it.Regime,
	}
	if own := it.ComponentHalfLives; len(own) > 0 {
		view.OwnHalfLives = []float64{slices.Min(own), slices.Max(own)}
	}
	if len(view.Spectrum) < it.Rank {
		view.Spectrum = it.ExplainedVarianceRatio
	}
	view.Spectrum = view.Spectrum[:min(len(view.Spectrum), shownSpectrum)]
	if others := it.Dim - len(view.Spectrum); others > 0 && len(view.Spectrum) > 0 {
		view.Rest = max(1-floats.Sum(view.Spectrum), 0) / float64(others)
	}
	for j := range min(len(it.Components), shownComponents) {
		view.Components = append(view.Components, newComponentView(it, j))
	}
	order := min(len(it.Matrix), shownMatrixOrder)
	for i, row := range it.Matrix[:order] {
		view.Matrix = append(view.Matrix, row[:order])
		view.Labels = append(view.Labels, featureName(it, i))
	}
	return view
}

func newComponentView(it *iterate.Iterate, j int) componentView {
	component := it.Components[j]
	view := componentView{Variance: it.ExplainedVariance[j]}
	if len(it.ExplainedVarianceRatio) > 0 {
		view.Ratio = it.ExplainedVarianceRatio[j]
	}
	features := func(yield func(int) bool) {
		for i := range component {
			if !yield(i) {
				return
			}
		}
	}
	var shown []int
	if len(component) <= fewFeatures {
		shown = slices.Collect(features)
	} else {
		shown = firstSorted(features, strongestFeatures, func(a, b int) int { return bySize(component[b], component[a]) })
		for run := range slices.Chunk(component, (len(component)+profileBars-1)/profileBars) {
			view.Profile = append(view.Profile, slices.MaxFunc(run, bySize))
		}
	}
	for _, i := range shown {
		view.Loadings = append(view.Loadings, loading{featureName(it, i), component[i]})
	}
	return view
}

func bySize(a, b float64) int { return cmp.Compare(math.Abs(a), math.Abs(b)) }

func featureName(it *iterate.Iterate, i int) string {
	if len(it.Features) == it.Dim {
		return shorten(it.Features[i])
	}
	return "#" + strconv.Itoa(i)
}
