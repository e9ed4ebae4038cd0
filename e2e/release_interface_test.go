package e2e

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"math"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

func TestEveryReleasedFlagIsKept(t *testing.T) {
	t.Parallel()
	pages, err := os.ReadDir("testdata/release-1/help")
	noError(t, err)
	seen := 0
	for _, page := range pages {
		command := strings.TrimSuffix(page.Name(), ".txt")
		// -h is the release's only shorthand.
		present := flagsInHelp(run(t, command, "-h").expect(0).stdout)
		for name, released := range flagsInHelp(string(fixture(t, "release-1/help/"+page.Name()))) {
			seen++
			if kept, found := present[name]; !found {
				t.Errorf("%s has lost %s", command, name)
			} else if kept.kind != released.kind || kept.fallback != released.fallback || !accepts(kept.limits, released.limits) {
				t.Errorf("%s %s is %+v, and was released as %+v", command, name, kept, released)
			}
		}
	}
	if seen != 285 {
		t.Errorf("found %d flags in the release's help", seen)
	}
}

// A documentedFlag is what a help page says of a flag, or of a secret's variable.
type documentedFlag struct{ kind, limits, fallback string }

var (
	helpEntry   = regexp.MustCompile(`(?m)^  (--[a-z0-9-]+|STREAMOPT_[A-Z_]+)(?: (\S+))?(.*(?:\n {30}.*)*)`)
	helpNotes   = regexp.MustCompile(`\[([^\[]*)\]$`)
	kindOfValue = map[string]string{"": "switch", "N": "integer", "X": "number", "TIME": "duration"}
)

func flagsInHelp(page string) map[string]documentedFlag {
	flags := map[string]documentedFlag{}
	for _, entry := range helpEntry.FindAllStringSubmatch(page, -1) {
		f := documentedFlag{kind: cmp.Or(kindOfValue[entry[2]], "text")}
		if notes := helpNotes.FindStringSubmatch(strings.Join(strings.Fields(entry[3]), " ")); notes != nil {
			limits, fallback, _ := strings.Cut(notes[1], "default ")
			f.limits, f.fallback = strings.TrimSuffix(limits, "; "), fallback
		}
		flags[entry[1]] = f
	}
	return flags
}

// accepts reports whether limits, as help words them, admit every value that the released ones did.
func accepts(limits, released string) bool {
	if limits == released || limits == "" {
		return true
	}
	if choices, isChoice := strings.CutPrefix(released, "one of "); isChoice {
		kept := strings.Split(strings.TrimPrefix(limits, "one of "), ", ")
		return !slices.ContainsFunc(strings.Split(choices, ", "), func(choice string) bool { return !slices.Contains(kept, choice) })
	}
	least, most := bounds(limits)
	releasedLeast, releasedMost := bounds(released)
	return least <= releasedLeast && most >= releasedMost
}

// bounds reads "1 to 5" or "1 or more". Other wordings give NaN, which fails every comparison.
func bounds(limits string) (least, most float64) {
	parse := func(text string) float64 {
		if number, err := strconv.ParseFloat(text, 64); err == nil {
			return number
		}
		if duration, err := time.ParseDuration(text); err == nil {
			return duration.Seconds()
		}
		return math.NaN()
	}
	from, to, _ := strings.Cut(strings.Replace(limits, " or more", " to +Inf", 1), " to ")
	return parse(from), parse(to)
}

func TestEveryReleasedIterateFieldIsKept(t *testing.T) {
	t.Parallel()
	for _, c := range jsonFixture[[]releasedCheckpoint](t, "release-1/checkpoints.json") {
		// Between them, these have every field, and half_life as both null and a number.
		if !slices.Contains([]string{"pca-all", "completion-sparse", "karcher-window-mid-epoch"}, c.Name) {
			continue
		}
		input := writeFile(t, c.Stream, asText(readStream(t, c.Stream).rows))
		line := run(t, append([]string{"run", "--input", input, "--publish-interval", "0"}, strings.Fields(c.Flags)...)...).expect(0).stdout
		expectAllKept(t, c.Name, jsonFields(t, []byte(line)), jsonFields(t, fixture(t, "release-1/checkpoints/"+c.Name+".continued.json.gz")))
	}
}

// jsonFields lists the path and JSON type of every value in a document.
func jsonFields(t *testing.T, document []byte) []string {
	t.Helper()
	var root any
	noError(t, json.Unmarshal(document, &root))
	fields := map[string]bool{}
	var walk func(path string, value any)
	walk = func(path string, value any) {
		fields[fmt.Sprintf("%s (%T)", path, value)] = true
		switch value := value.(type) {
		case map[string]any:
			for key, member := range value {
				walk(path+"."+key, member)
			}
		case []any:
			for _, element := range value {
				walk(path+"[]", element)
			}
		}
	}
	walk("", root)
	return slices.Sorted(maps.Keys(fields))
}

func TestEveryReleasedRouteAndMetricIsKept(t *testing.T) {
	t.Parallel()
	cluster := kafkatest.Fake(t)
	samples := cluster.Topic(1)
	cluster.Produce(samples, 0, readStream(t, "narrow.csv").rows...)
	d := launch{}.serve(t, "--brokers", cluster.Brokers, "--topic", samples, "--pprof")
	d.awaitAnswer("/v1/iterate", 200, `"samples":900`)
	d.awaitAnswer("/v1/iterate", 200, `"offsets":{"0":901}`)
	for path, phrase := range map[string]string{
		"/": "<title>streamopt", "/healthz": "ok\n", "/readyz": "ready\n", "/metrics": "go_goroutines",
		"/debug/pprof/": "goroutine", "/debug/pprof/heap?debug=1": "heap profile",
		"/debug/pprof/profile?seconds=1": "", "/debug/pprof/trace?seconds=0.01": "",
	} {
		d.awaitAnswer(path, 200, phrase)
	}
	d.awaitAnswer("/metrics", 200, "streamopt_lag_records")
	expectAllKept(t, "/metrics", metricSeries(fetch(t, d.url+"/metrics")), metricSeries(string(fixture(t, "release-1/metrics.txt"))))
}

func fetch(t *testing.T, url string) string {
	t.Helper()
	response, err := http.Get(url)
	noError(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	noError(t, err)
	return string(body)
}

var versionLabel = regexp.MustCompile(`version="[^"]*"`)

// metricSeries lists a scrape's declarations of type, and its series with their labels.
func metricSeries(scrape string) (series []string) {
	for line := range strings.Lines(versionLabel.ReplaceAllString(scrape, "version")) {
		if !strings.HasPrefix(line, "#") {
			line = line[:strings.LastIndexByte(line, ' ')]
		}
		series = append(series, strings.TrimSpace(line))
	}
	return series
}

func expectAllKept(t *testing.T, where string, present, released []string) {
	t.Helper()
	for _, item := range released {
		if !slices.Contains(present, item) {
			t.Errorf("%s has lost %s", where, item)
		}
	}
}
