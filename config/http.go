package config

import "errors"

// HTTP holds the settings of the dashboard and the monitoring endpoints.
type HTTP struct {
	// Addr is empty when nothing is served.
	Addr  string
	Pprof bool
}

func (h *HTTP) register(p *parser, fallback string) {
	p.group("Monitoring",
		text(&h.Addr, "http", "ADDR", fallback, "serve the dashboard, /metrics, /healthz, /readyz and /v1/iterate here; a bare :PORT is loopback only"),
		boolean(&h.Pprof, "pprof", false, "also serve Go's profiler under /debug/pprof/"),
	)
	p.check(func() error {
		if h.Pprof && h.Addr == "" {
			return errors.New("--pprof needs --http")
		}
		return nil
	})
}
