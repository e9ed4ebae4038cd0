package config

import "errors"

// Encoding names the form of the records that produce writes.
type Encoding string

// The values of --encoding.
const (
	EncodeJSON      Encoding = "json"
	EncodeJSONArray Encoding = "json-array"
	EncodeCSV       Encoding = "csv"
	EncodeFloat32   Encoding = "float32"
	EncodeFloat64   Encoding = "float64"
)

// Produce holds the settings of the produce command.
type Produce struct {
	Cluster Cluster
	Input   Input
	Log     Log
	// Matrices keeps a nested square array together as one sample.
	Matrices bool

	Topic      string
	Partitions int
	// Key is empty when records are dealt round the partitions.
	Key      string
	Encoding Encoding
	// Rate is in samples a second; zero is unlimited.
	Rate float64
}

var producePage = page{
	name:    "produce",
	summary: "Replay a file into a topic, one record for each sample.",
	usage:   "--brokers HOST:PORT --topic NAME --input FILE [flags]",
	example: `
streamopt produce --brokers localhost:9092 --topic sensors --input readings.csv --rate 100`,
	first: []string{"brokers", "topic", "input", "rate", "encoding"},
}

// ParseProduce reads the settings of the produce command.
func ParseProduce(args []string) (*Produce, error) {
	c := new(Produce)
	p := newParser(producePage, &c.Log)
	p.operand = "input"
	p.group("Output",
		text(&c.Topic, "topic", "NAME", "", "write to this topic, which is created if missing"),
		integer(&c.Partitions, "partitions", 1, 1, maxBrokerPartitions, "the partitions of the topic, if it has to be created"),
		text(&c.Key, "key", "TEXT", "", "give every record this key, which keeps them in order in one partition; by default they are dealt round"),
		choice(&c.Encoding, "encoding", EncodeJSON, "the form of the records; only json keeps column names and sparse samples as they are",
			EncodeJSON, EncodeJSONArray, EncodeCSV, EncodeFloat32, EncodeFloat64),
		number(&c.Rate, "rate", 0, 0, 1e9, "samples a second; 0 is as fast as possible"),
	)
	c.Input.registerFile(p)
	p.group("Features", boolean(&c.Matrices, "matrices", false, "a nested JSON array is one matrix, for --problem karcher, and not a list of samples"))
	c.Cluster.register(p)
	p.check(func() error {
		switch {
		case c.Input.File == "":
			return errors.New("say what to replay: --input FILE, or - for standard input")
		case c.Topic == "" || len(c.Cluster.Brokers) == 0:
			return errors.New("say where to write: --brokers and --topic")
		}
		return nil
	})
	return c, p.parse(args)
}
