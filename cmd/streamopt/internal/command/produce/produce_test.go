package produce_test

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/command/produce"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

func send(t *testing.T, c *kafkatest.Cluster, content string, flags ...string) (topic string, err error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "samples")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	topic = c.Name("replay")
	settings, err := config.ParseProduce(append([]string{path, "--topic", topic, "--brokers", strings.Join(c.Config().Brokers, ",")}, flags...))
	if err != nil {
		t.Fatal(err)
	}
	return topic, produce.Run(t.Context(), settings, zap.NewNop())
}

// readBack spells out the features and the samples that a topic gives.
func readBack(t *testing.T, c *kafkatest.Cluster, topic string, format ingest.Format) (text string) {
	t.Helper()
	source, err := ingest.OpenKafka(t.Context(), c.Config(), ingest.Topic{Name: topic, StopAtEnd: true}, ingest.Options{Format: format}, ingest.State{})
	if err != nil {
		t.Fatal(err)
	}
	defer source.Close()
	for {
		block, err := source.Next(t.Context())
		if errors.Is(err, io.EOF) {
			return fmt.Sprint(source.Schema().Dim, source.Schema().Features, text)
		}
		if err != nil {
			t.Fatal(err)
		}
		for _, item := range block.Items {
			if item.Indices != nil {
				text += fmt.Sprint(item.Indices)
			}
			text += fmt.Sprint(item.Values)
		}
	}
}

func TestSamplesSurviveEveryEncoding(t *testing.T) {
	t.Parallel()
	const (
		table  = "time;\"flow \"\"A\"\"\";<b>;late\n08:00;0,5;;-200\n08:01;1\n08:02;-2;1e3;-200\n"
		dense  = "[0.5 NaN NaN][-2 1000 NaN]"
		libsvm = "1 2:0.1\n-1\n1 1:3 4:5\n"
	)
	c := kafkatest.New(t)
	for _, test := range []struct {
		content, encoding string
		format            ingest.Format
		want              string
	}{
		{table, "json", "", `3 [flow "A" <b> late]` + dense},
		{table, "json-array", "", "3 []" + dense},
		{table, "csv", "", "3 []" + dense},
		{table, "float32", ingest.Float32, "3 []" + dense},
		{table, "float64", ingest.Float64, "3 []" + dense},
		{libsvm, "json", "", "4 [][1][0.1][][][0 3][3 5]"},
		{libsvm, "csv", "", "4 [][0 0.1 0 0][0 0 0 0][3 0 0 5]"},
		{"1,1e300\n1,2\n", "float32", ingest.Float32, "2 [][1 2]"},
	} {
		topic, err := send(t, c, test.content, "--encoding", test.encoding, "--missing", "-200")
		if err != nil {
			t.Fatal(err)
		}
		if got := readBack(t, c, topic, test.format); got != test.want {
			t.Errorf("%s: got %s, want %s", test.encoding, got, test.want)
		}
	}
}

func TestRecordsAreDealtRoundUnlessKeyed(t *testing.T) {
	t.Parallel()
	c := kafkatest.New(t)
	for key, want := range map[string]int{"": 3, "pump": 1} {
		topic, err := send(t, c, strings.Repeat("1,2\n", 30), "--partitions", "3", "--key", key)
		if err != nil {
			t.Fatal(err)
		}
		counts := map[int32]int{}
		for _, record := range c.Read(topic) {
			counts[record.Partition]++
		}
		for _, n := range counts {
			if n != 30/want {
				t.Errorf("key %q: the partitions hold %v", key, counts)
			}
		}
		if len(counts) != want {
			t.Errorf("key %q: the partitions hold %v", key, counts)
		}
	}
}

func TestRateHoldsSamplesBack(t *testing.T) {
	t.Parallel()
	c := kafkatest.New(t)
	began := time.Now()
	topic, err := send(t, c, strings.Repeat("1,2\n", 21), "--rate", "40")
	if took := time.Since(began); err != nil || took < 490*time.Millisecond || len(c.Read(topic)) != 21 {
		t.Errorf("21 samples at 40 a second took %v, error %v", took, err)
	}
}

func TestAnUnusableFileCreatesNoTopic(t *testing.T) {
	t.Parallel()
	c := kafkatest.New(t)
	topic, err := send(t, c, "no numbers here\n")
	if err == nil || !strings.Contains(err.Error(), "no usable sample") || c.Partitions(topic) != 0 {
		t.Errorf("error %v, %d partitions", err, c.Partitions(topic))
	}
}
