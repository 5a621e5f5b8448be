package monitoring

import (
	"bytes"
	_ "embed" // for the page
	"html/template"
	"net/http"
	"strconv"
	"time"

	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/internal/serve/front"
	"github.com/luagate/luagate/internal/system/human"
)

//go:embed page.html
var pageSource string

var page = template.Must(template.New("page").Funcs(template.FuncMap{
	"duration": human.Duration,
	"ago":      func(t time.Time) string { return human.Duration(time.Since(t).Round(time.Second)) },
	"mean":     func(sum time.Duration, n int64) time.Duration { return sum / time.Duration(n) },
	"perRun":   func(sum, n int64) string { return strconv.FormatFloat(float64(sum)/float64(n), 'f', 1, 64) },
	"percent":  func(part, whole time.Duration) int { return int(100 * part.Seconds() / max(whole, 1).Seconds()) },
	"cause":    func(i int) string { return txn.Cause(i).String() },
}).Parse(pageSource))

// statusPage is open to whoever reaches the port. So it shows no key, value or error text.
type statusPage struct {
	source  Source
	version string
	history *history
}

func (p *statusPage) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	const mostScripts, mostRunning = 25, 10
	upstream, figures := p.source.Upstream(), p.source.Figures()
	var body bytes.Buffer
	err := page.Execute(&body, &struct {
		front.Figures
		Version  string
		Paused   bool
		Upstream front.UpstreamStatus
		Plots    []plot
		Heaviest []script.Figures
		Running  []script.Underway
	}{
		figures, p.version, r.URL.Query().Has("paused"), upstream, plotsOf(p.history.upTo(totalsOf(&figures))),
		figures.Scripts[:min(len(figures.Scripts), mostScripts)], p.source.Oldest(mostRunning),
	})
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; img-src data:")
	w.Header().Set("Cache-Control", "no-store")
	_, _ = body.WriteTo(w) // the browser may have left
}
