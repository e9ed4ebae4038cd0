package main

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
)

// printDamaged prints a row for each kind of damage to a slowly turning
// stream. The errors are divided by that of exact PCA on the clean samples.
func printDamaged(seeds int) {
	const samples, dim, rank, speed = 30000, 60, 4, 1e-5
	methods := []method{
		{"streamopt", ours(online.Options{}, false)},
		{"**streamopt `--robust`**", ours(online.Options{Robust: true}, false)},
		{"GRASTA, best step in hindsight", grasta()},
	}
	names, ratios := []string{"none"}, make([]float64, (1+len(synth.Damages))*len(methods))
	for _, damage := range synth.Damages {
		names = append(names, damage.Name)
	}
	for seed := range uint64(seeds) {
		drift, truths, s := synth.NewDrift(dim, rank, seed), map[int][][]float64{}, stream{rank: rank}
		for drift.Speed = speed; len(s.rows) < samples; truths[len(s.rows)] = drift.Truth() {
			s.rows = append(s.rows, drift.Take(hop)...)
		}
		s.errorAt = func(n int, _ []float64, components [][]float64) float64 {
			return synth.SubspaceError(components, truths[n])
		}
		clean, exact := s.rows, bestError(exactPCA(), s)
		for i := range names {
			if i > 0 {
				s.rows = synth.Damages[i-1].Apply(clean, 1000+seed)
			}
			for j, m := range methods {
				ratios[i*len(methods)+j] += bestError(m.tunings, s) / exact / float64(seeds)
			}
		}
	}
	fmt.Print("| damage |")
	for _, m := range methods {
		fmt.Printf(" %s |", m.name)
	}
	fmt.Printf("\n|%s\n", strings.Repeat(" --- |", 1+len(methods)))
	for i, name := range names {
		fmt.Printf("| %s |", name)
		for _, ratio := range linalg.Row(ratios, i, len(methods)) {
			fmt.Printf(" %s |", format(ratio))
		}
		fmt.Println()
	}
}

// grasta is He, Balzano and Szlam's tracker. It fits each sample by least absolute
// deviations, by ADMM, and turns the subspace along the geodesic that the fit's dual
// gives. In place of their adaptive step it tries constant ones, each after a
// start of larger steps. It is told that the mean is zero, since it estimates none.
func grasta() (tunings []tuning) {
	for step := 2e-5; step < 5e-4; step *= 1.5 {
		tunings = append(tunings, func(dim, rank int) estimator {
			vector := func() []float64 { return make([]float64, dim) }
			return &grastaTracker{
				step: step, basis: synth.Rows(synth.Basis(synth.NewRand(1000), dim, rank), dim),
				weights: make([]float64, rank), fit: vector(), sparse: vector(), dual: vector(), target: vector(),
			}
		})
	}
	return tunings
}

type grastaTracker struct {
	step, count float64
	basis       [][]float64

	weights, fit, sparse, dual, target []float64 // scratch
}

func (g *grastaTracker) learn(rows [][]float64) {
	const startingStep = 0.1 // over the number of samples, which finds the subspace before the warm-up ends
	for _, row := range rows {
		g.count++
		g.solve(row)
		g.turn(max(g.step, startingStep/g.count))
	}
}

// solve minimises ‖s‖₁ subject to fit + s = x. It leaves in dual the gradient of the augmented Lagrangian by the fit.
func (g *grastaTracker) solve(x []float64) {
	const rounds, penalty = 10, 1.8
	clear(g.sparse)
	clear(g.dual)
	for range rounds {
		floats.AddScaled(floats.SubTo(g.target, x, g.sparse), -1/penalty, g.dual)
		clear(g.fit)
		for k, u := range g.basis {
			g.weights[k] = floats.Dot(u, g.target)
			floats.AddScaled(g.fit, g.weights[k], u)
		}
		for j, v := range x {
			left := v - g.fit[j] - g.dual[j]/penalty
			g.sparse[j] = left - max(min(left, 1/penalty), -1/penalty)
			g.dual[j] += penalty * (g.fit[j] + g.sparse[j] - v)
		}
	}
	for j, v := range x {
		g.dual[j] += penalty * (g.fit[j] + g.sparse[j] - v)
	}
}

// turn rotates the fit's direction away from the part of the dual that lies outside the subspace.
func (g *grastaTracker) turn(step float64) {
	for _, u := range g.basis {
		floats.AddScaled(g.dual, -floats.Dot(u, g.dual), u)
	}
	pull, size := floats.Norm(g.dual, 2), floats.Norm(g.weights, 2)
	if pull == 0 || size == 0 {
		return
	}
	sine, cosine := math.Sincos(min(step*pull*size, math.Pi/3))
	for k, u := range g.basis {
		floats.AddScaled(u, g.weights[k]/size*(cosine-1)/size, g.fit)
		floats.AddScaled(u, -g.weights[k]/size*sine/pull, g.dual)
	}
}

func (g *grastaTracker) estimate() (mean []float64, components [][]float64) {
	basis, dim := slices.Concat(g.basis...), len(g.fit)
	linalg.Basis(basis, make([]float64, len(g.basis)), dim)
	return make([]float64, dim), synth.Rows(basis, dim)
}
