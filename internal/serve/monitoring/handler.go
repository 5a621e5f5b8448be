// Package monitoring serves the status page, health checks, metrics and profiles over HTTP. It
// only reads a server's figures, and knows nothing of addresses or settings.
package monitoring

import (
	"context"
	"fmt"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/serve/front"
)

// Source is the server that is being watched.
type Source interface {
	IsReady() bool
	Figures() front.Figures
	Upstream() front.UpstreamStatus
	Oldest(most int) []script.Underway
}

// Options are fixed for the life of a handler.
type Options struct {
	Version string
	// Profiles adds /debug/pprof/.
	Profiles bool
}

// NewHandler returns the routes. Each handler has its own registry, so that one
// process can hold several proxies. The page's plots move on until ctx ends.
func NewHandler(ctx context.Context, source Source, options Options) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		collector{source, options.Version},
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	routes := http.NewServeMux()
	routes.Handle("GET /{$}", &statusPage{source, options.Version, keepHistory(ctx, source)})
	routes.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	routes.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if !source.IsReady() {
			http.Error(w, "not ready", http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})
	if options.Profiles {
		addProfiles(routes)
	}
	return routes
}
