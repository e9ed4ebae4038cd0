package alarm

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// A test compares one statistic with its threshold: a margin times its control limit.
type test int

const (
	// single tests the sample's mean squared error, and catches a lone outlier.
	single test = iota
	// average tests the moving average of that, and catches a small fault that lasts.
	average
	// sensor tests the largest part of one feature in the moving average of the
	// errors themselves. It catches what a mean over many features would hide.
	sensor
	// hotelling is T². It is reported and decides nothing, since a healthy machine drifts.
	hotelling
	testCount
)

// margins keep the tests together under the false-alarm rate of one, on data
// whose habits change a little all the time.
var margins = [...]float64{single: 3, average: 1.25, sensor: 3}

const (
	// smoothing is the newest sample's weight in a moving average.
	smoothing = 0.1
	// A sample enters the moving averages cut to clipping times its control limit,
	// so that they come back soon after a fault of any size.
	clipping = 2
	// freedomSmoothing is the newest sample's weight in the usual degrees of freedom.
	freedomSmoothing = 0.01
)

// normal is what a monitor knows of ordinary samples, and how far the latest are from that.
type normal struct {
	marginals  marginals
	components components
	predictor  predictor
	histograms [testCount]histogram
	// updates counts the changes of the model, and scores the samples behind its limits.
	updates, scores uint64

	// The moving averages of the mean squared error, the errors and the degrees of freedom.
	meanSquare float64
	drift      []float64
	freedom    float64
	// outliers counts the latest samples in a row that failed the single test, up to 2.
	outliers int
	// calm is the latest sample that came outside an alarm, and was within every control limit.
	calm []float64

	// These are derived from the rest.
	spreads   [testCount]spread
	constants []int
	// These describe the latest sample.
	errors, coordinates []float64
}

func newNormal(dim, rank int) *normal {
	n := &normal{marginals: newMarginals(dim), components: newComponents(dim, rank), meanSquare: 1}
	terms := dim
	if dim <= widestDense {
		n.predictor = newDense(dim, &n.marginals, &n.components)
	} else {
		n.predictor, terms = newLowRank(dim, &n.marginals, &n.components), dim+rank
	}
	n.drift, n.errors = make([]float64, terms), make([]float64, terms)
	n.calm, n.coordinates = make([]float64, dim), make([]float64, rank)
	return n
}

// prepare renews what is derived.
func (n *normal) prepare(falseAlarmRate float64) {
	n.predictor.prepare()
	n.constants = n.marginals.constants(n.constants[:0])
	for t := range testCount {
		n.spreads[t] = n.histograms[t].spread(falseAlarmRate)
	}
}

func (n *normal) threshold(t test) float64 { return margins[t] * n.spreads[t].upper }

// A score is how one sample fared. It is zero for one that shows nothing.
type score struct {
	statistics [testCount]float64
	measured   bool
	// If tested, level is the deciding test's statistic over its threshold, and the highest such.
	tested   bool
	deciding test
	level    float64
}

func (s *score) anomaly() bool { return s.level > 1 }

// score measures the backlog's newest sample and, if asked and able, tests it.
func (n *normal) score(b *backlog, testing bool) (s score) {
	sample := b.newest()
	meanSquare, freedom := n.measure(sample, true)
	if freedom == 0 {
		return s
	}
	s.measured, s.tested = true, testing && n.scores >= leastScores
	// A lone outlier spoils the prediction of the next sample, which is not at fault.
	if n.outliers == 1 && meanSquare > n.spreads[single].upper && len(b.notes) > 0 {
		if skipping, _ := n.measure(pair{b.pair(len(b.notes) - 1).past, sample.present}, false); skipping < meanSquare {
			meanSquare = skipping
		} else {
			n.measure(sample, false)
		}
	}
	n.smooth(meanSquare, freedom)
	s.statistics = [...]float64{single: meanSquare, average: n.meanSquare, sensor: n.predictor.largestPart(n.drift), hotelling: n.components.t2(n.coordinates)}
	for t := range test(len(margins)) {
		if level := s.statistics[t] / n.threshold(t); s.tested && level > s.level {
			s.deciding, s.level = t, level
		}
	}
	if s.tested && meanSquare > n.threshold(single) {
		n.outliers = min(n.outliers+1, 2)
	} else {
		n.outliers = 0
	}
	return s
}

// blame returns each feature's part in the score of the latest sample.
func (n *normal) blame(sample []float64) []float64 {
	parts, errors := make([]float64, len(sample)), n.drift
	if n.outliers > 0 { // such a sample says more than the clipped average
		errors = n.errors
	}
	n.predictor.blame(parts, errors)
	for _, j := range n.constants {
		parts[j] = n.marginals.surprise(j, sample[j])
	}
	for j, x := range sample {
		if math.IsNaN(x) {
			parts[j] = 0
		}
	}
	return parts
}

// measure returns the mean squared error of a sample, which is near 1 for an ordinary one.
func (n *normal) measure(sample pair, inOrder bool) (meanSquare float64, freedom int) {
	squares, freedom := n.predictor.whiten(n.errors, n.coordinates, sample, inOrder)
	for _, j := range n.constants {
		if x := sample.present[j]; !math.IsNaN(x) {
			squares, freedom = squares+n.marginals.surprise(j, x), max(freedom, 1)
		}
	}
	meanSquare = squares / float64(max(freedom, 1))
	// The mean of fewer squares than usual strays further by chance.
	if fewer := float64(freedom) / n.freedom; fewer < 1 && meanSquare > 1 {
		meanSquare = 1 + (meanSquare-1)*math.Sqrt(fewer)
	}
	return meanSquare, freedom
}

func (n *normal) smooth(meanSquare float64, freedom int) {
	share := 1.0
	if bound := clipping * n.spreads[single].upper; n.scores >= leastScores && meanSquare > bound {
		share = bound / meanSquare
	}
	n.meanSquare += smoothing * (share*meanSquare - n.meanSquare)
	floats.Scale(1-smoothing, n.drift)
	floats.AddScaled(n.drift, smoothing*math.Sqrt(share), n.errors)
	n.freedom += freedomSmoothing * (float64(freedom) - n.freedom)
}

// isCalm reports whether a sample is fit to be n.calm.
func (n *normal) isCalm(s score) bool {
	within := func(t test) bool { return s.statistics[t] <= n.spreads[t].upper }
	return s.measured && (!s.tested || within(single) && within(average))
}
