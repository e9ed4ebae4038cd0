package config

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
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

// RankRule says how the rank is chosen from the data: "auto", or a share of the
// variance such as "85%". It is empty for a fixed rank.
type RankRule string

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
	// With a RankRule, Rank is 0 and MaxRank bounds the choice.
	RankRule RankRule
	MaxRank  int
	Robust   bool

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
		integer(&m.MinBatch, "min-batch", 0, 1, maxBatch, "the first and the smallest batch size B; by default 64, or more from rank 16"),
		integer(&m.Seed, "seed", 1, 0, math.MaxUint64, "the seed of every random choice"),
	)
}

func (m *Model) registerProblem(p *parser) {
	p.group("Model",
		choice(&m.Problem, "problem", PCA, "principal components, a low-rank model of samples with gaps, or the mean of covariance matrices", PCA, Completion, Karcher),
		m.rankOption(),
		integer(&m.MaxRank, "max-rank", 0, 1, maxRank, "the most components that --rank auto or a share may choose; by default 64, or fewer for very wide samples"),
		boolean(&m.Robust, "robust", false, "keep outlying samples and values from steering the model; for karcher, find the geometric median"),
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
		case m.Problem == Karcher && m.RankRule != "":
			return fmt.Errorf("--rank %s does not apply to --problem karcher, which has no components", m.RankRule)
		case m.MaxRank != 0 && m.RankRule == "":
			return errors.New("--max-rank applies only with --rank auto or a share, such as --rank 85%")
		}
		return nil
	})
}

// rankOption takes a number or a rule.
func (m *Model) rankOption() *option {
	o := integer(&m.Rank, "rank", 0, 1, maxRank,
		"the number of components, or auto to choose it from the data, or a share of the variance to explain, such as 85%; by default 5, or fewer if the data has under 6 features")
	setNumber := o.set
	o.set = func(s string) error {
		m.Rank, m.RankRule = 0, ""
		number, isShare := strings.CutSuffix(s, "%")
		percent, err := strconv.ParseFloat(number, 64)
		switch {
		case s == "auto":
			m.RankRule = "auto"
		case isShare && err == nil && percent > tiny && percent < 100:
			m.RankRule = RankRule(strconv.FormatFloat(percent, 'g', -1, 64) + "%")
		case isShare:
			return errors.New("not a share above 0% and below 100%")
		case err == nil && percent > 0 && percent < 1:
			return fmt.Errorf("not a whole number from 1 to %d; for a share of the variance, write %.6g%%", maxRank, 100*percent)
		default:
			if err := setNumber(s); err != nil {
				return fmt.Errorf("%w, auto, or a share such as 85%%", err)
			}
		}
		return nil
	}
	return o
}

// registerStream adds the flags that only make sense for a stream.
func (m *Model) registerStream(p *parser) {
	m.Memory = "auto"
	p.group("Model",
		custom("memory", "MEMORY", "auto", "what the estimate remembers: auto (chosen from the data), all, none (the optimiser's last iterate) or a half-life in samples", m.Memory.set),
		number(&m.SpikeLimit, "spike-limit", 100, 0, huge, "limit the pull of a sample this many times the usual size; 0 turns it off"),
	)
	p.group(optimizerGroup,
		integer(&m.Buffer, "buffer", 0, 1, maxBatch, "the samples kept in memory, and the largest batch size B; by default 1024, fewer for very wide samples, and more for sparse ones or from rank 16"))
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
