// Package e2e tests the built binary from outside, as its users run it.
package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/streamopt/streamopt/iterate"
)

// patience bounds every wait. It is generous because it only matters when a
// test fails.
const patience = 90 * time.Second

// binary is the path of the program under test.
var binary string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "streamopt-e2e-")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	binary = filepath.Join(dir, "streamopt")
	status := 1
	if out, err := exec.Command("go", "build", "-o", binary, "../cmd/streamopt").CombinedOutput(); err != nil {
		fmt.Fprintf(os.Stderr, "building streamopt: %v\n%s", err, out)
	} else {
		status = m.Run()
	}
	_ = os.RemoveAll(dir)
	os.Exit(status)
}

// touchSources makes the test cache depend on the binary's sources. The cache
// sees only what a test imports or opens, so it would replay a stale pass.
var touchSources = sync.OnceValue(func() error {
	return filepath.WalkDir("..", func(path string, entry os.DirEntry, err error) error {
		if err == nil && entry.IsDir() && path != ".." && strings.HasPrefix(entry.Name(), ".") {
			return filepath.SkipDir
		}
		return err
	})
})

// A launch holds the surroundings of a process. The zero value is a fresh
// working and state directory, no input and no STREAMOPT_ variables.
type launch struct {
	env   []string
	stdin io.Reader
	dir   string
}

// A process is a running streamopt. It is killed when its test ends.
type process struct {
	t              *testing.T
	cmd            *exec.Cmd
	stdout, stderr lockedBuffer
	exited         chan struct{}
}

// A result is what a process left behind. Its status is -1 after a kill.
type result struct {
	t              *testing.T
	status         int
	stdout, stderr string
}

// start runs streamopt in the background.
func start(t *testing.T, args ...string) *process {
	t.Helper()
	return launch{}.start(t, args...)
}

// run runs streamopt to its end.
func run(t *testing.T, args ...string) result {
	t.Helper()
	return start(t, args...).wait()
}

func (l launch) start(t *testing.T, args ...string) *process {
	t.Helper()
	if err := touchSources(); err != nil {
		t.Fatal(err)
	}
	p := &process{t: t, cmd: exec.Command(binary, args...), exited: make(chan struct{})}
	inherited := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "STREAMOPT_") })
	p.cmd.Env = slices.Concat(inherited, []string{"XDG_STATE_HOME=" + t.TempDir()}, l.env)
	if p.cmd.Dir = l.dir; l.dir == "" {
		p.cmd.Dir = t.TempDir()
	}
	p.cmd.Stdin, p.cmd.Stdout, p.cmd.Stderr = l.stdin, &p.stdout, &p.stderr
	p.cmd.WaitDelay = time.Second // an input left open must not block Wait
	if err := p.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = p.cmd.Wait() // the status is read from ProcessState
		close(p.exited)
	}()
	t.Cleanup(func() { p.kill() })
	return p
}

func (p *process) wait() result {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(patience):
		_ = p.cmd.Process.Signal(syscall.SIGQUIT) // makes it print its stacks
		time.Sleep(time.Second)
		p.t.Fatalf("%v did not exit; its log:\n%s", p.cmd.Args[1:], p.stderr.String())
	}
	return result{p.t, p.cmd.ProcessState.ExitCode(), p.stdout.String(), p.stderr.String()}
}

// signal sends sig, unless the process has exited.
func (p *process) signal(sig os.Signal) { _ = p.cmd.Process.Signal(sig) }

// stop sends SIGTERM and waits.
func (p *process) stop() result {
	p.t.Helper()
	p.signal(syscall.SIGTERM)
	return p.wait()
}

// kill sends SIGKILL and waits.
func (p *process) kill() result {
	p.t.Helper()
	p.signal(syscall.SIGKILL)
	return p.wait()
}

// await polls until done holds, and fails if the process exits first.
func (p *process) await(what string, done func() bool) {
	p.t.Helper()
	deadline := time.After(patience)
	for !done() {
		select {
		case <-p.exited:
			if !done() {
				p.t.Fatalf("exited while waiting for %s; its log:\n%s", what, p.stderr.String())
			}
			return
		case <-deadline:
			p.t.Fatalf("gave up waiting for %s; the log:\n%s", what, p.stderr.String())
		case <-time.After(5 * time.Millisecond):
		}
	}
}

// awaitLog waits until standard error contains text.
func (p *process) awaitLog(text string) {
	p.t.Helper()
	p.await(fmt.Sprintf("%q in the log", text), func() bool { return strings.Contains(p.stderr.String(), text) })
}

// awaitSamples waits for an iterate of at least n samples on standard output.
func (p *process) awaitSamples(n uint64) {
	p.t.Helper()
	p.await(fmt.Sprintf("an iterate of %d samples", n), func() bool {
		seen := parseIterates(p.t, p.stdout.String())
		return len(seen) > 0 && seen[len(seen)-1].Samples >= n
	})
}

// expect fails unless the exit status is as given and standard error contains
// every phrase.
func (r result) expect(status int, phrases ...string) result {
	r.t.Helper()
	if r.status != status {
		r.t.Fatalf("exit status %d, want %d; the log:\n%s", r.status, status, r.stderr)
	}
	for _, phrase := range phrases {
		if !strings.Contains(r.stderr, phrase) {
			r.t.Fatalf("the log lacks %q:\n%s", phrase, r.stderr)
		}
	}
	return r
}

func (r result) iterates() []*iterate.Iterate {
	r.t.Helper()
	return parseIterates(r.t, r.stdout)
}

// last returns the last iterate on standard output.
func (r result) last() *iterate.Iterate {
	r.t.Helper()
	all := r.iterates()
	if len(all) == 0 {
		r.t.Fatalf("no iterate was published; the log:\n%s", r.stderr)
	}
	return all[len(all)-1]
}

// parseIterates reads JSON lines, leaving out a last one that is unfinished.
func parseIterates(t *testing.T, text string) []*iterate.Iterate {
	t.Helper()
	var all []*iterate.Iterate
	for line := range strings.Lines(text[:strings.LastIndexByte(text, '\n')+1]) {
		it := new(iterate.Iterate)
		if err := json.Unmarshal([]byte(line), it); err != nil {
			t.Fatalf("%v in %.200q", err, line)
		}
		all = append(all, it)
	}
	return all
}

// writeFile puts content in a new temporary directory and returns its path.
func writeFile(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

type lockedBuffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.String()
}
