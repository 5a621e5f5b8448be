package monitoring

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"runtime"
	"runtime/pprof"
	"runtime/trace"
	"strconv"
	"time"
)

// addProfiles does without net/http/pprof for two reasons. Importing it would
// publish profiles on the default mux of every program that embeds the proxy.
// And it serves the command line, which may hold a password.
func addProfiles(routes *http.ServeMux) {
	routes.HandleFunc("GET /debug/pprof/{$}", listProfiles)
	routes.HandleFunc("GET /debug/pprof/{name}", serveSnapshot)
	routes.Handle("GET /debug/pprof/profile", timedProfile(pprof.StartCPUProfile, pprof.StopCPUProfile))
	routes.Handle("GET /debug/pprof/trace", timedProfile(trace.Start, trace.Stop))
}

func listProfiles(w http.ResponseWriter, _ *http.Request) {
	fmt.Fprint(w, "profile?seconds=30\ntrace?seconds=30\n")
	for _, profile := range pprof.Profiles() {
		fmt.Fprintln(w, profile.Name())
	}
}

func serveSnapshot(w http.ResponseWriter, r *http.Request) {
	profile := pprof.Lookup(r.PathValue("name"))
	if profile == nil {
		http.NotFound(w, r)
		return
	}
	if r.FormValue("gc") == "1" {
		runtime.GC()
	}
	debug, _ := strconv.Atoi(r.FormValue("debug")) // 0 is the binary form
	_ = profile.WriteTo(w, debug)                  // it fails only if the client has left
}

func timedProfile(start func(io.Writer) error, stop func()) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		seconds, err := strconv.ParseUint(cmp.Or(r.FormValue("seconds"), "30"), 10, 16)
		if err != nil {
			http.Error(w, "seconds must be a whole number up to 65535", http.StatusBadRequest)
			return
		}
		if err := start(w); err != nil {
			http.Error(w, err.Error(), http.StatusConflict)
			return
		}
		defer stop()
		select {
		case <-time.After(time.Duration(seconds) * time.Second):
		case <-r.Context().Done():
		}
	}
}
