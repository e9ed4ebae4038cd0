package suggest_test

import (
	"strings"
	"testing"

	"github.com/streamopt/streamopt/internal/suggest"
)

func TestNearest(t *testing.T) {
	names := []string{"rank", "brokers", "checkpoint-dir", "topic", "sink-topic"}
	for typed, want := range map[string]string{
		"rnak":                   "rank",
		"broker":                 "brokers",
		"TOPIC":                  "topic",
		"checkpoint":             "checkpoint-dir",
		"sink_topic":             "sink-topic",
		"verbose":                "",
		"r":                      "",
		"":                       "",
		strings.Repeat("a", 1e6): "",
	} {
		if got, ok := suggest.Nearest(typed, names); got != want || ok != (want != "") {
			t.Errorf("Nearest(%.20q) = %q, %v; want %q", typed, got, ok, want)
		}
	}
}
