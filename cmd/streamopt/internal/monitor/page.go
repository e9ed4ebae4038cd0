package monitor

import (
	"cmp"
	"embed"
	"encoding/json"
	"math"
	"net/http"
	"slices"
	"strconv"

	"github.com/streamopt/streamopt/iterate"
)

// The page polls every second, so what it is sent must not grow with the model.
const (
	shownComponents = 12
	// With more than fewFeatures features, a component shows its
	// strongestFeatures by name and all of them as a profile.
	fewFeatures       = 16
	strongestFeatures = 8
	profileBars       = 96
	shownMatrixOrder  = 64
)

//go:embed page
var pageFiles embed.FS

func serveIndex(w http.ResponseWriter, request *http.Request) {
	http.ServeFileFS(w, request, pageFiles, "page/index.html")
}

// pageState is private to the page, and changes with it.
type pageState struct {
	Snapshot
	Model *modelView `json:"model"`
}

func (b *Board) serveState(w http.ResponseWriter, _ *http.Request) {
	state := pageState{Snapshot: b.Snapshot()}
	if state.Latest != nil {
		state.Model = newModelView(state.Latest)
	}
	body, err := json.Marshal(state)
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	reply(w, jsonText, body)
}

type modelView struct {
	Sequence   uint64          `json:"sequence"`
	Samples    uint64          `json:"samples"`
	Dim        int             `json:"dim"`
	Rank       int             `json:"rank"`
	HalfLife   *float64        `json:"half_life"`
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
	view := &modelView{Sequence: it.Sequence, Samples: it.Samples, Dim: it.Dim, Rank: it.Rank, HalfLife: it.HalfLife, Regime: it.Regime}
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
	shown := make([]int, len(component))
	for i := range shown {
		shown[i] = i
	}
	if len(component) > fewFeatures {
		slices.SortStableFunc(shown, func(a, b int) int { return bySize(component[b], component[a]) })
		shown = shown[:strongestFeatures]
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
		return it.Features[i]
	}
	return "#" + strconv.Itoa(i)
}
