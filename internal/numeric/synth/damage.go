package synth

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

// Damage returns a spoiled copy of some samples.
type Damage func(clean [][]float64, seed uint64) [][]float64

// Damages are the ways in which real streams are most often spoiled.
var Damages = []struct {
	Name  string
	Apply Damage
}{
	{"1% of rows ×10", WildRows(0.01, 10, 0)},
	{"10% of rows ×3", WildRows(0.1, 3, 0)},
	{"5% of rows ×3, alike", WildRows(0.05, 3, 2)},
	{"5% of cells", WildCells(0.05, 10)},
	{"moving object", movingObject},
	{"heavy tails", heavyTails},
	{"stuck sensors", stuckSensors},
}

func copyRows(rows [][]float64) [][]float64 { return Rows(slices.Concat(rows...), len(rows[0])) }

// deviations returns each feature's standard deviation.
func deviations(rows [][]float64) []float64 {
	spread, column := make([]float64, len(rows[0])), make([]float64, len(rows))
	for j := range spread {
		for i, row := range rows {
			column[i] = row[j]
		}
		spread[j] = stat.StdDev(column, nil)
	}
	return spread
}

// WildRows replaces a share of the samples by ones of size times the usual
// length, which lie in so many random directions, or for 0 in any.
func WildRows(share, size float64, directions int) Damage {
	return func(clean [][]float64, seed uint64) [][]float64 {
		rng, rows, dim := NewRand(seed), copyRows(clean), len(clean[0])
		length, span := size*floats.Norm(deviations(clean), 2), Rows(Gaussian(rng, directions*dim), dim)
		for _, row := range rows {
			if rng.Float64() >= share {
				continue
			}
			if clear(row); directions == 0 {
				copy(row, Gaussian(rng, dim))
			}
			for _, direction := range span {
				floats.AddScaled(row, rng.NormFloat64(), direction)
			}
			floats.Scale(length/floats.Norm(row, 2), row)
		}
		return rows
	}
}

// WildCells moves a share of the values up or down by size standard deviations.
func WildCells(share, size float64) Damage {
	return func(clean [][]float64, seed uint64) [][]float64 {
		rng, rows, spread := NewRand(seed), copyRows(clean), deviations(clean)
		for _, row := range rows {
			for j := range row {
				if rng.Float64() < share {
					row[j] += math.Copysign(size*spread[j], rng.NormFloat64())
				}
			}
		}
		return rows
	}
}

// movingObject lights a twentieth of the features, ten samples at a time, as something that crosses a camera's view does.
func movingObject(clean [][]float64, seed uint64) [][]float64 {
	const places, stay, leastSize, mostSize = 20, 10, 10, 25
	rng, rows, spread := NewRand(seed), copyRows(clean), deviations(clean)
	for i, row := range rows {
		place := i / stay % places
		for j := place * len(row) / places; j < (place+1)*len(row)/places; j++ {
			row[j] += (leastSize + (mostSize-leastSize)*rng.Float64()) * spread[j]
		}
	}
	return rows
}

// heavyTails turns normal samples into Student's t with three degrees of freedom.
func heavyTails(clean [][]float64, seed uint64) [][]float64 {
	const degrees = 3
	rng, rows := NewRand(seed), copyRows(clean)
	for _, row := range rows {
		floats.Scale(math.Sqrt(degrees)/floats.Norm(Gaussian(rng, degrees), 2), row)
	}
	return rows
}

// stuckSensors holds ten features, each for a twentieth of the stream, at ten standard deviations.
func stuckSensors(clean [][]float64, seed uint64) [][]float64 {
	const sensors, size = 10, 10
	rng, rows, spread, length := NewRand(seed), copyRows(clean), deviations(clean), len(clean)/20
	for range sensors {
		j, from := rng.IntN(len(spread)), length+rng.IntN(len(rows)-2*length)
		for _, row := range rows[from : from+length] {
			row[j] = size * spread[j]
		}
	}
	return rows
}
