package demo

import (
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/numeric/synth"
)

const (
	// keyField names a record's machine.
	keyField = "machine"
	// steadyRate is the samples a second of each machine but the first.
	steadyRate = 100
	// In every round of the script, one sensor of the last machine reads
	// faultOffset too high from faultStart to faultEnd. That begins after the
	// alarms have warmed up, and ends before they would accept it as normal.
	faultStart, faultEnd = 8 * time.Second, 17 * time.Second
	faultOffset          = 12
)

// A plant is the moving stream and, in a fleet, some steady machines beside it.
type plant struct {
	*stream
	steady []*machine
}

func newPlant(c *config.Demo) *plant {
	p := &plant{stream: newStream(c)}
	for number := 2; number <= c.Machines; number++ {
		m := newMachine(c, number, steadyRate)
		for i := range m.usual {
			m.usual[i] = float64(20 + (7*i+3*number)%60)
		}
		p.steady = append(p.steady, m)
	}
	return p
}

// faulty returns the machine that has the fault, and which sensor; nil without a fleet.
func (p *plant) faulty() (_ *machine, sensor int) {
	if len(p.steady) == 0 {
		return nil, 0
	}
	return p.steady[len(p.steady)-1], 2 * len(p.features) / 3
}

// until returns the samples of all machines that are due before the given time.
func (p *plant) until(clock time.Duration) []kafkaconn.Message {
	messages := p.stream.until(clock)
	faulty, sensor := p.faulty()
	for _, m := range p.steady {
		for m.clock() < clock {
			inRound := m.clock() % (time.Duration(len(script)) * actLength)
			values := m.read()
			if m == faulty && inRound >= faultStart && inRound < faultEnd {
				values[sensor] += faultOffset
			}
			messages = append(messages, m.record(values))
		}
	}
	return messages
}

// A machine makes samples near a subspace of its own, and knows the truth about them.
type machine struct {
	*synth.Drift
	// key is empty when there is no other machine.
	key      string
	features []string
	// usual holds each sensor's mean.
	usual []float64
	rate  int
	sent  int
}

// newMachine takes a number from 1.
func newMachine(c *config.Demo, number, rate int) *machine {
	m := &machine{Drift: synth.NewDrift(c.Dim, c.Run.Model.Rank, c.Run.Model.Seed+uint64(number-1)), usual: make([]float64, c.Dim), rate: rate}
	if c.Machines > 1 {
		m.key = fmt.Sprint("pump-", number)
	}
	for i := range c.Dim {
		m.features = append(m.features, fmt.Sprintf("sensor_%0*d", len(fmt.Sprint(c.Dim)), i+1))
	}
	return m
}

// clock is when the next sample is due.
func (m *machine) clock() time.Duration {
	return time.Duration(m.sent/m.rate)*time.Second + time.Duration(m.sent%m.rate)*time.Second/time.Duration(m.rate)
}

func (m *machine) read() []float64 {
	values := make([]float64, len(m.features))
	m.Next(values)
	for i, usual := range m.usual {
		values[i] += usual
	}
	m.sent++
	return values
}

// record writes a sample as a JSON object. No name in it needs escaping.
func (m *machine) record(values []float64) kafkaconn.Message {
	text := []byte("{")
	if m.key != "" {
		text = fmt.Appendf(text, "%q:%q,", keyField, m.key)
	}
	for i, name := range m.features {
		text = append(append(append(text, '"'), name...), `":`...)
		text = append(strconv.AppendFloat(text, math.Round(1000*values[i])/1000, 'f', -1, 64), ',')
	}
	text[len(text)-1] = '}'
	return kafkaconn.Message{Value: text}
}
