package e2e

import (
	"net/http"
	"os"
	"regexp"
	"testing"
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
