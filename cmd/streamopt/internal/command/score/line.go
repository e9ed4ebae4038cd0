package score

import (
	"github.com/streamopt/streamopt/cmd/streamopt/internal/scoring"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/iterate"
)

func newLine(it *iterate.Iterate, score iterate.Score) *scoring.Line {
	l := &scoring.Line{Sequence: it.Sequence, Anomaly: score.Anomaly, Residual: score.Residual}
	if it.Limits != nil {
		l.Limit, l.Z = &it.Limits.Residual, &score.Z
	}
	return l
}

func scoreSample(it *iterate.Iterate, sample ingest.Sample) (_ *scoring.Line, err error) {
	values := sample.Values
	if sample.Indices != nil {
		if values, err = it.Dense(sample.Indices, sample.Values); err != nil {
			return nil, err
		}
	}
	score, err := it.Score(values)
	if err != nil {
		return nil, err
	}
	l := newLine(it, score)
	if it.Problem == iterate.Karcher {
		return l, nil
	}
	l.Subspace, l.Contributors = &scoring.Subspace{T2: score.T2, Observed: score.Observed, Coordinates: score.Coordinates}, score.Contributors
	if it.Limits != nil {
		l.T2Limit = &it.Limits.T2
	}
	if it.Problem == iterate.Completion || score.Observed < it.Dim {
		l.Filled, err = it.Fill(values)
	}
	return l, err
}
