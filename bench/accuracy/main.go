// Command accuracy prints how well streamopt tracks, beside its peers and with
// each of its parts switched off. Every figure is a mean error divided by that
// of exact PCA with the half-life that turned out best for the stream.
//
//	go run ./bench/accuracy [-seeds N] [-damaged] [-input FILE -rank N [-standardize]]
package main

import (
	"flag"
	"fmt"
	"log"
	"math"
	"strings"
)

const (
	// Estimates are taken every hop samples, from warmUp on.
	hop, warmUp = 100, 2000
)

func main() {
	seeds := flag.Int("seeds", 3, "the number of synthetic streams of each kind")
	input := flag.String("input", "", "measure on this file, by the residual of the next samples")
	rank := flag.Int("rank", 5, "the rank for -input")
	standardize := flag.Bool("standardize", false, "standardise the file's columns first")
	damaged := flag.Bool("damaged", false, "measure --robust and GRASTA on damaged streams")
	flag.Parse()
	if *damaged {
		printDamaged(*seeds)
		return
	}

	columns := synthetic(*seeds)
	if *input != "" {
		recorded, err := fromFile(*input, *rank, *standardize)
		if err != nil {
			log.Fatal(err)
		}
		columns = []column{recorded}
	}
	printTable(columns)
}

func printTable(columns []column) {
	rows := methods()
	cells := make([][]string, len(rows))
	var names []string
	for _, c := range columns {
		names = append(names, c.name)
		ratios := make([]float64, len(rows))
		for _, build := range c.streams {
			s := build()
			exact := bestError(exactPCA(), s)
			for i, row := range rows {
				ratios[i] += bestError(row.tunings, s) / exact / float64(len(c.streams))
			}
		}
		for i, ratio := range ratios {
			cells[i] = append(cells[i], format(ratio))
		}
	}
	fmt.Printf("| | %s |\n|%s\n", strings.Join(names, " | "), strings.Repeat(" --- |", len(columns)+1))
	for i, row := range rows {
		fmt.Printf("| %s | %s |\n", row.name, strings.Join(cells[i], " | "))
	}
}

func format(ratio float64) string {
	if ratio >= 10 {
		return fmt.Sprintf("%.0f", ratio)
	}
	return fmt.Sprintf("%.2f", ratio)
}

// bestError is the least mean error of a method's tunings.
func bestError(tunings []tuning, s stream) float64 {
	best := math.Inf(1)
	for _, start := range tunings {
		e, sum, count := start(len(s.rows[0]), s.rank), 0.0, 0.0
		for end := hop; end+hop <= len(s.rows); end += hop {
			if e.learn(s.rows[end-hop : end]); end >= warmUp {
				mean, components := e.estimate()
				sum, count = sum+s.errorAt(end, mean, components), count+1
			}
		}
		if sum/count < best {
			best = sum / count
		}
	}
	return best
}
