package config

import (
	"errors"
	"math"
)

// Watch holds the settings of the watch command.
type Watch struct {
	Cluster Cluster
	Log     Log

	SinkTopic string
	// Name is empty to follow every model in the topic.
	Name string
	// Key is empty to follow every key of a fleet.
	Key string
	// JSON is nil when it depends on whether standard output is a terminal.
	JSON *bool
	// Count is 0 to go on until interrupted.
	Count int
}

var watchPage = page{
	name:    "watch",
	summary: "Follow published iterates, from the newest on: a line each for people, JSON for pipes.",
	usage:   "--brokers HOST:PORT --sink-topic NAME [flags]",
	example: `
streamopt watch --brokers localhost:9092 --sink-topic sensors-pca
streamopt watch --brokers localhost:9092 --sink-topic sensors-pca --count 1 > model.json
streamopt watch --brokers localhost:9092 --sink-topic pumps-pca --key pump-7`,
	first: []string{"brokers", "sink-topic"},
}

// ParseWatch reads the settings of the watch command.
func ParseWatch(args []string) (*Watch, error) {
	c := new(Watch)
	var asJSON bool
	p := newParser(watchPage, &c.Log)
	p.group("Iterates",
		text(&c.SinkTopic, "sink-topic", "NAME", "", "the Kafka topic that the daemon publishes to"),
		text(&c.Name, "name", "NAME", "", "follow only this model, or this fleet"),
		text(&c.Key, "key", "KEY", "", "follow only this key's model, of those that run --by publishes"),
		integer(&c.Count, "count", 0, 0, math.MaxInt32, "exit after this many iterates; 0 goes on until interrupted"),
		boolean(&asJSON, "json", false, "print whole iterates, as when piped; --json=false keeps the table in a pipe"),
	)
	c.Cluster.register(p)
	p.check(func() error {
		if p.given("json") {
			c.JSON = &asJSON
		}
		if c.SinkTopic == "" || len(c.Cluster.Brokers) == 0 {
			return errors.New("say where the iterates are: --brokers and --sink-topic")
		}
		return nil
	})
	return c, p.parse(args)
}
