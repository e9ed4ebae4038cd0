package config

// Cluster holds what is needed to reach a Kafka cluster.
type Cluster struct {
	Brokers []string
}

func (c *Cluster) register(p *parser) {
	p.group("Kafka",
		list(&c.Brokers, "brokers", "HOST:PORT,...", "the Kafka brokers to contact first"),
	)
}
