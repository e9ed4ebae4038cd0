package online

import (
	"context"

	"github.com/streamopt/streamopt/online/internal/rank"
	"github.com/streamopt/streamopt/online/internal/robust"
	"github.com/streamopt/streamopt/problem"
)

// A refinement is what a fit settles before it optimises: which samples count, and the rank.
type refinement struct {
	// data is the dataset to fit, and survey is nil under a fixed rank.
	data       *Dataset
	survey     *rank.Survey
	discounted robust.Counts
}

// refine leaves the dataset as it is. A robust fit screens all the samples against
// their medians, and then again, afresh, against a rough fit of what was left.
func refine(ctx context.Context, data *Dataset, options FitOptions) (r refinement, err error) {
	// More rounds find outliers that the last rough fit had half learned, and more passes make that fit closer.
	const rounds, roughPasses = 2, 20
	p, screened := data.problem, false
	if options.Robust {
		p, screened, err = robustProblem(p)
		if err != nil {
			return r, err
		}
	}
	if !screened {
		return r, r.chooseRank(p, data.samples, options.RankRule)
	}
	shape := data.intake.builtIn.Shape()
	screen := robust.NewScreen(shape)
	for round := 0; ; round++ {
		if err := r.chooseRank(p, r.sift(screen, data), options.RankRule); err != nil || round == rounds || ctx.Err() != nil {
			return r, err
		}
		rough := optimise(ctx, r.data, FitOptions{Parameters: Parameters{Seed: options.Seed}, MaxPasses: roughPasses})
		screen = robust.NewScreen(shape)
		screen.Use(new(rough.flat()))
	}
}

// sift returns repaired copies of the samples that are worth fitting.
func (r *refinement) sift(screen *robust.Screen, data *Dataset) []problem.Sample {
	r.data, r.discounted = nil, robust.Counts{}
	p, _ := data.intake.builtIn.(rank.Resizer)
	kept := screen.Sifted(p, data.samples, &r.discounted)
	if len(kept) == 0 { // no sample is like the others, so none is an outlier
		r.discounted = robust.Counts{}
		return data.samples
	}
	return kept
}

// chooseRank sets the dataset to some samples, at the rank that a survey of them all calls for.
func (r *refinement) chooseRank(p problem.Problem, samples []problem.Sample, rule RankRule) (err error) {
	r.survey, err = newSurvey(p, rule)
	if r.survey != nil {
		r.survey.Cover(samples)
		p = resized(r.survey, r.survey.Read(0))
	}
	r.data = &Dataset{problem: p, intake: intakeOf(p), samples: samples}
	return err
}
