// Package iterate defines the message that streamopt publishes, and what a
// consumer does with it: project, reconstruct, fill in and score samples. It
// imports no Kafka code; package sink subscribes to a topic of iterates.
package iterate

import "time"

// Schema identifies this version of the message.
const Schema = "streamopt.iterate/1"

// Problem names what an iterate estimates.
type Problem string

// The problems that streamopt solves.
const (
	PCA        Problem = "pca"
	Completion Problem = "completion"
	Karcher    Problem = "karcher"
)

// Iterate is one published estimate. It is self-contained: a consumer needs
// no earlier message to use it.
//
// Components, variances and limits describe z = (x − Mean) / Scale. The methods
// only read, so any number of goroutines may share an Iterate.
type Iterate struct {
	Schema string `json:"schema"`
	// Name names the model, and keys its records in a topic. In a fleet, which
	// has a model for each key, it is the fleet's name, a slash and Key.
	Name string `json:"name"`
	// Key is the key whose samples made the model; empty outside a fleet.
	Key       string  `json:"key,omitempty"`
	Problem   Problem `json:"problem"`
	Algorithm string  `json:"algorithm"`
	// Dim is the number of features; for Karcher, the order of the matrices.
	Dim int `json:"dim"`
	// Rank is the number of components; for Karcher it equals Dim. Under a
	// RankRule it can differ from one iterate to the next.
	Rank int `json:"rank"`
	// RankRule is "auto" or a share such as "85%" when the rank is chosen from
	// the data, up to MaxRank.
	RankRule string    `json:"rank_rule,omitempty"`
	MaxRank  int       `json:"max_rank,omitempty"`
	Time     time.Time `json:"time"`

	// Sequence grows with every iterate, across restarts too. Delivery is at
	// least once, so consumers drop repeats by it.
	Sequence uint64 `json:"sequence"`
	// Samples and Rejected count what was accepted and refused so far.
	Samples  uint64 `json:"samples"`
	Rejected uint64 `json:"rejected"`
	// Spikes counts accepted samples so far out that their pull was limited.
	Spikes uint64 `json:"spikes"`
	// Discounted is nil unless the model is robust.
	Discounted *Discounted `json:"discounted,omitempty"`
	// SetAside is zero in a fleet, since it is not counted for each key.
	SetAside SetAside `json:"set_aside,omitzero"`
	// Offsets holds, per partition, the next offset to read.
	Offsets map[int32]int64 `json:"offsets"`

	Epoch uint64 `json:"epoch"`
	// IFO counts evaluations of a single sample's gradient.
	IFO      uint64  `json:"ifo"`
	Batch    int     `json:"batch"`
	GradNorm float64 `json:"grad_norm"`
	Loss     float64 `json:"loss"`
	// Retries counts epochs that diverged and were repeated with a smaller step.
	Retries uint64 `json:"retries"`

	// HalfLife is the memory in use, in samples: nil when nothing of the present
	// regime is forgotten, and 0 when the estimate is the optimiser's bare iterate.
	HalfLife *float64 `json:"half_life"`
	// MeanHalfLife and ComponentHalfLives are the memories of the mean and of each
	// component's direction while a moving stream gives each its own. HalfLife is
	// then that of the variances and the scale. They are absent while it serves all.
	MeanHalfLife       float64   `json:"mean_half_life,omitempty"`
	ComponentHalfLives []float64 `json:"component_half_lives,omitempty"`
	// Regime counts the abrupt changes seen so far, and RegimeChange marks the
	// first iterate after one.
	Regime       uint64 `json:"regime"`
	RegimeChange bool   `json:"regime_change"`
	// Movement is the largest principal angle to the previous iterate, in
	// radians; for Karcher, the Riemannian distance. The first iterate has 0.
	Movement float64 `json:"movement"`

	Features []string  `json:"features"`
	Mean     []float64 `json:"mean"`
	Scale    []float64 `json:"scale"`

	// Components holds Rank orthonormal rows of Dim values, strongest first.
	Components             [][]float64 `json:"components,omitempty"`
	ExplainedVariance      []float64   `json:"explained_variance,omitempty"`
	ExplainedVarianceRatio []float64   `json:"explained_variance_ratio,omitempty"`
	// Spectrum holds the shares of the total variance, largest first, from which
	// a RankRule last chose. The cut falls after the first Rank of them.
	Spectrum []float64 `json:"spectrum,omitempty"`
	// NoiseVariance is the variance per feature that the components leave.
	NoiseVariance float64 `json:"noise_variance,omitempty"`

	// Matrix is the Karcher mean, as rows.
	Matrix [][]float64 `json:"matrix,omitempty"`
	// Shrinkage is the γ with which each matrix X became (1−γ)X + γ·tr(X)/Dim·I.
	Shrinkage float64 `json:"shrinkage,omitempty"`
	// CovarianceWindow, when set, is the number of consecutive raw samples
	// whose covariance (about their mean, divided by n−1) made one matrix.
	CovarianceWindow int `json:"covariance_window,omitempty"`

	// Limits is nil until enough samples have been seen to set them.
	Limits *Limits `json:"limits,omitempty"`
}

// Discounted counts what a robust model has kept from steering it.
type Discounted struct {
	// Samples were left out or given less weight.
	Samples uint64 `json:"samples"`
	// Cells are single values, wild or stuck, that were replaced.
	Cells uint64 `json:"cells"`
}

// SetAside counts sound input that made no sample of its own, and so is in
// neither Samples nor Rejected.
type SetAside struct {
	// Filtered records did not meet the condition on a field.
	Filtered uint64 `json:"filtered,omitempty"`
	// Late records came after their window had closed.
	Late uint64 `json:"late,omitempty"`
	// Repeated readings were averaged with another of that feature in the same sample.
	Repeated uint64 `json:"repeated,omitempty"`
	// UnknownTags counts readings whose tag is not a feature.
	UnknownTags uint64 `json:"unknown_tags,omitempty"`
}

// Limits are control limits learned from the stream.
//
// For a sample with observed entries Ω, the coordinates w minimise
// ‖z_Ω − (Componentsᵀw)_Ω‖² + NoiseVariance·Σ wⱼ²/ExplainedVarianceⱼ; for a
// complete sample they are Components·z. Its residual Q is the mean squared
// error over Ω times Dim, and T² = Σ wⱼ²/ExplainedVarianceⱼ over the
// components with positive variance. For Karcher, the residual is the
// Riemannian distance to Matrix.
type Limits struct {
	// FalseAlarmRate is the share of ordinary samples expected above each limit.
	FalseAlarmRate float64 `json:"false_alarm_rate"`
	Residual       float64 `json:"residual"`
	ResidualMean   float64 `json:"residual_mean"`
	ResidualStd    float64 `json:"residual_std"`
	T2             float64 `json:"t2,omitempty"`
}
