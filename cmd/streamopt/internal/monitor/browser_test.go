package monitor

import (
	"bufio"
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

const browserPatience = 2 * time.Minute

// browser drives headless Chromium through the DevTools protocol, whose
// messages travel as NUL-terminated JSON on descriptors 3 and 4.
type browser struct {
	t        *testing.T
	commands io.Writer
	pipe     *os.File
	replies  *bufio.Reader
	session  string
	lastID   int
}

type object = map[string]any

func startBrowser(t *testing.T) *browser {
	t.Helper()
	path := findTool(t, os.Getenv("CHROMIUM"), "chromium", "chromium-browser", "google-chrome")
	profile, err := os.MkdirTemp("", "streamopt-chromium") //nolint:usetesting // t.TempDir fails the test if a helper process is slow to leave
	must(t, err)
	command := exec.Command(path, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run",
		"--disable-background-networking", "--disable-component-update", "--disable-sync", "--hide-scrollbars",
		"--remote-debugging-pipe", "--user-data-dir="+profile)
	if os.Geteuid() == 0 {
		command.Args = append(command.Args, "--no-sandbox")
	}
	theirCommands, commands, err := os.Pipe()
	must(t, err)
	replies, theirReplies, err := os.Pipe()
	must(t, err)
	command.ExtraFiles = []*os.File{theirCommands, theirReplies}
	must(t, command.Start())
	must(t, theirCommands.Close())
	must(t, theirReplies.Close())
	t.Cleanup(func() {
		_ = commands.Close() // Chromium exits when its pipe closes.
		kill := time.AfterFunc(10*time.Second, func() { _ = command.Process.Kill() })
		_ = command.Wait()
		kill.Stop()
		_ = replies.Close()
		_ = os.RemoveAll(profile)
	})

	b := &browser{t: t, commands: commands, pipe: replies, replies: bufio.NewReader(replies)}
	var target struct{ TargetID, SessionID string }
	b.call("Target.createTarget", object{"url": "about:blank"}, &target)
	b.call("Target.attachToTarget", object{"targetId": target.TargetID, "flatten": true}, &target)
	b.session = target.SessionID
	b.call("Runtime.enable", nil, nil)
	b.call("Page.enable", nil, nil)
	return b
}

func (b *browser) call(method string, params object, result any) {
	b.t.Helper()
	b.lastID++
	request := object{"id": b.lastID, "method": method, "params": params}
	if params == nil {
		delete(request, "params")
	}
	if b.session != "" {
		request["sessionId"] = b.session
	}
	text, err := json.Marshal(request)
	must(b.t, err)
	_, err = b.commands.Write(append(text, 0))
	must(b.t, err)
	must(b.t, b.pipe.SetReadDeadline(time.Now().Add(browserPatience)))
	for {
		text, err := b.replies.ReadBytes(0)
		must(b.t, err)
		var reply struct {
			ID            int
			Method        string
			Result, Error json.RawMessage
		}
		must(b.t, json.Unmarshal(text[:len(text)-1], &reply))
		switch {
		case reply.Method == "Runtime.exceptionThrown" || reply.Method == "Page.javascriptDialogOpening":
			b.t.Fatalf("the page misbehaved: %s", text)
		case reply.ID != b.lastID:
		case reply.Error != nil:
			b.t.Fatalf("%s: %s", method, reply.Error)
		case result != nil:
			must(b.t, json.Unmarshal(reply.Result, result))
			return
		default:
			return
		}
	}
}

func (b *browser) emulate(width int, scheme string) {
	b.call("Emulation.setDeviceMetricsOverride", object{"width": width, "height": 600, "deviceScaleFactor": 1, "mobile": false}, nil)
	b.call("Emulation.setEmulatedMedia", object{"features": []object{{"name": "prefers-color-scheme", "value": scheme}}}, nil)
}

// eval returns the value of a JavaScript expression as text.
func (b *browser) eval(expression string) string {
	b.t.Helper()
	var reply struct{ Result struct{ Value string } }
	b.call("Runtime.evaluate", object{"expression": "String(" + expression + ")"}, &reply)
	return reply.Result.Value
}

// await polls until the expression has the wanted value.
func (b *browser) await(expression, want string) {
	b.t.Helper()
	deadline := time.Now().Add(browserPatience)
	for got := b.eval(expression); got != want; got = b.eval(expression) {
		if time.Now().After(deadline) {
			b.t.Fatalf("%s is %q, want %q", expression, got, want)
		}
		time.Sleep(25 * time.Millisecond)
	}
}

// screenshot saves the whole page in the directory that SCREENSHOTS names, if
// it is set, for whoever changes the page to look at.
func (b *browser) screenshot(name string) {
	directory := os.Getenv("SCREENSHOTS")
	if directory == "" {
		return
	}
	var layout struct{ CSSContentSize object }
	b.call("Page.getLayoutMetrics", nil, &layout)
	layout.CSSContentSize["scale"] = 1
	var image struct{ Data []byte }
	b.call("Page.captureScreenshot", object{"captureBeyondViewport": true, "clip": layout.CSSContentSize}, &image)
	must(b.t, os.WriteFile(filepath.Join(directory, name+".png"), image.Data, 0o600))
}
