package alarm

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
)

const (
	// delay is the number of samples for which learning lags behind judging, after the warm-up.
	delay = 100
	// An alarm of lastingAnomalies is more than chance, and spoils the delay's samples that led up to it.
	lastingAnomalies = 10
	// The first model is made of firstSamples, or of half a shorter warm-up.
	firstSamples = 100
	// youngBlock is the number of samples between two updates of a model with fewer than youngSamples.
	youngBlock, youngSamples = 20, 2000
	// These bound that number for an older one.
	shortestBlock, longestBlock = 32, 128
	// leastScores is the number from which limits are set. With fewer they would be mostly chance.
	leastScores = 16

	// A memory is the greatest weight, in samples, that the past keeps. A low-rank
	// model needs fewer samples than a dense one, and loses more by lagging.
	denseMemory, lowRankMemory, limitMemory = 10000, 1000, 2000
	// A mature one learns one in thinning of its samples. thinnedMemory of those reach a little further back.
	thinning, thinnedMemory = 4, 400
	// acceptingMemory replaces the memory while a change is being accepted, so that the new
	// normal soon outweighs the old. The model then has patience samples to come to fit.
	acceptingMemory, patience = 1000, 300
	// A suspect value is learned as at most glitchDeviations from its mean. The
	// spread can thus grow several times in a block, but no glitch blinds a sensor.
	glitchDeviations = 12
)

// block is the number of samples between two updates of a mature model. An
// update of a dense one costs O(dim³), which is to be spread over enough of them.
func (m *Monitor) block() int { return min(max(shortestBlock, 2*m.backlog.dim), longestBlock) }

func (m *Monitor) mostWaiting() int { return delay + m.block() }

func (m *Monitor) learningIsDue() bool {
	switch {
	case m.normal == nil:
		return m.samples >= min(firstSamples, m.options.WarmUp/2)
	case m.samples < youngSamples:
		return m.samples%youngBlock == 0
	default:
		return m.samples%uint64(m.block()) == 0
	}
}

// note decides what is to be learned from the newest sample, and revises that for earlier ones.
func (m *Monitor) note(s score) {
	n := note{use: forModel}
	for t, statistic := range s.statistics {
		n.statistics[t] = float32(min(statistic, math.MaxFloat32))
	}
	switch {
	case !s.anomaly():
		if !s.tested {
			n.use |= suspect
		}
		if s.measured {
			n.use |= forLimits
		}
		if m.open != nil && m.open.last+1 == m.samples && !m.accepting() {
			n.use &^= forModel // its past is an anomaly
		}
	case m.accepting() && m.open.length() > m.options.Hold+patience: // the model has done what it can, so the limits must give way
		n.use |= suspect | forLimits
		for t := range test(len(margins)) {
			n.limit(t, m.normal.threshold(t))
		}
	case m.accepting(): // scores from a model that is about to change would leave the limits far too high
		n.use |= suspect
		m.reassign(forModel | suspect)
	case m.open.anomalies >= lastingAnomalies:
		n.use = 0
		m.reassign(0)
	default:
		// It may be chance, and limits that never heard of such would be too low. But
		// outliers, however frequent, must not lift the limits that catch them.
		n.use = forLimits
		n.limit(average, m.normal.threshold(average))
		n.limit(single, m.normal.spreads[single].upper)
		n.limit(sensor, m.normal.spreads[sensor].upper)
	}
	m.backlog.notes = append(m.backlog.notes, n)
	if m.open == nil && m.normal != nil && m.normal.isCalm(s) {
		copy(m.normal.calm, m.backlog.pair(len(m.backlog.notes)-1).present)
	}
}

func (n *note) limit(t test, to float64) { n.statistics[t] = min(n.statistics[t], float32(to)) }

// reassign gives the samples within the delay another use.
func (m *Monitor) reassign(to uses) {
	latest := m.backlog.latest(delay)
	for i := range latest {
		latest[i].use = to
	}
}

// learn takes from the backlog the samples that have waited long enough.
func (m *Monitor) learn() {
	b := &m.backlog
	ripe := len(b.notes) - int(min(delay, m.samples-min(m.samples, m.options.WarmUp)))
	if ripe <= 0 {
		return
	}
	if m.normal == nil {
		m.normal = newNormal(b.dim, m.shape.Rank)
		copy(m.normal.calm, b.pair(ripe-1).present)
		clipFirst(b.rows, b.dim)
	}
	n := m.normal
	for t := range n.histograms { // the scores of a young model soon count for little
		n.histograms[t].forget(min(limitMemory, float64(n.scores)/2))
	}
	samples := make([]pair, 0, ripe)
	for i, note := range b.notes[:ripe] {
		if note.use&suspect != 0 {
			n.marginals.clip(b.pair(i).past)
			n.marginals.clip(b.pair(i).present)
		}
		if note.use&forModel != 0 {
			samples = append(samples, b.pair(i))
		}
		if note.use&forLimits != 0 {
			n.scores++
			for t, statistic := range note.statistics {
				n.histograms[t].add(float64(statistic))
			}
		}
	}
	if len(samples) > 0 {
		samples, memory := m.lesson(samples)
		n.marginals.learn(samples, memory)
		n.predictor.learn(samples, memory)
		n.updates++
	}
	n.prepare(m.options.FalseAlarmRate)
	b.drop(ripe)
}

// lesson returns the samples to learn, and the memory with which to do so.
func (m *Monitor) lesson(samples []pair) (_ []pair, memory float64) {
	hasGaps := func(sample pair) bool { return math.IsNaN(floats.Sum(sample.present)) }
	switch {
	case m.accepting():
		return samples, acceptingMemory
	case m.backlog.dim <= widestDense:
		return samples, denseMemory
	case m.samples < youngSamples || len(samples) < m.block()/2 || slices.ContainsFunc(samples, hasGaps):
		return samples, lowRankMemory
	}
	// Learning costs as much as judging, and a mature low-rank model needs only a
	// run of each block. Its place is random, so that no cycle keeps in step with it.
	length := len(samples) / thinning
	from := rand.New(rand.NewPCG(m.samples, 0)).IntN(thinning) * length
	return samples[from : from+length], thinnedMemory
}

// clip limits each value of a sample to glitchDeviations.
func (m *marginals) clip(sample []float64) {
	for j, x := range sample {
		if inverse := m.inverseScale(j); inverse > 0 {
			sample[j] = min(max(x, m.mean[j]-glitchDeviations/inverse), m.mean[j]+glitchDeviations/inverse)
		}
	}
}

// clipFirst does the same for the first samples, with the mean and deviation that their deciles suggest.
func clipFirst(rows []float64, dim int) {
	const deviationsBetweenDeciles = 2.56 // of a Gaussian
	var readings []float64
	for j := range dim {
		readings = readings[:0]
		for i := j; i < len(rows); i += dim {
			if !math.IsNaN(rows[i]) {
				readings = append(readings, rows[i])
			}
		}
		if len(readings) < leastReadings {
			continue
		}
		slices.Sort(readings)
		low, high := readings[len(readings)/10], readings[len(readings)-1-len(readings)/10]
		middle, reach := (low+high)/2, glitchDeviations*(high-low)/deviationsBetweenDeciles
		for i := j; i < len(rows) && reach > 0; i += dim {
			rows[i] = min(max(rows[i], middle-reach), middle+reach)
		}
	}
}
