package config

import (
	"cmp"
	"errors"
	"slices"
	"time"
	"unicode/utf8"
)

func (c *Run) registerGroup(p *parser) {
	p.group("Several machines",
		text(&c.Group, "group", "NAME", "", "share the topic's partitions with the other instances of this consumer group"),
		duration(&c.SessionTimeout, "session-timeout", 10*time.Second, time.Second, 30*time.Minute, "how long a silent instance keeps its partitions"),
	)
	p.check(func() error { return c.checkGroup(p.given("session-timeout")) })
	p.check(c.checkCheckpointTopic)
}

func (c *Run) checkGroup(timeoutGiven bool) error {
	switch {
	case c.Group == "" && timeoutGiven:
		return errors.New("--session-timeout applies only with --group")
	case c.Group == "":
		return nil
	case len(c.Group) > maxNameBytes || !utf8.ValidString(c.Group):
		return errors.New("--group must be at most 255 bytes of UTF-8")
	case c.Input.Topic == "":
		return errors.New("--group shares the partitions of a --topic; a file cannot be shared")
	case c.CheckpointDir != "":
		return errors.New("a group keeps its checkpoints in --checkpoint-topic, so leave out --checkpoint-dir")
	case c.PublishSamples != 0 || c.PublishInterval == 0:
		return errors.New("a group publishes by --publish-interval only, since no instance sees every sample")
	case c.Trace != "":
		return errors.New("--trace follows one optimiser, and a group has one for each partition")
	}
	c.CheckpointTopic = cmp.Or(c.CheckpointTopic, groupTopic(c.Group))
	return nil
}

func (c *Run) checkCheckpointTopic() error {
	switch {
	case c.CheckpointTopic == "":
		return nil
	case len(c.Cluster.Brokers) == 0:
		return errors.New("--checkpoint-topic needs --brokers")
	case c.CheckpointDir != "":
		return errors.New("give --checkpoint-dir or --checkpoint-topic, not both")
	case slices.Contains([]string{c.Input.Topic, c.SinkTopic, c.DeadLetterTopic}, c.CheckpointTopic):
		return errors.New("--checkpoint-topic must differ from --topic, --sink-topic and --dead-letter-topic")
	}
	return nil
}

// groupTopic is a group's default checkpoint topic.
func groupTopic(group string) string { return group + "-checkpoints" }
