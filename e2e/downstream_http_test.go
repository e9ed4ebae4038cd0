package e2e

import (
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

// servedDaemon is a daemon with --http.
type servedDaemon struct {
	*process
	url string
}

func (l launch) serve(t *testing.T, flags ...string) servedDaemon {
	t.Helper()
	p := l.start(t, append([]string{"run", "--http", ":0", "--name", "plant", "--rank", "1", "--publish-interval", "50ms"}, flags...)...)
	address := regexp.MustCompile(`"url":"(http://127\.0\.0\.1:\d+)/?"`)
	p.await("the address in the log", func() bool { return address.MatchString(p.stderr.String()) })
	return servedDaemon{p, address.FindStringSubmatch(p.stderr.String())[1]}
}

func (d servedDaemon) awaitAnswer(path string, code int, phrase string) {
	d.t.Helper()
	d.await(path+" to answer with "+phrase, func() bool {
		response, err := http.Get(d.url + path)
		if err != nil {
			return false
		}
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		return err == nil && response.StatusCode == code && strings.Contains(string(body), phrase)
	})
}

func TestReadinessTellsOfASourceOutage(t *testing.T) {
	cluster := kafkatest.Restartable(t)
	samples := cluster.Topic(2)
	cluster.Produce(samples, 1, "[1,2]", "[2,5]", "[3]", "[4,7]")
	d := launch{}.serve(t, "--brokers", cluster.Brokers, "--topic", samples, "--dim", "2")
	d.awaitAnswer("/", 200, "<title>streamopt")
	d.awaitAnswer("/readyz", 200, "ready")
	d.awaitAnswer("/v1/iterate", 200, `"samples":3`)
	for _, metric := range []string{
		`samples_total{name="plant"} 3`, `refused_total{name="plant",reason="wrong_length"} 1`,
		`lag_records{name="plant",partition="1"} 0`, `partitions_owned{name="plant"} 2`,
	} {
		d.awaitAnswer("/metrics", 200, metric)
	}
	d.awaitAnswer("/debug/pprof/", 404, "")

	cluster.Stop()
	d.awaitAnswer("/readyz", 503, "source")
	d.awaitAnswer("/healthz", 200, "ok")
	cluster.Start()
	d.awaitAnswer("/readyz", 200, "ready")
	d.stop().expect(0)
}

func TestTheBatchLimitIsTheBufferInUse(t *testing.T) {
	t.Parallel()
	stdin, samples := io.Pipe()
	defer samples.Close()
	d := launch{stdin: stdin}.serve(t, "--input", "-", "--dim", "16384")
	d.awaitAnswer("/metrics", 200, `batch_size_limit{name="plant"} 1024`)
	if _, err := io.WriteString(samples, `{"indices":[0],"values":[1]}`+"\n"); err != nil {
		t.Fatal(err)
	}
	d.awaitAnswer("/metrics", 200, `batch_size_limit{name="plant"} 512`)
}

func TestReadinessTellsOfASinkOutage(t *testing.T) {
	t.Parallel()
	cluster := kafkatest.Fake(t)
	stdin, samples := io.Pipe()
	defer samples.Close()
	d := launch{stdin: stdin}.serve(t, "--input", "-", "--dim", "2", "--brokers", cluster.Brokers, "--sink-topic", "models", "--pprof")
	d.awaitAnswer("/readyz", 200, "ready")
	d.awaitAnswer("/debug/pprof/", 200, "goroutine")

	cluster.Stop()
	if _, err := io.WriteString(samples, "[1,2]\n[2,5]\n[4,7]\n"); err != nil {
		t.Fatal(err)
	}
	d.awaitAnswer("/readyz", 503, "sink")
}
