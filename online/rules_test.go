package online_test

import (
	"testing"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
)

// A ruleCase is data that some heuristics exist for, which the comment on it
// names. Each bound lies midway, in ratio, between the figure with them all and
// the nearest with one of them switched off.
type ruleCase struct {
	trial  trial
	bounds figures
}

func checkRules(t *testing.T, cases map[string]ruleCase) {
	t.Helper()
	const seeds = 6
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			var all []figures
			for seed := range uint64(seeds) {
				all = append(all, c.trial(t, seed))
			}
			for figure, bound := range c.bounds {
				atMost(t, string(figure), usual(all)[figure], bound)
			}
		})
	}
}

func TestRulesOfCompletion(t *testing.T) {
	checkRules(t, map[string]ruleCase{
		// The weights bound a variance from below.
		"a loud start": {
			table{samples: 2000, dim: 20, rank: 2, seen: 0.6, noise: 0.05, alter: scaled(0, 40, 5)}.tracked(online.MemoryAll),
			figures{subspaceError: 5.5e-5},
		},
		// The signal that the ridge leaves is no noise.
		"a rank near the dimension": {
			table{samples: 2000, dim: 8, rank: 6, seen: 0.8, noise: 0.1, offset: 1}.tracked(online.MemoryAuto),
			figures{noiseError: 0.28},
		},
		// A batch's first sample counts for the uncertainty; a rare feature is preconditioned as an average one; all variance is noise
		// until there is a model; no sample stands for too many in the uncertainty; runaway loadings are dropped.
		// Fitted means use up degrees of freedom.
		"a sparse stream": {
			table{samples: 2000, dim: 100, rank: 2, seen: 0.07, noise: 0.05, offset: 1}.tracked(online.MemoryAll),
			figures{covarianceError: 0.022, subspaceError: 0.039, centerError: 0.0056},
		},
		// Samples with few entries all count for the uncertainty.
		"a sparse stream under the automatic memory": {
			table{samples: 2000, dim: 100, rank: 2, seen: 0.07, noise: 0.05, offset: 1}.tracked(online.MemoryAuto),
			figures{subspaceError: 0.018},
		},
		// The mean's step across the subspace is projected; exact data are not damped.
		"exact data": {
			table{samples: 2000, dim: 30, rank: 3, seen: 0.3, offset: 1}.tracked(online.MemoryAll),
			figures{subspaceError: 4.1e-6},
		},
		// The centre is the model's own mean; the noise forgets faster than the rest; a false start is discounted; only a large batch
		// shows a false start.
		"exact data of a lower rank": {
			table{samples: 2000, dim: 20, rank: 2, spare: 2, seen: 0.5, offset: 1}.tracked(online.MemoryAll),
			figures{subspaceError: 3.5e-8, centerError: 0.0023},
		},
		// A rare feature may claim more variance by chance; only a decisive feature runs away.
		"exact data with few entries": {
			table{samples: 2000, dim: 30, rank: 4, seen: 0.2, condition: 20}.tracked(online.MemoryAuto),
			figures{subspaceError: 0.011},
		},
		// The start follows the features' spreads.
		"features that begin stuck": {
			table{samples: 2000, dim: 20, rank: 2, seen: 0.6, noise: 0.2, units: 100, standardize: true, alter: stuck(150)}.tracked(online.MemoryAll),
			figures{subspaceError: 0.0016},
		},
		// stepLoadings damps a rare feature's step.
		"few samples in mixed units": {
			table{samples: 200, dim: 30, rank: 2, seen: 0.5, noise: 0.1, offset: 1, units: 10}.tracked(online.MemoryAll),
			figures{covarianceError: 0.12},
		},
		// The smoothness follows the commonest feature.
		"heavy noise without a memory": {
			table{samples: 2000, dim: 30, rank: 3, seen: 0.3, condition: 6, noise: 2}.tracked(online.MemoryNone),
			figures{centerError: 0.018},
		},
		// The loadings' ridge follows the exposure.
		"ratings": {
			table{samples: 2000, dim: 120, rank: 3, seen: 0.5, skew: 6, noise: 1.2, offset: 0.6}.tracked(online.MemoryAll),
			figures{noiseError: 0.043},
		},
		// The largest ridge follows the exposure; the ridge leaves degrees of freedom; an unseen feature has no loadings; the
		// preconditioner allows for the noise.
		"ratings of a lower rank": {
			table{samples: 2000, dim: 120, rank: 2, spare: 3, seen: 0.5, skew: 6, noise: 1.2, offset: 0.6}.tracked(online.MemoryAll),
			figures{noiseError: 0.07},
		},
		// The bare iterate is turned to the principal axes.
		"ratings without a memory": {
			table{samples: 2000, dim: 120, rank: 3, seen: 0.5, skew: 6, noise: 1.2, offset: 0.6}.tracked(online.MemoryNone),
			figures{noiseError: 0.35},
		},
		// The moments are taken again after a spike.
		"spikes": {
			table{samples: 2000, dim: 20, rank: 2, seen: 0.6, noise: 0.2, alter: spiking(333)}.tracked(online.MemoryAll),
			figures{subspaceError: 0.03},
		},
		// A rare feature's scale is bounded.
		"standardised ratings": {
			table{samples: 2000, dim: 120, rank: 3, seen: 0.5, skew: 7, noise: 1.2, offset: 0.6, standardize: true}.tracked(100),
			figures{centerError: 0.25},
		},
		// The means' spread allows for their shrinking; a sparse sample's step is short.
		"wide samples": {
			table{samples: 2000, dim: 300, rank: 2, seen: 0.04, noise: 0.5, offset: 0.5}.tracked(online.MemoryAll),
			figures{centerError: 0.035, subspaceError: 0.51},
		},
	})
}

