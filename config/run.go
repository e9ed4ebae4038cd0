package config

import (
	"cmp"
	"errors"
	"math"
	"path/filepath"
	"strings"
	"time"
	"unicode/utf8"
)

// BadRecordPolicy says what happens to a record that cannot be used.
type BadRecordPolicy string

// The values of --on-bad-record.
const (
	SkipBadRecords  BadRecordPolicy = "skip"
	FailOnBadRecord BadRecordPolicy = "fail"
)

// Run holds the settings of the run command.
type Run struct {
	Cluster Cluster
	Input   Input
	Model   Model
	Log     Log

	// Name is the model's name and the key of the sink's records.
	Name string
	// Init is a file whose last iterate starts a new model.
	Init string

	SinkTopic       string
	Output          string
	PublishInterval time.Duration
	PublishSamples  uint64
	Trace           string

	// CheckpointDir is empty when none was given. CheckpointTopic replaces it,
	// and is always set in a Group.
	CheckpointDir   string
	CheckpointTopic string
	OnBadRecord     BadRecordPolicy
	DeadLetterTopic string

	// Group names the consumer group whose instances share the topic.
	Group          string
	SessionTimeout time.Duration

	// These apply with Input.By. Zero means the default, or for ForgetAfter never.
	MaxKeys, ResidentKeys int
	ForgetAfter           time.Duration

	Alarms Alarms
	HTTP   HTTP
}

const maxNameBytes = 255

var runPage = page{
	name:    "run",
	summary: "Track the principal components of a stream: samples in, checkpoints and iterates out.",
	usage:   "(--brokers HOST:PORT --topic NAME | --input FILE) [flags]",
	example: `
streamopt run --brokers localhost:9092 --topic sensors --sink-topic sensors-pca --rank 5
streamopt run --input readings.csv --standardize --rank 3`,
	first: []string{"brokers", "topic", "input", "sink-topic", "rank", "standardize", "http"},
}

// ParseRun reads the settings of the run command.
func ParseRun(args []string) (*Run, error) {
	c := new(Run)
	p := newParser(runPage, &c.Log)
	p.group("Model") // heads the page
	c.registerOutput(p)
	c.registerRecovery(p)
	c.Input.register(p, &c.Cluster)
	c.Model.register(p)
	c.Model.registerStream(p)
	p.group("Model", text(&c.Init, "init", "FILE", "", "start a new model from the last iterate in this file, as fit writes it"))
	c.registerFleet(p)
	c.Cluster.register(p)
	c.registerGroup(p)
	c.registerAlarms(p) // after the group, which may name the checkpoint topic
	c.HTTP.register(p, "")
	p.check(c.checkTopics)
	p.check(c.chooseName)
	return c, p.parse(args)
}

func (c *Run) registerOutput(p *parser) {
	p.group("Output (JSON lines on standard output unless a topic or a file is given)",
		text(&c.SinkTopic, "sink-topic", "NAME", "", "publish iterates to this Kafka topic, which is created if missing"),
		text(&c.Output, "output", "FILE", "", "append iterates to this file"),
		text(&c.Name, "name", "NAME", "", "the model's name and the key of its records; by default the topic's or file's name"),
		duration(&c.PublishInterval, "publish-interval", 5*time.Second, 0, 24*time.Hour, "save and publish this often, if anything changed; 0 turns it off"),
		integer(&c.PublishSamples, "publish-samples", 0, 0, math.MaxInt64, "also save and publish at every multiple of N accepted samples; 0 turns it off"),
		text(&c.Trace, "trace", "FILE", "", "write a JSON line per epoch of the optimiser to this file"),
	)
}

func (c *Run) registerRecovery(p *parser) {
	p.group("Checkpoints and bad records",
		text(&c.CheckpointDir, "checkpoint-dir", "DIR", "", "resume from and save to this directory; for a topic, by default streamopt/NAME in the user's state directory"),
		text(&c.CheckpointTopic, "checkpoint-topic", "NAME", "", "keep checkpoints in this compacted Kafka topic, which is created if missing; for a group, by default GROUP-checkpoints"),
		choice(&c.OnBadRecord, "on-bad-record", SkipBadRecords, "count a record that cannot be used and go on, or stop before it", SkipBadRecords, FailOnBadRecord),
		text(&c.DeadLetterTopic, "dead-letter-topic", "NAME", "", "keep skipped records in this Kafka topic, with the reason in a header"),
	)
}

func (c *Run) checkTopics() error {
	switch {
	case c.SinkTopic != "" && len(c.Cluster.Brokers) == 0:
		return errors.New("--sink-topic needs --brokers")
	case c.DeadLetterTopic != "" && len(c.Cluster.Brokers) == 0:
		return errors.New("--dead-letter-topic needs --brokers")
	case c.SinkTopic != "" && c.SinkTopic == c.Input.Topic:
		return errors.New("--sink-topic must differ from --topic, or the model would read its own iterates")
	case c.DeadLetterTopic != "" && (c.DeadLetterTopic == c.Input.Topic || c.DeadLetterTopic == c.SinkTopic):
		return errors.New("--dead-letter-topic must differ from --topic and --sink-topic")
	case c.DeadLetterTopic != "" && c.OnBadRecord == FailOnBadRecord:
		return errors.New("--dead-letter-topic keeps skipped records, but --on-bad-record fail skips none")
	}
	return nil
}

func (c *Run) chooseName() error {
	c.Name = cmp.Or(c.Name, c.Input.defaultName())
	return checkName(c.Name)
}

func checkName(name string) error {
	if len(name) > maxNameBytes || !utf8.ValidString(name) {
		return errors.New("--name must be at most 255 bytes of UTF-8")
	}
	return nil
}

// defaultName names a model after its source.
func (in *Input) defaultName() string {
	switch {
	case in.Topic != "":
		return in.Topic
	case in.File == "-":
		return "stdin"
	default:
		return stem(in.File)
	}
}

// stem is a file's name without its directory and extensions.
func stem(path string) string {
	base := strings.ToValidUTF8(filepath.Base(path), "?")
	name := strings.TrimSuffix(base, ".gz")
	if name = strings.TrimSuffix(name, filepath.Ext(name)); name == "" {
		return base
	}
	return name
}
