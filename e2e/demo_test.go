package e2e

import (
	"bytes"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/streamopt/streamopt/iterate"
)

func TestDemoTracksItsStreamServesItsPageAndLeavesNothing(t *testing.T) {
	t.Parallel()
	temporary := t.TempDir()
	p := launch{env: []string{"TMPDIR=" + temporary}}.start(t, "demo")
	smallError := regexp.MustCompile(`still +\d+ +0\.0\d+ `)
	p.await("an error under 0.1", func() bool { return smallError.MatchString(p.stdout.String()) })

	response, err := http.Get(regexp.MustCompile(`http://127\.0\.0\.1:\d+`).FindString(p.stdout.String()) + "/v1/iterate")
	noError(t, err)
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		t.Errorf("the dashboard answered %s", response.Status)
	}

	p.stop().expect(0)
	if left, err := os.ReadDir(temporary); err != nil || len(left) > 0 {
		t.Errorf("left behind: %v, %v", left, err)
	}
}

func TestDemoEndsAfterItsDuration(t *testing.T) {
	t.Parallel()
	run(t, "demo", "--duration", "300ms", "--http", "").expect(0, `"stopped"`)
	run(t, "demo", "--dim", "6", "--rank", "4").expect(2, "--dim 8")
}

func TestDemoRaisesAnAlarmAndBlamesTheSensorThatFails(t *testing.T) {
	t.Parallel()
	p := start(t, "demo", "--rate", "100", "--dim", "12", "--rank", "2")
	p.awaitLog(`"name":"demo/pump-4","sensors":["sensor_09"`)
	response, err := http.Get(regexp.MustCompile(`http://127\.0\.0\.1:\d+`).FindString(p.stdout.String()) + "/page/state.json?key=pump-4")
	noError(t, err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	noError(t, err)
	if !bytes.Contains(page, []byte(`"sensors":[{"name":"sensor_09"`)) || !strings.Contains(p.stop().expect(0).stdout, "sensor_09 of pump-4 fails") {
		t.Errorf("the demo printed\n%s\nand its page is sent %s", p.stdout.String(), page)
	}
}

func TestDemoRecordsOneMachineUnlessToldOtherwise(t *testing.T) {
	t.Parallel()
	output := filepath.Join(t.TempDir(), "iterates.jsonl")
	p := start(t, "demo", "--http", "", "--output", output, "--trace", output+".trace")
	p.await("a row", func() bool { return strings.Contains(p.stdout.String(), "still") })
	p.stop().expect(0)
	if models, err := iterate.ReadModels(output); err != nil || len(models) != 1 || models[0].Name != "demo" {
		t.Errorf("%d models: %v", len(models), err)
	}
	run(t, "demo", "--machines", "2", "--trace", output).expect(2, "--machines 1")
}