func TestRulesOfAFit(t *testing.T) {
	checkRules(t, map[string]ruleCase{
		// Only a transferable variance is kept.
		"a fit in heavy noise": {
			table{samples: 300, dim: 30, rank: 3, seen: 0.3, condition: 6, noise: 2}.fitted(online.FitOptions{MaxPasses: 600}),
			figures{noiseError: 0.048},
		},
		// The residuals' diagonal is left out of a rival.
		"a fit of a sparse table": {
			table{samples: 300, dim: 100, rank: 2, seen: 0.07, noise: 0.05, offset: 1}.fitted(online.FitOptions{MaxPasses: 600}),
			figures{passes: 270},
		},
		// The noise falls only so far at once.
		"a fit of a steep exact spectrum": {
			table{samples: 300, dim: 30, rank: 3, seen: 0.4, condition: 1e4, uncentered: true}.fitted(online.FitOptions{MaxPasses: 600}),
			figures{passes: 66},
		},
		// The finish gives rare features their full step.
		"a fit of a weak component to rare features": {
			table{samples: 400, dim: 80, rank: 2, seen: 0.4, skew: 2.5, condition: 50, uncentered: true}.fitted(online.FitOptions{MaxPasses: 1000}),
			figures{passes: 110},
		},
		// The finish is refreshed seldom; a stalled algorithm is finished; an exact fit is not challenged; a rival fits the decisive
		// features anew; a rival takes the residuals' leading direction; decisive features call for a challenge; decisive features are
		// left out of the residuals; a crawling descent is challenged.
		"a fit of a weak component to very few entries": {
			table{samples: 200, dim: 120, rank: 2, seen: 0.06, condition: 50, uncentered: true}.fitted(online.FitOptions{MaxPasses: 1000}),
			figures{passes: 500, subspaceError: 1.5e-12, covarianceError: 0.013},
		},
		// Fitted loadings use up degrees of freedom.
		"a fit of little noise to rare features": {
			table{samples: 300, dim: 60, rank: 3, seen: 0.7, skew: 3, condition: 30, noise: 0.002, uncentered: true}.fitted(online.FitOptions{MaxPasses: 1000}),
			figures{noiseError: 0.026},
		},
		// A noisy fit stops within its sampling error; rare means are shrunk to the level; the weights' ridge is bounded; the
		// preconditioner allows for the loadings' ridge.
		"a fit of ratings": {
			table{samples: 300, dim: 120, rank: 3, seen: 0.5, skew: 6, noise: 1.2, offset: 0.6}.fitted(online.FitOptions{MaxPasses: 600}),
			figures{passes: 110, centerError: 0.32, noiseError: 0.12},
		},
		// Every weight has some ridge.
		"a fit to very few entries": {
			table{samples: 400, dim: 70, rank: 2, seen: 0.07, uncentered: true}.fitted(online.FitOptions{MaxPasses: 1000}),
			figures{covarianceError: 0.032},
		},
		// The mean of a feature without gaps is not shrunk.
		"a fit without gaps": {
			table{samples: 300, dim: 12, rank: 2, seen: 1, noise: 1, offset: 0.3}.fitted(online.FitOptions{MaxPasses: 600}),
			figures{passes: 25},
		},
		// The cost is refreshed after each epoch; a minimum is challenged only on evidence.
		"completion by conjugate gradient": {
			table{samples: 200, dim: 20, rank: 3, seen: 0.6, noise: 0.3, offset: 3}.fitted(online.FitOptions{MaxPasses: 600, Parameters: online.Parameters{Algorithm: online.CG}}),
			figures{passes: 20},
		},
	})
}

