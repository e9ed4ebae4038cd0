package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

func repositoryFile(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join("..", path))
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func TestRealIteratesFollowTheSchemaAndTheManual(t *testing.T) {
	t.Parallel()
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat()
	schema, err := compiler.Compile("../docs/iterate.schema.json")
	if err != nil {
		t.Fatal(err)
	}
	manual := repositoryFile(t, "docs/reference/iterate.md")
	plant := writeFile(t, "plant.csv", plantCSV(1, 600, 0))
	for needed, flags := range map[string][]string{
		"components":         {"--input", plant, "--standardize"},
		"mean":               {"--input", writeFile(t, "one.json", "[1,2,3]\n"), "--memory", "none"},
		"explained_variance": {"--input", writeFile(t, "gaps.csv", plantCSV(1, 600, 0.2)), "--problem", "completion", "--rank", "2", "--memory", "100"},
		"rank":               {"--input", plant, "--rank", "auto", "--robust"},
		"name":               {"--input", writeFile(t, "fleet.csv", "id,kind,x,y\na,1,1,2\nb,1,3,5\na,1,2,2\n"), "--by", "id", "--rank", "85%"},
		"samples":            {"--input", writeFile(t, "kinds.csv", "kind,x,y\na,1,2\nb,3,5\na,2,2\n"), "--where", "kind=a"},
		"matrix":             {"--input", plant, "--problem", "karcher", "--covariance-window", "10", "--shrinkage", "0.1"},
	} {
		out := run(t, append([]string{"run", "--publish-samples", "150"}, flags...)...).expect(0)
		out.last()
		for line := range strings.Lines(out.stdout) {
			var message map[string]any
			if err := json.Unmarshal([]byte(line), &message); err != nil {
				t.Fatal(err)
			}
			if err := schema.Validate(message); err != nil {
				t.Fatalf("%v: %v", flags, err)
			}
			for field := range message {
				if schema.Properties[field] == nil || !strings.Contains(manual, "`"+field+"`") {
					t.Fatalf("the schema or the manual lacks %s", field)
				}
			}
			if delete(message, needed); schema.Validate(message) == nil {
				t.Fatalf("%v: the schema does not require %s", flags, needed)
			}
		}
	}
}

// publishPlant runs the daemon on sensors whose values are a + b·i, and
// returns its sink topic.
func publishPlant(t *testing.T, cluster *kafkatest.Cluster) string {
	t.Helper()
	models := cluster.Name("models")
	run(t, "run", "--input", writeFile(t, "plant.csv", plantCSV(1, 1000, 0)), "--rank", "2", "--standardize",
		"--brokers", cluster.Brokers, "--sink-topic", models, "--publish-samples", "400", "--publish-interval", "0").expect(0)
	return models
}

func TestPythonConsumerAgreesWithScore(t *testing.T) {
	t.Parallel()
	if !strings.Contains(repositoryFile(t, "docs/consuming.md"), repositoryFile(t, "examples/consumer.py")) {
		t.Error("the manual's Python differs from examples/consumer.py")
	}
	cluster := kafkatest.New(t)
	models := publishPlant(t, cluster)
	want := parseScores(t, run(t, "score", "--brokers", cluster.Brokers, "--sink-topic", models,
		"--input", writeFile(t, "sample.json", "[1,2,3,4,5,6]")).expect(0).stdout)[0]
	publishIterates(t, cluster, models, lineModel("plant", 1)) // stale, and of a size that would crash it
	newer := run(t, "watch", "--brokers", cluster.Brokers, "--sink-topic", models, "--count", "1").expect(0).last()
	newer.Sequence = 1000
	publishIterates(t, cluster, models, newer)

	python := startPythonConsumer(t, cluster, models, "1", "2", "3", "4", "5", "6")
	if got := python.await(1000); !floats.EqualApprox(got, want.Coordinates, 1e-13) {
		t.Errorf("Python printed\n%s\nand score gave %v", python.output.String(), want.Coordinates)
	}
}

type pythonConsumer struct {
	t       *testing.T
	cluster *kafkatest.Cluster
	output  lockedBuffer
}

// startPythonConsumer runs examples/consumer.py, or skips the rest of the test.
func startPythonConsumer(t *testing.T, cluster *kafkatest.Cluster, source string, sample ...string) *pythonConsumer {
	t.Helper()
	python := os.Getenv("PYTHON")
	if python == "" && os.Getenv("REQUIRE_TOOLS") == "" {
		t.Skip("set PYTHON to an interpreter that has numpy and confluent-kafka")
	}
	c := &pythonConsumer{t: t, cluster: cluster}
	command := exec.CommandContext(t.Context(), python, append([]string{"../examples/consumer.py", cluster.Brokers, source}, sample...)...)
	command.Stdout, command.Stderr = &c.output, os.Stderr
	noError(t, command.Start())
	t.Cleanup(func() { _ = command.Wait() })
	return c
}

// await returns the coordinates that the consumer prints for an iterate.
func (c *pythonConsumer) await(sequence uint64) []float64 {
	c.t.Helper()
	var line string
	c.cluster.Await(fmt.Sprint("the Python consumer's line for iterate ", sequence), func() (whole bool) {
		_, rest, _ := strings.Cut("\n"+c.output.String(), fmt.Sprintf("\n%d ", sequence))
		line, _, whole = strings.Cut(rest, "\n")
		return whole
	})
	return cells(c.t, strings.ReplaceAll(line, " ", ","))
}

func TestGoConsumerWorksFromAnotherModule(t *testing.T) {
	t.Parallel()
	root, err := filepath.Abs("..")
	if err != nil {
		t.Fatal(err)
	}
	const ours = "github.com/streamopt/streamopt"
	// The same requirements as ours, so that nothing has to be downloaded.
	requirements := strings.Replace(repositoryFile(t, "go.mod"), "module "+ours, "module example.com/consumer", 1)
	dir := t.TempDir()
	for name, content := range map[string]string{
		"go.mod":  fmt.Sprintf("%s\nrequire %s v0.0.0\nreplace %[2]s => %q\n", requirements, ours, root),
		"go.sum":  repositoryFile(t, "go.sum"),
		"main.go": repositoryFile(t, "examples/consumer/main.go"),
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	goTool := func(args ...string) string {
		command := exec.CommandContext(t.Context(), "go", args...)
		command.Dir = dir
		out, err := command.CombinedOutput()
		if err != nil {
			t.Fatalf("go %v: %v\n%s", args, err, out)
		}
		return string(out)
	}

	imports := goTool("list", "-deps", ours+"/iterate")
	for _, kafkaCode := range []string{"kafka", "franz-go", "\nnet\n"} {
		if strings.Contains(imports, kafkaCode) {
			t.Errorf("iterate imports %q:\n%s", kafkaCode, imports)
		}
	}
	cluster := kafkatest.New(t)
	out := goTool("run", ".", cluster.Brokers, publishPlant(t, cluster), "1", "2", "NaN", "4", "5", "6")
	if !strings.Contains(out, "iterate 3: anomaly false") || !strings.Contains(out, "filled [1.0 2.0 3.0 4.0 5.0 6.0]") {
		t.Errorf("the consumer printed %q", out)
	}
}
