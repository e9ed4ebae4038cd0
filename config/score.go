package config

import "errors"

// Score holds the settings of the score command.
type Score struct {
	Cluster Cluster
	Input   Input
	Log     Log

	// Iterates come from either the file Iterate or SinkTopic.
	Iterate   string
	SinkTopic string
	// Name chooses among the models and fleets there, and Key one model of a fleet for all samples.
	Name string
	Key  string

	// ScoreTopic is empty for standard output.
	ScoreTopic string
	// ResumeAs is empty when the consumer group's name is to be derived.
	ResumeAs string
}

var scorePage = page{
	name:    "score",
	summary: "Apply published iterates to samples: coordinates, residuals, anomalies and filled-in values.",
	usage:   "(--iterate FILE | --sink-topic NAME) (--input FILE | --topic NAME) [flags]",
	example: `
streamopt score --iterate model.jsonl --input today.csv
streamopt score --brokers localhost:9092 --sink-topic sensors-pca --topic sensors --score-topic sensors-scores`,
	first: []string{"iterate", "input", "brokers", "sink-topic", "topic", "score-topic"},
}

// ParseScore reads the settings of the score command.
func ParseScore(args []string) (*Score, error) {
	c := new(Score)
	p := newParser(scorePage, &c.Log)
	p.group("Iterates",
		text(&c.Iterate, "iterate", "FILE", "", "use the last iterate in this file"),
		text(&c.SinkTopic, "sink-topic", "NAME", "", "follow the newest iterate in this Kafka topic"),
		text(&c.Name, "name", "NAME", "", "the model or fleet to follow, if the topic holds several"),
		text(&c.Key, "key", "KEY", "", "score every sample against this key's model; --by gives each sample its own"),
	)
	p.group("Output (JSON lines on standard output unless a topic is given)",
		text(&c.ScoreTopic, "score-topic", "NAME", "", "write scores to this Kafka topic, which is created if missing"),
		text(&c.ResumeAs, "resume-as", "GROUP", "", "keep the place in --topic under this consumer group; by default streamopt-score.MODEL.SCORE_TOPIC"),
	)
	c.Input.register(p, &c.Cluster)
	c.Cluster.register(p)
	p.check(c.check)
	return c, p.parse(args)
}

func (c *Score) check() error {
	switch {
	case c.Iterate == "" && c.SinkTopic == "":
		return errors.New("say where the iterates are: --iterate FILE, or --brokers and --sink-topic")
	case c.Iterate != "" && c.SinkTopic != "":
		return errors.New("give --iterate or --sink-topic, not both")
	case c.SinkTopic+c.ScoreTopic != "" && len(c.Cluster.Brokers) == 0:
		return errors.New("--sink-topic and --score-topic need --brokers")
	case c.SinkTopic != "" && c.SinkTopic == c.Input.Topic:
		return errors.New("--topic holds the samples and --sink-topic the iterates, so they must differ")
	case c.ScoreTopic != "" && (c.ScoreTopic == c.Input.Topic || c.ScoreTopic == c.SinkTopic):
		return errors.New("--score-topic must differ from --topic and --sink-topic")
	case c.Key != "" && len(c.Input.By) > 0:
		return errors.New("give --by to score each sample against its own model, or --key to use one for all, not both")
	case c.ResumeAs != "" && c.Input.Topic == "":
		return errors.New("--resume-as needs --topic: a file is always scored from its start")
	}
	return nil
}
