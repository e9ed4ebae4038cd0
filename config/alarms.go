package config

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
)

// Alarms holds the settings with which the run command judges its samples.
type Alarms struct {
	// On is set by --alarms, and by any of the four destinations.
	On bool
	// Output and Topic take an event at the start and the end of each alarm. A file of "-" is standard output.
	Output, Topic string
	// ScoreOutput and ScoreTopic take a score for each sample.
	ScoreOutput, ScoreTopic string
	// WarmUp and Hold count samples.
	WarmUp, Hold uint64
}

func (c *Run) registerAlarms(p *parser) {
	const mostSamples = 1_000_000_000
	a := &c.Alarms
	p.group("Alarms (each sample is judged before it is learned)",
		boolean(&a.On, "alarms", false, "raise alarms in the log, the metrics and the live page; each of the next four flags does so too"),
		text(&a.Output, "alarm-output", "FILE", "", "append an event to this file when an alarm starts and when it ends; - is standard output"),
		text(&a.Topic, "alarm-topic", "NAME", "", "write those events to this Kafka topic, which is created if missing"),
		text(&a.ScoreOutput, "score-output", "FILE", "", "append each sample's score to this file; - is standard output"),
		text(&a.ScoreTopic, "score-topic", "NAME", "", "write each sample's score to this Kafka topic, which is created if missing"),
		integer(&a.WarmUp, "alarm-warm-up", 400, 50, mostSamples, "take the first N samples for normal"),
		integer(&a.Hold, "alarm-hold", 1000, 1, mostSamples, "keep a fault out of the model for N samples, and then accept it as the new normal"),
	)
	p.check(func() error {
		a.On = a.On || a.Output+a.Topic+a.ScoreOutput+a.ScoreTopic != ""
		if !a.On && (p.given("alarm-warm-up") || p.given("alarm-hold")) {
			return errors.New("--alarm-warm-up and --alarm-hold apply only with --alarms, or a file or topic for alarms or scores")
		}
		return cmp.Or(c.checkAlarmTopics(), c.checkAlarmFiles())
	})
}

func (c *Run) checkAlarmTopics() error {
	taken := []string{c.Input.Topic, c.SinkTopic, c.DeadLetterTopic, c.CheckpointTopic}
	for _, topic := range []struct{ flag, name string }{{"score-topic", c.Alarms.ScoreTopic}, {"alarm-topic", c.Alarms.Topic}} {
		switch {
		case topic.name == "":
		case len(c.Cluster.Brokers) == 0:
			return fmt.Errorf("--%s needs --brokers", topic.flag)
		case slices.Contains(taken, topic.name):
			return fmt.Errorf("--%s must differ from the run's other topics", topic.flag)
		}
		taken = append(taken, topic.name)
	}
	return nil
}

func (c *Run) checkAlarmFiles() error {
	taken := []string{filepath.Clean(c.Output), filepath.Clean(c.Trace)}
	for _, file := range []struct{ flag, path string }{{"score-output", c.Alarms.ScoreOutput}, {"alarm-output", c.Alarms.Output}} {
		switch {
		case file.path == "":
		case file.path == "-" && c.Output == "" && c.SinkTopic == "":
			return fmt.Errorf("--%s - needs standard output to itself: send the iterates to --output or --sink-topic", file.flag)
		case slices.Contains(taken, filepath.Clean(file.path)):
			return fmt.Errorf("--%s must differ from the run's other outputs", file.flag)
		}
		taken = append(taken, filepath.Clean(file.path))
	}
	return nil
}
