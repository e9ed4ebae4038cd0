package alarm

import (
	"encoding/json"
	"fmt"
	"math"

	"github.com/streamopt/streamopt/internal/codec"
)

// stateVersion leads a monitor's stored state.
const stateVersion = 1

// State returns all that the monitor knows, from which Restore goes on as if nothing had happened.
func (m *Monitor) State() []byte {
	c := codec.NewWriter(nil)
	_ = m.pass(c) // only reading can fail
	return c.Encoded()
}

// Restore continues from a stored state. The rank stays the stored one.
func Restore(options Options, shape Shape, state []byte) (*Monitor, error) {
	m, err := New(options, shape)
	if err != nil {
		return nil, err
	}
	c := codec.NewReader(state)
	if err = m.pass(c); err == nil {
		err = c.Finish()
	}
	if err != nil {
		return nil, fmt.Errorf("cannot restore the alarms: %w", err)
	}
	if m.normal != nil {
		m.normal.prepare(options.FalseAlarmRate)
	}
	return m, nil
}

func (m *Monitor) pass(c *codec.Codec) error {
	if err := c.Version(stateVersion); err != nil {
		return err
	}
	dim, learned, open := m.backlog.dim, m.normal != nil, m.open != nil
	c.Int(&dim, &m.shape.Rank)
	c.Uint(&m.samples)
	c.Bool(&learned, &open)
	if !c.Require(dim == m.backlog.dim && m.shape.Rank >= 1 && m.shape.Rank <= min(maxRank, dim) && (learned || !open)) {
		return codec.ErrDamaged
	}
	m.backlog.pass(c)
	if learned {
		if c.Reading() {
			m.normal = newNormal(dim, m.shape.Rank)
		}
		m.normal.pass(c)
	}
	if open {
		if c.Reading() {
			m.open = new(episode)
		}
		m.open.pass(c)
	}
	return nil
}

func (b *backlog) pass(c *codec.Codec) {
	c.Floats(&b.rows)
	count := max(len(b.rows)/b.dim-1, 0)
	if !c.Require(len(b.rows)%b.dim == 0) {
		return
	}
	if c.Reading() {
		b.notes = make([]note, count)
	}
	for i := range b.notes {
		b.notes[i].pass(c)
	}
}

func (n *note) pass(c *codec.Codec) {
	use := int(n.use)
	c.Int(&use)
	for t := 0; t < len(n.statistics); t += 2 { // two to a word
		both := uint64(math.Float32bits(n.statistics[t]))<<32 | uint64(math.Float32bits(n.statistics[t+1]))
		c.Uint(&both)
		n.statistics[t], n.statistics[t+1] = math.Float32frombits(uint32(both>>32)), math.Float32frombits(uint32(both))
	}
	n.use = uses(use)
}

func (n *normal) pass(c *codec.Codec) {
	n.marginals.pass(c, len(n.calm))
	n.components.pass(c)
	n.predictor.pass(c)
	for t := range n.histograms {
		n.histograms[t].pass(c)
	}
	c.Uint(&n.updates, &n.scores)
	c.Float(&n.meanSquare, &n.freedom)
	c.Int(&n.outliers)
	passVectors(c, len(n.errors), &n.drift)
	passVectors(c, len(n.calm), &n.calm)
}

func (e *episode) pass(c *codec.Codec) {
	c.Uint(&e.first, &e.last, &e.anomalies)
	event, _ := json.Marshal(e.event) // its numbers are finite, and its times in range
	c.Bytes(&event)
	if c.Reading() {
		c.Require(json.Unmarshal(event, &e.event) == nil)
	}
}

// passVectors passes lists that must have the given length.
func passVectors(c *codec.Codec, length int, vectors ...*[]float64) {
	for _, vector := range vectors {
		c.Floats(vector)
		c.Require(len(*vector) == length)
	}
}
