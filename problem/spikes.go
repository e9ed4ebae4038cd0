package problem

import (
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
)

// reference sets center and inverse to the measure by which a new batch is
// first measured: past's moments, or robust ones from the batch itself for the
// features that past has not seen. A feature that neither saw gets seen = 0.
func (p *subspace) reference(seen []float64, past moments, batch []Sample) {
	copy(p.center, past.mean)
	linalg.Fill(seen, 1)
	var unseen [][]float64
	zerosUnlisted := p.name != completionName && anySparse(batch)
	for j := range p.inverse {
		variance := past.variance[j]
		if past.seen[j] == 0 {
			if unseen == nil {
				unseen = p.firstValues(past, batch, zerosUnlisted)
			}
			p.center[j], variance = robustMoments(unseen[j])
			if len(unseen[j]) == 0 && !zerosUnlisted {
				seen[j] = 0
			}
		}
		p.inverse[j] = p.inverseOf(p.center[j], variance)
		if p.Standardize && constant(p.center[j], variance) {
			p.inverse[j] = 0 // it has no usual size to compare with
		}
	}
}

// firstValues collects the first few values of each feature that past has not seen.
// With zerosUnlisted, a feature that has none was always zero.
func (p *subspace) firstValues(past moments, batch []Sample, zerosUnlisted bool) [][]float64 {
	const mostValues = 64 // more give a steadier median, and cost a longer sort
	values := make([][]float64, p.Dim)
	if zerosUnlisted {
		batch = batch[:min(len(batch), mostValues)]
	}
	for _, sample := range batch {
		for i, v := range sample.Values {
			if j := sample.index(i); past.seen[j] == 0 && len(values[j]) < mostValues && !math.IsNaN(v) {
				values[j] = append(values[j], v)
			}
		}
	}
	for j := 0; zerosUnlisted && j < p.Dim; j++ {
		if listed := len(values[j]); listed > 0 {
			values[j] = append(values[j], make([]float64, len(batch)-listed)...)
		}
	}
	return values
}

// robustMoments returns the median, and a variance that a few wild values do not move. It overwrites values.
func robustMoments(values []float64) (center, variance float64) {
	if len(values) == 0 {
		return 0, 0
	}
	slices.Sort(values)
	center = values[len(values)/2]
	for i, v := range values {
		values[i] = (v - center) * (v - center)
	}
	slices.Sort(values)
	return center, values[(len(values)-1)*9/10]
}

// usualSize is the mean squared distance of past's samples from the reference.
func (p *subspace) usualSize(past moments) (sum float64) {
	for j, variance := range past.variance {
		sum += past.seen[j] * variance * p.inverse[j] * p.inverse[j]
	}
	return sum
}

// pullInSpikes moves each sample that is more than limit times the usual
// distance from center back to that distance, and returns how many there were.
// sizes holds the squared distances. A size that several samples of the batch
// reach is usual too, so a lasting change of level passes.
func (p *subspace) pullInSpikes(batch []Sample, sizes []float64, past moments, limit float64) (spikes int) {
	usual := p.usualSize(past)
	if limit == 0 || slices.Max(sizes) <= limit*limit*usual {
		return 0
	}
	// A larger number withstands a longer burst, and holds back a real change of level for longer.
	const leastSeveral, samplesPerSpike = 4, 16
	if several := max(leastSeveral, len(batch)/samplesPerSpike); several <= len(batch) {
		p.sorted = append(p.sorted[:0], sizes...)
		slices.Sort(p.sorted)
		usual = max(usual, p.sorted[len(sizes)-several])
	}
	for i, sample := range batch {
		if usual == 0 || sizes[i] <= limit*limit*usual {
			continue
		}
		spikes++
		shrink := math.Sqrt(usual / sizes[i])
		for n, v := range sample.Values {
			center := p.center[sample.index(n)]
			sample.Values[n] = center + shrink*(v-center)
		}
	}
	return spikes
}
