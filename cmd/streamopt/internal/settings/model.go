package settings

import (
	"cmp"
	"errors"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/manifold"
	"github.com/streamopt/streamopt/online"
)

// Model turns the model's flags into its specification. Those that a command
// does not offer keep their defaults.
func Model(c config.Model) (model.Spec, error) {
	algorithm, algorithmErr := online.ParseAlgorithm(cmp.Or(string(c.Algorithm), online.AbaSRG.String()))
	memory, memoryErr := online.ParseMemory(cmp.Or(string(c.Memory), online.MemoryAuto.String()))
	rule, ruleErr := online.ParseRankRule(cmp.Or(string(c.RankRule), online.RankFixed.String()))
	geometry := manifold.Retraction
	if c.Geometry == "exponential" {
		geometry = manifold.Exponential
	}
	return model.Spec{
		Problem: iterate.Problem(c.Problem), Rank: c.Rank, Center: c.Center, Standardize: c.Standardize,
		RankRule: rule, MaxRank: c.MaxRank, Robust: c.Robust,
		Shrinkage: c.Shrinkage, CovarianceWindow: c.CovarianceWindow,
		Geometry: geometry, Memory: memory, Buffer: c.Buffer, SpikeLimit: c.SpikeLimit, FalseAlarmRate: c.FalseAlarmRate,
		Parameters: online.Parameters{
			Algorithm: algorithm, Alpha1: c.Alpha1, Alpha2: c.Alpha2, Epsilon: c.Epsilon, Sigma2: c.Sigma2, Step: c.Step,
			Inner: c.Inner, MiniBatch: c.MiniBatch, MinBatch: c.MinBatch, Seed: c.Seed,
		},
	}, errors.Join(algorithmErr, memoryErr, ruleErr)
}
