package demo

import (
	"encoding/json"
	"fmt"
	"math"
	"time"

	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/numeric/synth"
)

// An act is a stretch of the stream with one kind of motion.
type act struct {
	name string
	// speed is in radians a second.
	speed float64
	// jump makes the act open with a quarter turn.
	jump bool
}

const actLength = 5 * time.Second

// script is played over and over.
var script = []act{
	{name: "still"},
	{name: "jump, then still", jump: true},
	{name: "turning slowly", speed: 0.05},
	{name: "turning fast", speed: 0.5},
}

// A stream makes the samples, as JSON objects, and knows the truth about them.
type stream struct {
	*synth.Drift
	rate     float64
	features []string
	sent     int
	act      int // counts on through the repeats of the script
}

func newStream(c *config.Demo) *stream {
	s := &stream{Drift: synth.NewDrift(c.Dim, c.Run.Model.Rank, c.Run.Model.Seed), rate: float64(c.Rate)}
	for i := range c.Dim {
		s.features = append(s.features, fmt.Sprintf("sensor_%0*d", len(fmt.Sprint(c.Dim)), i+1))
	}
	return s
}

func (s *stream) motion() string { return script[s.act%len(script)].name }

// until returns the samples due before the given time on the stream's clock.
func (s *stream) until(clock time.Duration) ([]kafkaconn.Message, error) {
	var messages []kafkaconn.Message
	values, record := make([]float64, len(s.features)), map[string]float64{}
	for ; float64(s.sent) < clock.Seconds()*s.rate; s.sent++ {
		if due := int(float64(s.sent) / s.rate / actLength.Seconds()); due != s.act {
			s.begin(due)
		}
		s.Next(values)
		for i, name := range s.features {
			record[name] = math.Round(1000*values[i]) / 1000
		}
		value, err := json.Marshal(record)
		if err != nil {
			return nil, err
		}
		messages = append(messages, kafkaconn.Message{Value: value})
	}
	return messages, nil
}

func (s *stream) begin(number int) {
	next := script[number%len(script)]
	s.act, s.Speed = number, next.speed/s.rate
	if next.jump {
		s.Jump()
	}
}
