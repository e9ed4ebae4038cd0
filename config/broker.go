package config

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

const maxBrokerPartitions = 10_000

// BrokerTopic is a topic that the broker command creates.
type BrokerTopic struct {
	Name       string
	Partitions int
}

// Broker holds the settings of the broker command.
type Broker struct {
	Listen string
	Topics []BrokerTopic
	// DataDir is empty when records are kept in memory only.
	DataDir string
	Log     Log
}

var brokerPage = page{
	name:    "broker",
	summary: "Serve the Kafka protocol on this machine, for trying things. It is not for production.",
	usage:   "[--listen ADDR] [--topic NAME[:PARTITIONS]]... [--data-dir DIR]",
	example: `
streamopt broker --listen localhost:9092 --topic sensors:3`,
	first: []string{"listen", "topic", "data-dir"},
}

// ParseBroker reads the settings of the broker command.
func ParseBroker(args []string) (*Broker, error) {
	c := new(Broker)
	var topics []string
	p := newParser(brokerPage, &c.Log)
	p.group("Broker",
		text(&c.Listen, "listen", "ADDR", "127.0.0.1:9092", "the loopback address to serve on; port 0 picks a free one"),
		list(&topics, "topic", "NAME[:PARTITIONS]", "create this topic, with one partition by default; may be repeated"),
		text(&c.DataDir, "data-dir", "DIR", "", "keep records and offsets here across restarts; by default they live in memory"),
	)
	p.check(func() error { return c.parseTopics(topics) })
	return c, p.parse(args)
}

func (c *Broker) parseTopics(topics []string) error {
	for _, topic := range topics {
		name, count, counted := strings.Cut(topic, ":")
		if !counted {
			count = "1"
		}
		partitions, err := strconv.Atoi(count)
		if err != nil || partitions < 1 || partitions > maxBrokerPartitions {
			return fmt.Errorf("--topic %q: the partitions must be a whole number from 1 to %d", topic, maxBrokerPartitions)
		}
		if slices.ContainsFunc(c.Topics, func(t BrokerTopic) bool { return t.Name == name }) {
			return fmt.Errorf("--topic %q is given twice", name)
		}
		c.Topics = append(c.Topics, BrokerTopic{name, partitions})
	}
	return nil
}
