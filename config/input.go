package config

import "errors"

// Start says where a new model begins reading a topic.
type Start string

// The values of --start.
const (
	Earliest Start = "earliest"
	Latest   Start = "latest"
)

// Input says where samples come from and how to decode them.
type Input struct {
	// File is a path, or "-" for standard input.
	File string

	Topic     string
	Start     Start
	StopAtEnd bool
}

// registerFile adds --input and the flags that control decoding.
func (in *Input) registerFile(p *parser) {
	p.group("Input",
		text(&in.File, "input", "FILE", "", "read samples from this file, or - for standard input"),
	)
}

// register adds the flags of a command that reads either a file or a topic.
func (in *Input) register(p *parser, cluster *Cluster) {
	in.registerFile(p)
	p.group("Input",
		text(&in.Topic, "topic", "NAME", "", "read samples from this Kafka topic"),
		choice(&in.Start, "start", Earliest, "where to begin in the topic when there is nothing to resume", Earliest, Latest),
		boolean(&in.StopAtEnd, "stop-at-end", false, "exit at the end offsets seen at start"),
	)
	p.check(func() error {
		switch {
		case in.File == "" && in.Topic == "":
			return errors.New("say where the samples are: --brokers and --topic, or --input FILE")
		case in.File != "" && in.Topic != "":
			return errors.New("give --topic or --input, not both")
		case in.Topic != "" && len(cluster.Brokers) == 0:
			return errors.New("--topic needs --brokers")
		}
		return nil
	})
}
