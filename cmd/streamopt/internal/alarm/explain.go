package alarm

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/scoring"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/iterate"
)

const (
	// keptContributors is the number of features that a score or an event names.
	keptContributors = 3
	// MaxFilled is the widest sample that a score fills in. A block of sparse
	// records could otherwise become gigabytes of scores.
	MaxFilled = 1024
)

// line describes the newest sample.
func (m *Monitor) line(item *ingest.Item, s score) *scoring.Line {
	n, sample := m.normal, m.backlog.newest()
	l := &scoring.Line{Origin: scoring.OriginOf(item), Anomaly: s.anomaly(), Residual: s.statistics[s.deciding], Contributors: []iterate.Contributor{}}
	if n != nil {
		l.Sequence, l.Contributors = n.updates, m.contributors()
	}
	if s.tested {
		l.Limit, l.Z = new(n.threshold(s.deciding)), new(0.0)
		if spread := n.spreads[s.deciding]; spread.deviation > 0 {
			*l.Z = min((l.Residual-spread.mean)/spread.deviation, math.MaxFloat64)
		}
	}
	if l.Anomaly {
		l.Alarm = m.open.event.ID
	}
	if m.shape.Problem == iterate.Karcher {
		return l
	}

	l.Subspace = &scoring.Subspace{T2: s.statistics[hotelling], Coordinates: make([]float64, m.shape.Rank)}
	l.Observed = m.shape.Dim - floats.Count(math.IsNaN, sample.present)
	if s.measured {
		copy(l.Coordinates, n.coordinates)
	}
	if s.tested {
		l.T2Limit = new(n.spreads[hotelling].upper)
	}
	if n != nil && m.shape.Dim <= MaxFilled && (l.Observed < m.shape.Dim || m.shape.Problem == iterate.Completion) {
		l.Filled = slices.Clone(sample.present)
		n.fill(pair{sample.past, l.Filled})
	}
	return l
}

// fill replaces each gap of sample.present by a prediction or, failing that, by the feature's mean.
func (n *normal) fill(sample pair) {
	n.predictor.fill(sample)
	for j, x := range sample.present {
		if math.IsNaN(x) {
			sample.present[j] = n.marginals.mean[j]
		}
	}
}

// contributors returns the observed features that are most to blame for the newest sample's score.
func (m *Monitor) contributors() []iterate.Contributor {
	parts := m.normal.blame(m.backlog.newest().present)
	if m.shape.Problem == iterate.Karcher {
		parts = partsOfChannels(parts, m.shape.Dim)
	}
	total, top := floats.Sum(parts), make([]iterate.Contributor, 0, keptContributors)
	for j := floats.MaxIdx(parts); len(top) < keptContributors && parts[j] > 0; j = floats.MaxIdx(parts) {
		top, parts[j] = append(top, iterate.Contributor{Index: j, Share: parts[j] / total}), 0
	}
	if names := m.shape.Features; names != nil {
		for k := range top {
			top[k].Feature = names[top[k].Index]
		}
	}
	return top
}

// sensors adds values to the contributors. What a sensor should have read follows
// from the last calm sample, since the one just before may be at fault too, and
// from what the other sensors read now, except those that are more to blame.
func (m *Monitor) sensors() []Sensor {
	observed := m.backlog.newest().present
	sensors, expected := make([]Sensor, 0, keptContributors), make([]float64, len(observed))
	for _, c := range m.contributors() {
		sensors = append(sensors, Sensor{Contributor: c, Observed: observed[c.Index]})
		copy(expected, observed)
		for _, blamed := range sensors {
			expected[blamed.Index] = math.NaN()
		}
		m.normal.fill(pair{m.normal.calm, expected})
		s := &sensors[len(sensors)-1]
		s.Expected = expected[c.Index]
		if m.shape.Problem == iterate.Karcher {
			s.Observed, s.Expected = varianceOf(s.Observed), varianceOf(s.Expected)
		}
	}
	return sensors
}