func TestRulesOfTheLineSearch(t *testing.T) {
	spiked := func(seed uint64) [][]float64 { return synth.Spiked(300, 20, seed) }
	flat := func(seed uint64) [][]float64 { return synth.Rows(synth.Gaussian(synth.NewRand(seed), 300*20), 20) }
	besideAHugeOne := func(seed uint64) [][]float64 {
		rows := synth.Spiked(300, 12, seed)
		for _, row := range rows {
			row[0] *= 1e3
		}
		return rows
	}
	fitOfPCA := func(draw func(seed uint64) [][]float64, rank int, options online.FitOptions) trial {
		return func(t *testing.T, seed uint64) figures {
			t.Helper()
			rows := draw(seed)
			return figures{passes: float64(fit(t, plainPCA(len(rows[0]), rank), options, rows).Epoch.IFO) / float64(len(rows))}
		}
	}
	checkRules(t, map[string]ruleCase{
		// A search allows for rounding in the loss.
		"PCA beside a huge component": {
			fitOfPCA(besideAHugeOne, 3, online.FitOptions{MaxPasses: 1500}),
			figures{passes: 360},
		},
		// A first search begins at the inverse smoothness.
		"PCA by conjugate gradient in stages": {
			fitOfPCA(spiked, 3, online.FitOptions{MaxPasses: 1500, Plain: true, Restart: true, Parameters: online.Parameters{Algorithm: online.CG}}),
			figures{passes: 340},
		},
		// Conjugate gradient searches closely; a search follows the secant.
		"conjugate gradient beside a huge component": {
			fitOfPCA(besideAHugeOne, 3, online.FitOptions{MaxPasses: 1500, Plain: true, Parameters: online.Parameters{Algorithm: online.CG}}),
			figures{passes: 83},
		},
		// Steepest descent searches loosely; a search begins at the last length.
		"steepest descent on a flat spectrum": {
			fitOfPCA(flat, 4, online.FitOptions{MaxPasses: 1500, Plain: true, Parameters: online.Parameters{Algorithm: online.SD}}),
			figures{passes: 130},
		},
	})
}

