package monitor

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/streamopt/streamopt/iterate"
)

func text(selector string) string {
	return fmt.Sprintf("document.querySelector(%q)?.textContent", selector)
}

func count(selector string) string {
	return fmt.Sprintf("document.querySelectorAll(%q).length", selector)
}

func (b *browser) open(server *Server) {
	b.emulate(1280, "light")
	b.call("Page.navigate", object{"url": server.URL()}, nil)
}

// checkLayout looks at the page wide and light, then narrow and dark.
func (b *browser) checkLayout(name string) {
	b.t.Helper()
	for _, view := range []struct {
		width              int
		scheme, background string
	}{{1280, "light", "rgb(244, 245, 249)"}, {360, "dark", "rgb(13, 16, 24)"}} {
		b.emulate(view.width, view.scheme)
		b.await("getComputedStyle(document.body).backgroundColor", view.background)
		b.await("document.documentElement.scrollWidth", fmt.Sprint(view.width))
		b.await("/NaN|undefined|Infinity/.test(document.body.innerHTML)", "false")
		b.screenshot(name + "-" + view.scheme)
	}
}

func TestPage(t *testing.T) {
	chromium := startBrowser(t)
	for name, test := range map[string]func(*testing.T, *browser){
		"follows a daemon's life": pageFollowsLife,
		"keeps names as text":     pageKeepsText,
		"shows every shape":       pageShowsShapes,
		"lists a fleet":           pageListsAFleet,
		"keeps keys as text":      pageKeepsKeysAsText,
		"follows a rank":          pageFollowsARankThatChanges,
	} {
		t.Run(name, func(t *testing.T) {
			chromium.t = t
			test(t, chromium)
		})
	}
}

func pageFollowsLife(t *testing.T, b *browser) {
	board, server := serve(t, "plant", iterate.PCA)
	b.open(server)
	b.await(text("#verdict"), "Starting")
	b.await(count(".empty"), "4")
	b.checkLayout("empty")

	it := subspace(6, 2)
	it.RegimeChange = true
	board.SetPhase(Running)
	board.setLag(map[int32]int64{0: 0, 1: 0})
	board.Published(it)
	b.await(text(".fit .figure"), "75.0%")
	b.await(text(".movement .figure"), "10°")
	b.await(text(".batch .figure"), "256")
	b.await(count(".batch .cap"), "1")
	b.await(count(".regime"), "3")
	b.await(text("#verdict"), "Healthy, waiting for samples")
	b.await(text(".loadings"), "sensor 00.56sensor 10.41sensor 20.15sensor 3−0.15sensor 4−0.41sensor 5−0.56")
	b.await(`performance.getEntriesByType("resource").every((r) => r.name.startsWith(location.origin))`, "true")

	board.setLag(map[int32]int64{0: 40000})
	b.await(text("#tiles > :nth-child(2) .figure"), "40,000records")
	board.setLag(nil)
	board.Report(Sink, errors.New("the broker is away"))
	b.await(text("#troubles"), "sinkthe broker is away")
	b.await(text("#verdict"), "Not ready")
	b.checkLayout("trouble")

	must(t, server.Close())
	b.await(text("#verdict"), "Not reachable")
}

func pageKeepsText(t *testing.T, b *browser) {
	const image = `<img src=x onerror=alert(1)>`
	for _, it := range []*iterate.Iterate{subspace(4, 2), meanMatrix(4)} {
		board, server := serve(t, "<b>plant</b>", it.Problem)
		it.Features = []string{"<script>", "</script><script>alert(1)</script>", image, strings.Repeat("long", 60)}
		board.Refuse("length", "<script>", image+strings.Repeat("long", 200))
		board.Published(it)
		b.open(server)
		b.await("location.origin", server.URL())
		b.await(text("#model .feature"), "<script>")
		b.await(text("h1"), "<b>plant</b>")
		b.await(text("#refusals .place"), "<script>")
		b.await(count("main script, main img, h1 b"), "0")
		b.checkLayout("names-" + string(it.Problem))
	}
}

func pageShowsShapes(t *testing.T, b *browser) {
	unnamed := subspace(2, 1)
	unnamed.Features = nil
	for _, shape := range []struct {
		it               *iterate.Iterate
		expression, want string
	}{
		{unnamed, text(".loadings"), "#00.71#1−0.71"},
		{subspace(784, 5), count(".profile"), "5"},
		{subspace(40, 20), count("article"), "12"},
		{subspace(1536, 256), text(".spectrum .figure"), "rank 256"},
		{meanMatrix(8), text(".cell"), "3"},
		{meanMatrix(22), count(".cell"), "484"},
		{meanMatrix(70), text("#model-note"), "First 64 of 70 rows and columns · Iterate 7"},
	} {
		board, server := serve(t, "plant", shape.it.Problem)
		board.Published(shape.it)
		b.open(server)
		b.await(shape.expression, shape.want)
		b.checkLayout(fmt.Sprint(shape.it.Problem, shape.it.Dim))
	}
}

func TestPageStateDoesNotGrowWithTheModel(t *testing.T) {
	board, server := serve(t, "wide", iterate.PCA)
	board.Published(subspace(20000, 20))
	code, body := request(t, http.MethodGet, server.URL()+"/page/state.json")
	if code != http.StatusOK || len(body) > 50000 {
		t.Errorf("status %d with %d bytes", code, len(body))
	}
}
