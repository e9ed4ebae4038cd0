package config

import "strings"

// familiar maps what Kafka's tools and scikit-learn call a setting to our names
// for it, best first. They are hints and not aliases, so a setting has one name.
var familiar = map[string][]string{
	"bootstrap-server":  {"brokers"},
	"bootstrap-servers": {"brokers"},
	"broker-list":       {"brokers"},
	"command-config":    {"kafka-config"},
	"consumer-config":   {"kafka-config"},
	"producer-config":   {"kafka-config"},
	"from-beginning":    {"start"},
	"auto-offset-reset": {"start"},
	"group-id":          {"group", "resume-as"},
	"input-topic":       {"topic"},
	"source-topic":      {"topic"},
	"output-topic":      {"score-topic", "sink-topic"},
	"topic":             {"sink-topic"},
	"n-components":      {"rank"},
	"components":        {"rank"},
	"k":                 {"rank"},
	"scale":             {"standardize"},
	"normalize":         {"standardize"},
	"half-life":         {"memory"},
	"forgetting-factor": {"memory"},
	"learning-rate":     {"step"},
	"random-state":      {"seed"},
}

// hint names the option that an unknown flag or key probably means.
func (p *parser) hint(prefix, typed string) string {
	for _, name := range familiar[strings.NewReplacer("_", "-", ".", "-").Replace(typed)] {
		if p.options[name] != nil {
			typed = name
			break
		}
	}
	return didYouMean(prefix, typed, p.names())
}
