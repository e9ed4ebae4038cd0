package iterate

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

const (
	// t2Margin is how far past its own limit T² must go to raise an alarm.
	// Without it the two statistics together would double the false alarms;
	// with it T² adds under 0.03 points to a rate of 1% on Gaussian data.
	t2Margin = 2
	// keptContributors is the length of Score.Contributors.
	keptContributors = 3
	// A share below roundingError, of a mean or of a standardised variance, is nothing.
	roundingError = 1e-12
)

// Score says how well an iterate describes one sample. The statistics are
// defined on Limits.
type Score struct {
	// Anomaly is set when Residual is above its limit, or T2 above twice its
	// own. It is never set while the iterate has no Limits.
	Anomaly bool
	// Residual is Q, the squared distance to the subspace; for Karcher, the
	// Riemannian distance to the mean.
	Residual float64
	// Z is Residual in standard deviations above its usual value, or 0 while
	// that is not known.
	Z float64
	// T2 is Hotelling's statistic: how far out the sample is inside the
	// subspace. It and the fields below are not set for Karcher.
	T2 float64
	// Coordinates is what Project returns.
	Coordinates []float64
	// Observed counts the values that were not missing.
	Observed int
	// Contributors holds the three features with the largest shares of
	// Residual, largest first; or of T2, when that alone raised the alarm.
	Contributors []Contributor
}

// Contributor is a feature's part in a Score.
type Contributor struct {
	// Index is the feature's position in the sample, from 0.
	Index int `json:"index"`
	// Feature is its name, if the iterate has names.
	Feature string `json:"feature,omitempty"`
	// Share is between 0 and 1.
	Share float64 `json:"share"`
}

// Score measures a sample against the iterate. The sample has Dim values, in
// which NaN marks a missing one. For Karcher it is a symmetric positive
// definite matrix flattened by rows, to which Score applies Shrinkage.
func (it *Iterate) Score(sample []float64) (Score, error) {
	if it.Problem == Karcher {
		return it.scoreMatrix(sample)
	}
	seen, err := it.observe(sample)
	if err != nil {
		return Score{}, err
	}
	it.scaleConstants(seen)
	w, err := it.coordinates(seen)
	if err != nil {
		return Score{}, err
	}
	parts := it.squaredErrors(seen, w)
	score := Score{Coordinates: w, Observed: len(seen.indices), T2: floats.Dot(w, it.whiten(w))}
	if score.Observed > 0 {
		score.Residual = floats.Sum(parts) / float64(score.Observed) * float64(it.Dim)
	}
	if total := score.Residual + score.T2; math.IsInf(total, 0) || math.IsNaN(total) {
		return Score{}, errOverflow
	}
	it.Limits.judge(&score)
	if score.Anomaly && score.Residual <= it.Limits.Residual {
		parts = it.partsOfT2(seen, w)
	}
	score.Contributors = it.largest(parts)
	return score, nil
}

// scaleConstants makes the score of a standardised model independent of the units
// of features that were constant. Such a feature has no scale of its own, so the
// iterate gives it 1, and no part in the components. Whatever its size, one move
// after n equal readings lies √n deviations from the mean of them all.
func (it *Iterate) scaleConstants(seen observation) {
	if !slices.ContainsFunc(it.Scale, func(scale float64) bool { return scale != 1 }) {
		return // without standardising, everything depends on units
	}
	for i, scale := range it.Scale {
		if scale != 1 || math.Abs(seen.z[i]) <= roundingError*math.Abs(it.Mean[i]) {
			continue
		}
		explained := 0.0
		for j, component := range it.Components {
			explained += it.ExplainedVariance[j] * component[i] * component[i]
		}
		if explained <= roundingError {
			seen.z[i] = math.Copysign(math.Sqrt(float64(max(it.Samples, 1))), seen.z[i])
		}
	}
}

func (l *Limits) judge(score *Score) {
	if l == nil {
		return
	}
	score.Anomaly = score.Residual > l.Residual || l.T2 > 0 && score.T2 > t2Margin*l.T2
	if l.ResidualStd > 0 {
		z := (score.Residual - l.ResidualMean) / l.ResidualStd
		score.Z = min(max(z, -math.MaxFloat64), math.MaxFloat64)
	}
}

// whiten divides each coordinate by its variance, and zeroes those with none.
func (it *Iterate) whiten(w []float64) []float64 {
	whitened := make([]float64, len(w))
	for j, variance := range it.ExplainedVariance {
		if variance > 0 {
			whitened[j] = w[j] / variance
		}
	}
	return whitened
}

func (it *Iterate) squaredErrors(seen observation, w []float64) []float64 {
	fitted := it.combine(w)
	squares := make([]float64, it.Dim)
	for _, i := range seen.indices {
		squares[i] = (seen.z[i] - fitted[i]) * (seen.z[i] - fitted[i])
	}
	return squares
}

// partsOfT2 splits T² = zᵀUΛ⁻¹w by feature, leaving out those that lower it.
func (it *Iterate) partsOfT2(seen observation, w []float64) []float64 {
	parts := it.combine(it.whiten(w))
	for i, z := range seen.z {
		parts[i] = max(parts[i]*z, 0)
	}
	return parts
}

func (it *Iterate) largest(parts []float64) []Contributor {
	total := floats.Sum(parts)
	top := make([]Contributor, 0, keptContributors+1)
	for i, part := range parts {
		share := part / total
		place := len(top)
		for place > 0 && top[place-1].Share < share {
			place--
		}
		if share > 0 && place < keptContributors {
			top = slices.Insert(top, place, Contributor{Index: i, Share: share})
			top = top[:min(len(top), keptContributors)]
		}
	}
	if len(it.Features) > 0 {
		for k := range top {
			top[k].Feature = it.Features[top[k].Index]
		}
	}
	return top
}
