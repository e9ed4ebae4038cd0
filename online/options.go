package online

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/online/internal/optimize"
)

const (
	defaultAlpha = 4 // the least that the paper's theorems allow
	// Smaller batches follow a change sooner, and larger ones cost less a sample.
	defaultMinBatch, defaultBuffer = 64, 1024
	// A lower spike limit stops smaller faults, and alters more of a heavy tail.
	defaultSpikeLimit = 100
)

// Parameters are the paper's. One left at zero is estimated from the data;
// one that is given is used as given.
type Parameters struct {
	// Algorithm defaults to AbaSRG.
	Algorithm Algorithm
	// Alpha1 and Alpha2 are α₁ and α₂ in Bˢ = ⌈min(α₁σ²/βₛ, α₂σ²/ε²)⌉. Default 4.
	Alpha1, Alpha2 float64
	// Epsilon is ε, the gradient norm to aim for.
	Epsilon float64
	// Sigma2 is σ², the variance of one sample's gradient.
	Sigma2 float64
	// Step is η. For SPIDER it is the length of a step, and for SGD the η of η/(1 + 0.01·η·k).
	Step float64
	// Inner is m, the steps in an epoch, and MiniBatch is b, the samples drawn for a step.
	Inner, MiniBatch int
	// MinBatch is the first and the least Bˢ. Default 64, less under a short half-life, and more from rank 16.
	MinBatch int
	// Seed fixes every random choice.
	Seed uint64
}

func (p *Parameters) validate() error {
	if !p.Algorithm.known() {
		return fmt.Errorf("unknown algorithm %v", p.Algorithm)
	}
	return errors.Join(
		nonNegative("alpha1", p.Alpha1), nonNegative("alpha2", p.Alpha2), nonNegative("epsilon", p.Epsilon),
		nonNegative("sigma2", p.Sigma2), nonNegative("step", p.Step), nonNegative("inner", float64(p.Inner)),
		nonNegative("minibatch", float64(p.MiniBatch)), nonNegative("min-batch", float64(p.MinBatch)),
	)
}

func nonNegative(name string, value float64) error {
	if value >= 0 && value <= math.MaxFloat64 {
		return nil
	}
	return fmt.Errorf("%s must be finite and not negative, not %g", name, value)
}

func (p *Parameters) fillDefaults() {
	p.Alpha1, p.Alpha2 = cmp.Or(p.Alpha1, defaultAlpha), cmp.Or(p.Alpha2, defaultAlpha)
	p.MinBatch = cmp.Or(p.MinBatch, defaultMinBatch)
}

func (p *Parameters) forOptimizer() optimize.Parameters {
	return optimize.Parameters{
		Method: p.Algorithm.method(), Adaptive: p.Algorithm.adaptive(), Alpha1: p.Alpha1, Alpha2: p.Alpha2, Epsilon: p.Epsilon,
		Sigma2: p.Sigma2, Step: p.Step, Inner: p.Inner, MiniBatch: p.MiniBatch, MinBatch: p.MinBatch, Seed: p.Seed,
	}
}

// Options configures a Tracker. The zero value needs no tuning.
type Options struct {
	Parameters
	// Buffer is the number of samples kept, and so the largest Bˢ. Default 1024, and more from rank 16.
	Buffer int
	// Memory defaults to MemoryAuto. A problem from outside package problem has
	// no summary to remember by, and is always tracked with MemoryNone.
	Memory Memory
	// SpikeLimit pulls in an isolated sample that is this many times further
	// from the mean than usual. Default 100; +Inf, like MemoryNone, turns it off.
	SpikeLimit float64
	// Robust keeps outlying samples and values from steering PCA or completion,
	// and makes a Karcher mean the geometric median.
	Robust bool
	// RankRule defaults to RankFixed.
	RankRule RankRule
}

func (o Options) complete(pace summary.Pace) (Options, error) {
	buffer := max(defaultBuffer, pace.Buffer)
	if o.MinBatch == 0 {
		o.MinBatch = min(max(defaultMinBatch, pace.LeastBatch), cmp.Or(o.Buffer, buffer))
		if o.Memory.isHalfLife() { // forgetting acts between epochs, so they must be shorter
			o.MinBatch = int(min(float64(o.MinBatch), max(float64(o.Memory)/2, 2)))
		}
	}
	o.Buffer, o.SpikeLimit = cmp.Or(o.Buffer, max(buffer, o.MinBatch)), cmp.Or(o.SpikeLimit, defaultSpikeLimit)
	o.fillDefaults()
	switch {
	case o.Algorithm.searchesLine():
		return o, fmt.Errorf("algorithm %v needs all the samples at once, so it cannot follow a stream", o.Algorithm)
	case o.Buffer < o.MinBatch:
		return o, fmt.Errorf("the buffer (%d) must hold at least min-batch (%d) samples", o.Buffer, o.MinBatch)
	case o.Memory != MemoryAuto && o.Memory != MemoryAll && o.Memory != MemoryNone && !o.Memory.isHalfLife():
		return o, fmt.Errorf("a half-life must be 1 sample or more, not %v", o.Memory)
	case o.SpikeLimit < 1 || math.IsNaN(o.SpikeLimit):
		return o, fmt.Errorf("the spike limit must be 1 or more, not %g", o.SpikeLimit)
	}
	return o, o.validate()
}

// Epoch describes one outer iteration.
type Epoch struct {
	// Epoch counts from 1. Samples is the number that have entered a snapshot
	// of a tracker, and IFO the evaluations of one sample's gradient.
	Epoch   uint64 `json:"epoch"`
	Samples uint64 `json:"samples"`
	IFO     uint64 `json:"ifo"`
	// Batch is Bˢ. Beta, Sigma2 and Epsilon are the βₛ, σ² and ε that sized it.
	Batch   int     `json:"batch"`
	Beta    float64 `json:"beta"`
	Sigma2  float64 `json:"sigma2"`
	Epsilon float64 `json:"epsilon"`
	// BufferLimited means that the rule asked for more than the buffer holds.
	BufferLimited bool `json:"buffer_limited"`
	// Step, Inner and MiniBatch are the η, m and b that were used.
	Step      float64 `json:"step"`
	Inner     int     `json:"inner"`
	MiniBatch int     `json:"minibatch"`
	// GradNorm and Loss are those of the snapshot, where the epoch began.
	GradNorm float64 `json:"grad_norm"`
	Loss     float64 `json:"loss"`
	// Retries counts the attempts so far that diverged and were undone.
	Retries uint64 `json:"retries"`
}
