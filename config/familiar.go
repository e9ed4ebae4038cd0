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
	"output-topic":      {"sink-topic"},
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

// misplaced explains, for each command, the options that people expect of it and that it has elsewhere or not at all.
var misplaced = map[string]map[string]string{
	"score": {
		"false-alarm-rate": "the limits are part of the iterate, so give it to the streamopt run or fit that makes the model",
		"output-topic":     "did you mean --score-topic?",
		"alarm-topic":      "alarms come from streamopt run",
		"alarm-output":     "alarms come from streamopt run",
		"score-output":     "scores go to standard output or --score-topic; it is streamopt run that has this option",
	},
}

// hint names the option that an unknown flag or key probably means.
func (p *parser) hint(prefix, typed string) string {
	spelled := strings.NewReplacer("_", "-", ".", "-").Replace(typed)
	if advice := misplaced[p.page.name][spelled]; advice != "" {
		return "; " + advice
	}
	for _, name := range familiar[spelled] {
		if p.options[name] != nil {
			typed = name
			break
		}
	}
	return didYouMean(prefix, typed, p.names())
}
