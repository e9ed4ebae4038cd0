package config

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"
)

// withYAML moves to a new directory that holds content as run.yaml.
func withYAML(t *testing.T, content string) {
	t.Helper()
	t.Chdir(t.TempDir())
	if err := os.WriteFile("run.yaml", []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
}

func wantUsageError(t *testing.T, args, want string) {
	t.Helper()
	_, err := ParseRun(strings.Fields(args))
	if _, ok := errors.AsType[*UsageError](err); !ok || !strings.Contains(err.Error(), want) {
		t.Errorf("%s: got %v, want a usage error with %q", args, err, want)
	}
}

func TestAFlagBeatsTheEnvironmentWhichBeatsTheFile(t *testing.T) {
	withYAML(t, "topic: t\nrank: 1\nseed: 18446744073709551615\nbuffer: 100\ncenter: no\nbrokers: [a:1, b:2]\nname: filed\n")
	t.Setenv("STREAMOPT_CONFIG", "run.yaml")
	t.Setenv("STREAMOPT_RANK", "2")
	t.Setenv("STREAMOPT_BUFFER", "2e3")
	t.Setenv("STREAMOPT_NAME", "")
	t.Setenv("STREAMOPT_SERVICE_PORT", "80") // Kubernetes defines such variables
	c, err := ParseRun([]string{"--rank=3"})
	if err != nil {
		t.Fatal(err)
	}
	if m := c.Model; m.Rank != 3 || m.Buffer != 2000 || m.Seed != math.MaxUint64 || m.Center ||
		c.Name != "filed" || c.PublishInterval != 5*time.Second || !slices.Equal(c.Cluster.Brokers, []string{"a:1", "b:2"}) {
		t.Errorf("got %+v", c)
	}

	c, err = ParseRun([]string{"--brokers", "c:3, d:4", "--brokers", "e:5"})
	if err != nil || !slices.Equal(c.Cluster.Brokers, []string{"c:3", "d:4", "e:5"}) {
		t.Errorf("a list on the command line must replace the file's: got %v, %v", c.Cluster.Brokers, err)
	}
}

func TestWrongFlagsAreExplained(t *testing.T) {
	for args, want := range map[string]string{
		"":                                       "--input",
		"--topic t":                              "--topic needs --brokers",
		"data.csv":                               "put --input before it",
		"--input":                                "--input needs a value",
		"--input --rank 3":                       "--input needs a value",
		"-rank 3":                                "unknown flag -rank; did you mean --rank?",
		"--bootstrap-server a:1":                 "did you mean --brokers?",
		"--n_components 3":                       "did you mean --rank?",
		"--output-topic s":                       "did you mean --sink-topic?",
		"--no-center":                            "did you mean --center=false?",
		"--input - --center false":               "--center=false",
		"--center=maybe":                         "neither true nor false",
		"--rank 0":                               `--rank: "0" is not a whole number from 1 to 1024`,
		"--rank 2.5":                             "not a whole number",
		"--rank NaN":                             "not a whole number",
		"--seed -1":                              "not a whole number",
		"--step NaN":                             "not a number",
		"--step Inf":                             "not a number",
		"--publish-interval 5":                   "with its unit",
		"--algorithm aba-svgr":                   "did you mean aba-svrg?",
		"--algorithm cg":                         "not one of",
		"--memory 0":                             "half-life",
		"--input - --min-batch 9 --buffer 8":     "larger than --buffer",
		"--input - --shrinkage 0.1":              "only to --problem karcher",
		"--input - --sink-topic s":               "--sink-topic needs --brokers",
		"--input - --pprof":                      "--pprof needs --http",
		"--brokers a:1 --topic t --sink-topic t": "its own iterates",
	} {
		wantUsageError(t, args, want)
	}
	t.Setenv("STREAMOPT_MIN_BATCH", "many")
	wantUsageError(t, "--input -", `STREAMOPT_MIN_BATCH: "many"`)
}

func TestWrongFilesAreExplained(t *testing.T) {
	for content, want := range map[string]string{
		"rank: 2\nsink_topic: s\n":   `run.yaml:2: unknown key "sink_topic"; did you mean sink-topic?`,
		"bootstrap.servers: a:1\n":   "did you mean brokers?",
		"rank: 2\nrank: 3\n":         "already set on line 1",
		"\nrank: five\n":             `run.yaml:2: rank: "five"`,
		"rank: [1, 2]\n":             "takes a plain value",
		"brokers: &a [*a]\n":         "takes a plain value",
		"rank:\n":                    "has no value",
		"config: other.yaml\n":       "cannot include",
		"- rank\n":                   "flag-name: value",
		"rank: 2\n---\nrank: 3\n":    "more than one",
		"rank: \"2\n":                "run.yaml: yaml:",
		strings.Repeat("#\n", 1<<20): "limit of 1 MiB",
	} {
		withYAML(t, content)
		wantUsageError(t, "--input - --config run.yaml", want)
	}
	wantUsageError(t, "--input - --config absent.yaml", "absent.yaml")
}

func TestAFileWithoutSettingsIsAccepted(t *testing.T) {
	for _, content := range []string{"", "# nothing yet\n", "---\n"} {
		withYAML(t, content)
		if _, err := ParseRun([]string{"--input", "-", "--config", "run.yaml"}); err != nil {
			t.Errorf("%q: %v", content, err)
		}
	}
}

func TestASecretIsNeverShown(t *testing.T) {
	var c struct {
		Log   Log
		Token Secret
	}
	parse := func(args ...string) error {
		p := newParser(page{}, &c.Log)
		p.group("", secret(&c.Token, "token", ""))
		return p.parse(args)
	}
	refusal := parse("--token", "hunter2")
	if refusal == nil {
		t.Fatal("a secret was accepted on the command line")
	}
	t.Setenv("STREAMOPT_TOKEN", "hunter2")
	if err := parse(); err != nil || c.Token != "hunter2" {
		t.Fatalf("the environment's secret was not read: %v", err)
	}
	marshaled, err := json.Marshal(c)
	if shown := fmt.Sprintf("%v %+v %#v %s %v", refusal, c, c, marshaled, err); strings.Contains(shown, "hunter2") {
		t.Error(shown)
	}
}

func TestHelpLeadsWithWhatMattersAndFitsItsWidth(t *testing.T) {
	_, err := ParseRun([]string{"--rank", "0", "-h"})
	help, ok := errors.AsType[*HelpError](err)
	if !ok {
		t.Fatalf("got %v", err)
	}
	rest := help.Text
	for _, part := range []string{"Example:", "\n  --brokers", "\n  --rank", "\nModel:", "\n  --alpha1", "\n  --config"} {
		if _, rest, ok = strings.Cut(rest, part); !ok {
			t.Fatalf("%q is missing or out of order in\n%s", part, help.Text)
		}
	}
	for line := range strings.SplitSeq(help.Text, "\n") {
		if utf8.RuneCountInString(line) > helpWidth {
			t.Errorf("too long: %s", line)
		}
	}
}
