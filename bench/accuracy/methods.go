package main

import (
	"log"

	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

// estimator is a streaming PCA.
type estimator interface {
	learn(rows [][]float64)
	estimate() (mean []float64, components [][]float64)
}

// tuning starts an estimator with one choice of its parameters.
type tuning func(dim, rank int) estimator

type method struct {
	name    string
	tunings []tuning
}

func methods() []method {
	with := func(p online.Parameters) online.Options { return online.Options{Parameters: p} }
	return []method{
		{"**streamopt**", ours(online.Options{}, false)},
		{"streamopt, `aba-svrg`", ours(with(online.Parameters{Algorithm: online.AbaSVRG}), false)},
		{"Oja / R-SGD, best step in hindsight", oja()},
		{"CCIPCA, best amnesia in hindsight", ccipca()},
		{"without the summary (`--memory none`)", ours(online.Options{Memory: online.MemoryNone}, true)},
		{"without forgetting (`--memory all`)", ours(online.Options{Memory: online.MemoryAll}, false)},
		{"without batch adaptation (`--min-batch 1024`)", ours(with(online.Parameters{MinBatch: 1024}), false)},
		{"without the optimiser's steps (`--step 1e-100`)", ours(with(online.Parameters{Step: 1e-100}), false)},
		{"without spare directions", ours(online.Options{}, true)},
	}
}

type tracker struct{ *online.Tracker }

func ours(options online.Options, plain bool) []tuning {
	return []tuning{func(dim, rank int) estimator {
		pca, err := problem.NewPCA(problem.SubspaceOptions{Dim: dim, Rank: rank, Plain: plain})
		if err != nil {
			log.Fatal(err)
		}
		t, err := online.NewTracker(pca, options)
		if err != nil {
			log.Fatal(err)
		}
		return tracker{t}
	}}
}

func (t tracker) learn(rows [][]float64) {
	for _, row := range rows {
		if err := t.Add(problem.Sample{Values: row}); err != nil {
			log.Fatal(err)
		}
	}
}

func (t tracker) estimate() (mean []float64, components [][]float64) {
	e := t.Estimate()
	return e.Mean, e.Components
}
