package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/synth"
)

// stream is samples, and the error of an estimate made after the first n.
type stream struct {
	rows    [][]float64
	rank    int
	errorAt func(n int, mean []float64, components [][]float64) float64
}

// column is the streams whose ratios are averaged.
type column struct {
	name    string
	streams []func() stream
}

func synthetic(seeds int) (columns []column) {
	const samples, dim, rank = 30000, 60, 4
	for _, kind := range []struct {
		name  string
		setUp func(*synth.Drift)
	}{
		{"still", func(*synth.Drift) {}},
		{"jumps", func(d *synth.Drift) { d.JumpEvery = 10030 }},
		{"slow", func(d *synth.Drift) { d.Speed = 1e-5 }},
		{"fast", func(d *synth.Drift) { d.Speed = 1e-4 }},
		{"weak", func(d *synth.Drift) { d.Spread = []float64{2.5, 2, 1.5, 1} }},
		{"quiet", func(d *synth.Drift) { d.Speed, d.Noise = 3e-5, 0.1 }},
		{"steep", func(d *synth.Drift) { d.Speed, d.Spread = 1e-5, []float64{100, 20, 5, 2} }},
	} {
		c := column{name: kind.name}
		for seed := range uint64(seeds) {
			c.streams = append(c.streams, func() stream {
				drift, s := synth.NewDrift(dim, rank, seed), stream{rank: rank}
				kind.setUp(drift)
				truths := map[int][][]float64{}
				for len(s.rows) < samples {
					s.rows = append(s.rows, drift.Take(hop)...)
					truths[len(s.rows)] = drift.Truth()
				}
				s.errorAt = func(n int, _ []float64, components [][]float64) float64 {
					return synth.SubspaceError(components, truths[n])
				}
				return s
			})
		}
		columns = append(columns, c)
	}
	return columns
}

func fromFile(path string, rank int, standardize bool) (column, error) {
	rows, err := completeRows(path)
	if err != nil {
		return column{}, err
	}
	if len(rows) < warmUp+hop || rank < 1 || rank >= len(rows[0]) {
		return column{}, fmt.Errorf("%s needs %d complete samples, and more features than the rank", path, warmUp+hop)
	}
	if standardize {
		standardizeColumns(rows)
	}
	s := stream{rows: rows, rank: rank, errorAt: func(n int, mean []float64, components [][]float64) (sum float64) {
		for _, row := range rows[n : n+hop] {
			sum += synth.SubspaceError(components, [][]float64{floats.SubTo(make([]float64, len(row)), row, mean)})
		}
		return sum
	}}
	return column{name: "residual", streams: []func() stream{func() stream { return s }}}, nil
}

func completeRows(path string) (rows [][]float64, err error) {
	source, err := ingest.OpenFile(path, ingest.Options{NoResume: true}, ingest.State{})
	if err != nil {
		return nil, err
	}
	defer source.Close()
	for {
		block, err := source.Next(context.Background())
		if errors.Is(err, io.EOF) {
			return rows, nil
		}
		if err != nil {
			return nil, err
		}
		for _, item := range block.Items {
			if item.Refusal == nil && item.Indices == nil && linalg.Finite(item.Values...) {
				rows = append(rows, slices.Clone(item.Values))
			}
		}
	}
}

func standardizeColumns(rows [][]float64) {
	values := make([]float64, len(rows))
	for j := range rows[0] {
		for i, row := range rows {
			values[i] = row[j]
		}
		mean, std := stat.MeanStdDev(values, nil)
		for _, row := range rows {
			row[j] = (row[j] - mean) / max(std, 1e-300)
		}
	}
}
