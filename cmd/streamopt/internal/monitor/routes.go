package monitor

import (
	"fmt"
	"net/http"
	"net/http/pprof"
	"strings"
)

func newHandler(board *Board, withPprof bool) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", serveIndex)
	mux.HandleFunc("GET /page/state.json", board.serveState)
	mux.Handle("GET /page/{file}", http.FileServerFS(pageFiles))
	mux.HandleFunc("GET /healthz", serveHealth)
	mux.HandleFunc("GET /readyz", board.serveReadiness)
	mux.HandleFunc("GET /v1/iterate", board.serveIterate)
	mux.Handle("GET /metrics", metricsHandler(board))
	if withPprof {
		mux.HandleFunc("GET /debug/pprof/", pprof.Index)
		mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
		mux.HandleFunc("GET /debug/pprof/trace", pprof.Trace)
	}
	return withSafeHeaders(mux)
}

func withSafeHeaders(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		w.Header().Set("Content-Security-Policy", "default-src 'self'; base-uri 'none'; form-action 'none'")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		next.ServeHTTP(w, request)
	})
}

// serveHealth stays good through an outage of Kafka, which a restart would not mend.
func serveHealth(w http.ResponseWriter, _ *http.Request) {
	reply(w, plainText, []byte("ok\n"))
}

func (b *Board) serveReadiness(w http.ResponseWriter, _ *http.Request) {
	snapshot := b.Snapshot()
	if snapshot.Ready() {
		reply(w, plainText, []byte("ready\n"))
		return
	}
	lines := []string{"not ready"}
	if snapshot.Phase != Running {
		lines = append(lines, string(snapshot.Phase))
	}
	for _, trouble := range snapshot.Troubles {
		lines = append(lines, fmt.Sprintf("%s: %q", trouble.Part, trouble.Message))
	}
	http.Error(w, strings.Join(lines, "\n"), http.StatusServiceUnavailable)
}

func (b *Board) serveIterate(w http.ResponseWriter, request *http.Request) {
	snapshot, key := b.Snapshot(), request.URL.Query().Get("key")
	latest := snapshot.Latest
	if key != "" {
		latest = b.latestOf(key)
	}
	switch {
	case key == "" && snapshot.By != "" && snapshot.Featured == "":
		http.Error(w, "there is a model for each key: choose one with ?key=KEY", http.StatusBadRequest)
		return
	case key != "" && snapshot.By == "":
		http.Error(w, "there is one model, without keys: leave out ?key=", http.StatusBadRequest)
		return
	case key != "" && latest == nil && snapshot.Phase != Starting:
		http.Error(w, fmt.Sprintf("this instance has no iterate for the key %.400q", key), http.StatusNotFound)
		return
	case latest == nil:
		w.Header().Set("Retry-After", "1")
		http.Error(w, "no iterate has been published yet", http.StatusServiceUnavailable)
		return
	}
	message, err := latest.Encode()
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	reply(w, jsonText, append(message, '\n'))
}

const (
	plainText = "text/plain; charset=utf-8"
	jsonText  = "application/json"
)

func reply(w http.ResponseWriter, contentType string, body []byte) {
	w.Header().Set("Content-Type", contentType)
	_, _ = w.Write(body) // A client that has left needs no answer.
}
