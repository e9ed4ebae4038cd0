package demo

import (
	"time"

	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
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

// A stream is the first machine, which plays the script.
type stream struct {
	*machine
	act int // counts on through the repeats of the script
}

func newStream(c *config.Demo) *stream { return &stream{machine: newMachine(c, 1, c.Rate)} }

func (s *stream) motion() string { return script[s.act%len(script)].name }

// until returns the samples due before the given time on the stream's clock.
func (s *stream) until(clock time.Duration) (messages []kafkaconn.Message) {
	for s.clock() < clock {
		if due := int(s.clock() / actLength); due != s.act {
			s.begin(due)
		}
		messages = append(messages, s.record(s.read()))
	}
	return messages
}

func (s *stream) begin(number int) {
	next := script[number%len(script)]
	s.act, s.Speed = number, next.speed/float64(s.rate)
	if next.jump {
		s.Jump()
	}
}
