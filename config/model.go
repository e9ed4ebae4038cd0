package config

import (
	"errors"
	"fmt"
	"math"
	"strconv"
)

// Problem names what is estimated.
type Problem string

// The values of --problem.
const (
	PCA        Problem = "pca"
	Completion Problem = "completion"
	Karcher    Problem = "karcher"
)

// Algorithm names an optimiser, such as "aba-srg".
type Algorithm string

// Geometry names the way a step moves along the manifold: "retraction" or
// "exponential".
type Geometry string

// Memory says what the published estimate remembers: "auto", "all", "none" or
// a half-life in samples.
type Memory string

// Model holds the settings of the problem and its optimiser. A number left
// at zero is estimated from the data.
type Model struct {
	Problem          Problem
	Rank             int
	Center           bool
	Standardize      bool
	Shrinkage        float64
	CovarianceWindow int
	FalseAlarmRate   float64

	Algorithm Algorithm
	Geometry  Geometry
	Alpha1    float64
	Alpha2    float64
	Epsilon   float64
	Sigma2    float64
	Step      float64
	Inner     int
	MiniBatch int
	MinBatch  int
	Seed      uint64

	// The rest applies to streams only.
	Memory     Memory
	Buffer     int
	SpikeLimit float64
}

const (
	maxRank  = 1024
	maxBatch = 1 << 24
	// tiny and huge keep squares and quotients of parameters finite.
	tiny, huge = 1e-100, 1e100
)

const optimizerGroup = "Optimiser (nothing here needs setting; what is not given is estimated)"

// register adds the flags of every command that optimises. moreAlgorithms
// are those that the command offers beyond the stochastic ones.
func (m *Model) register(p *parser, moreAlgorithms ...Algorithm) {
	m.registerProblem(p)
	algorithms := []Algorithm{"aba-srg", "aba-svrg", "aba-spider", "srg", "svrg", "spider", "sgd"}
	p.group(optimizerGroup,
		choice(&m.Algorithm, "algorithm", "aba-srg", "the optimiser; aba- adapts the batch size", append(algorithms, moreAlgorithms...)...),
		choice(&m.Geometry, "geometry", "retraction", "how a step moves along the manifold; exponential is exact and slower", "retraction", "exponential"),
		number(&m.Alpha1, "alpha1", 0, tiny, huge, "α₁ in the batch size B = min(α₁σ²/β, α₂σ²/ε²)"),
		number(&m.Alpha2, "alpha2", 0, tiny, huge, "α₂ in the batch size"),
		number(&m.Epsilon, "epsilon", 0, tiny, huge, "ε, the gradient norm aimed at"),
		number(&m.Sigma2, "sigma2", 0, tiny, huge, "σ², the variance of one sample's gradient"),
		number(&m.Step, "step", 0, tiny, huge, "η, the step size"),
		integer(&m.Inner, "inner", 0, 1, maxBatch, "m, the steps in an epoch"),
		integer(&m.MiniBatch, "minibatch", 0, 1, maxBatch, "b, the samples in a step"),
		integer(&m.MinBatch, "min-batch", 0, 1, maxBatch, "the first and the smallest batch size B; by default 64"),
		integer(&m.Seed, "seed", 1, 0, math.MaxUint64, "the seed of every random choice"),
	)
}

func (m *Model) registerProblem(p *parser) {
	p.group("Model",
		choice(&m.Problem, "problem", PCA, "principal components, a low-rank model of samples with gaps, or the mean of covariance matrices", PCA, Completion, Karcher),
		integer(&m.Rank, "rank", 0, 1, maxRank, "the number of components; by default 5, or fewer if the data has under 6 features"),
		boolean(&m.Center, "center", true, "subtract the mean; --center=false turns it off"),
		boolean(&m.Standardize, "standardize", false, "divide each feature by its standard deviation; use it when units differ"),
		number(&m.Shrinkage, "shrinkage", 0, 0, 1, "karcher: blend this share of the identity into each matrix, so that singular ones can be used"),
		integer(&m.CovarianceWindow, "covariance-window", 0, 2, maxBatch, "karcher: make one matrix from every N raw samples"),
		number(&m.FalseAlarmRate, "false-alarm-rate", 0.01, 1e-6, 0.5, "the share of ordinary samples that score will call anomalies"),
	)
	p.check(func() error {
		switch {
		case m.Problem != Karcher && m.Shrinkage != 0:
			return errors.New("--shrinkage applies only to --problem karcher")
		case m.Problem != Karcher && m.CovarianceWindow != 0:
			return errors.New("--covariance-window applies only to --problem karcher")
		}
		return nil
	})
}

// registerStream adds the flags that only make sense for a stream.
func (m *Model) registerStream(p *parser) {
	m.Memory = "auto"
	p.group("Model",
		custom("memory", "MEMORY", "auto", "what the estimate remembers: auto (chosen from the data), all, none (the optimiser's last iterate) or a half-life in samples", m.Memory.set),
		number(&m.SpikeLimit, "spike-limit", 100, 0, huge, "limit the pull of a sample this many times the usual size; 0 turns it off"),
	)
	p.group(optimizerGroup,
		integer(&m.Buffer, "buffer", 0, 1, maxBatch, "the samples kept in memory, and the largest batch size B; by default 1024, or fewer for very wide samples"))
	p.check(func() error {
		if m.Buffer != 0 && m.MinBatch > m.Buffer {
			return fmt.Errorf("--min-batch %d is larger than --buffer %d", m.MinBatch, m.Buffer)
		}
		return nil
	})
}

func (m *Memory) set(s string) error {
	if s != "auto" && s != "all" && s != "none" {
		if n, err := strconv.ParseFloat(s, 64); err != nil || math.IsNaN(n) || n < 1 || n > 1e15 {
			return errors.New("not auto, all, none or a half-life from 1 to 1e+15 samples")
		}
	}
	*m = Memory(s)
	return nil
}