func TestRulesOfAMerge(t *testing.T) {
	checkRules(t, map[string]ruleCase{
		// The trackers' shorter candidates are recalled.
		"a drift beyond the buffers": {
			crew{trackers: 8, dim: 6, samples: 30000, every: 10000, from: 2000, speed: 1e-5, buffer: 64}.merged(),
			figures{worstError: 0.001},
		},
		// The trackers' own changes are announced.
		"a drift jumps between rare merges": {
			crew{trackers: 4, dim: 12, samples: 18000, every: 6000, from: 2000, speed: 1e-4, jumps: []int{7300, 14600}}.merged(),
			figures{miscount: 1.8},
		},
		// A jump is announced once; spikes are pulled in; they are no evidence.
		"a jump among spikes": {
			crew{trackers: 8, dim: 12, samples: 8000, every: 1000, from: 2000, alter: spiking(997), jumps: []int{4300}}.merged(),
			figures{miscount: 2, worstError: 0.048},
		},
		// Each stream places a jump by its own values; a step is judged by the values near it.
		"a jump just before the first merge": {
			crew{trackers: 20, dim: 12, samples: 4000, every: 4000, from: 2000, jumps: []int{3900}}.merged(),
			figures{worstError: 0.36, centerError: 0.077},
		},
		// An old change of regime is not announced again.
		"a jump long before the first merge": {
			crew{trackers: 2, dim: 12, samples: 12000, every: 4000, from: 2000, jumps: []int{1500}}.merged(),
			figures{miscount: 1.4},
		},
		// Filled samples set no limit.
		"a jump with gaps": {
			crew{trackers: 8, dim: 12, samples: 5000, every: 1000, from: 2000, missing: 0.3, jumps: []int{3300}}.merged(),
			figures{limitError: 0.096},
		},
		// Only a pull out of the subspace counts; samples are summarised in bands of like weight; each halving is judged against the
		// last one chosen; a common drift shortens the memory.
		"a small jump": {
			crew{trackers: 8, dim: 12, samples: 8000, every: 1000, from: 2000, leap: 0.15, jumps: []int{4300}}.merged(),
			figures{worstError: 0.0078, subspaceError: 0.0028},
		},
		// The last merge's scores give the level before a step; a new regime has new limits; a drift's bound grows with the time since
		// the last merge; a step must exceed that bound; old samples set no limit.
		"a very fast drift": {
			crew{trackers: 8, dim: 12, samples: 4000, every: 500, from: 2000, speed: 1e-3}.merged(),
			figures{subspaceError: 0.35, limitError: 0.11, miscount: 3.9},
		},
		// A drift that is not yet noticed is allowed for; gaps widen a drift's bound; an abrupt move must exceed that bound.
		"completions drift": {
			crew{trackers: 8, dim: 16, samples: 5000, every: 1000, from: 2000, completion: true, missing: 0.6, speed: 2e-4}.merged(),
			figures{miscount: 1.1},
		},
		// The samples after a jump are summarised twice; a first merge looks for a jump.
		"completions jump before the first merge": {
			crew{trackers: 8, dim: 30, samples: 4000, every: 4000, from: 2000, completion: true, missing: 0.7, jumps: []int{3300}}.merged(),
			figures{worstError: 0.13},
		},
		// A step must be beyond chance.
		"jumps between rare merges": {
			crew{trackers: 4, dim: 12, samples: 18000, every: 6000, from: 2000, jumps: []int{7300, 14600}}.merged(),
			figures{subspaceError: 0.00088},
		},
		// No stream recalls more than its tracker.
		"matrices drift": {
			crew{trackers: 8, dim: 4, samples: 8000, every: 1000, from: 2000, matrices: true, wander: 3e-4}.merged(),
			figures{worstError: 0.04},
		},
		// A common drift must be beyond chance; each further halving needs more evidence; summaries of matrices pull on the reference.
		"matrices drift beyond the buffers": {
			crew{trackers: 8, dim: 4, samples: 20000, every: 5000, from: 2000, matrices: true, wander: 3e-5, buffer: 64}.merged(),
			figures{worstError: 0.014, subspaceError: 0.0067},
		},
		// A stream's share says about where a jump is.
		"matrices jump": {
			crew{trackers: 8, dim: 4, samples: 8000, every: 1000, from: 2000, matrices: true, jumps: []int{4300}}.merged(),
			figures{worstError: 0.013},
		},
		// The common part of a move must exceed the rest; a moving mean is a drift.
		"the mean wanders": {
			crew{trackers: 8, dim: 12, samples: 8000, every: 1000, from: 2000, wander: 3e-4}.merged(),
			figures{subspaceError: 0.0022, centerError: 0.13},
		},
		// Samples from before a jump are out of reach; a jump is remembered from merge to merge.
		"three jumps": {
			crew{trackers: 8, dim: 12, samples: 8000, every: 1000, from: 2000, jumps: []int{2300, 4600, 6900}}.merged(),
			figures{worstError: 0.16},
		},
		// An abrupt move must be beyond chance; a jump needs a quorum; a jump must give a better model.
		"two of eight jump": {
			crew{trackers: 8, dim: 12, samples: 8000, every: 1000, from: 2000, alone: 2, jumps: []int{4300}}.merged(),
			figures{miscount: 1.2, centerError: 0.046},
		},
		// The trackers date an old jump; a stream that does not reach back to a jump keeps its memory; the windows end with the regime.
		"two trackers jump": {
			crew{trackers: 2, dim: 12, samples: 12000, every: 3000, from: 2000, jumps: []int{4000, 9200}}.merged(),
			figures{centerError: 0.025, subspaceError: 0.00071, worstError: 0.0012},
		},
		// What a stream shares with itself counts as common.
		"wide samples drift": {
			crew{trackers: 4, dim: 200, samples: 4000, every: 2000, from: 2000, speed: 2e-4}.merged(),
			figures{worstError: 0.065},
		},
		// The digests' windows are recalled; they take over from the recent samples without a gap.
		"wide samples jump": {
			crew{trackers: 4, dim: 200, samples: 4000, every: 1000, from: 2000, jumps: []int{2300}}.merged(),
			figures{centerError: 0.41},
		},
		// A sparse sample has more leverage; scores allow for leverage.
		"young completions": {
			crew{trackers: 2, dim: 50, samples: 300, every: 100, from: 100, completion: true, missing: 0.7}.merged(),
			figures{limitError: 0.11},
		},
	})
}
