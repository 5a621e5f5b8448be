package report

import (
	_ "embed" // for the page
	"fmt"
	"html/template"
	"io"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/luagate/luagate/internal/tools/replay/flat"
	"github.com/luagate/luagate/internal/tools/replay/show"
)

//go:embed page.html
var pageSource string

// A plot's area, in the units of the page's SVG.
const plotWidth, plotHeight = 800.0, 160.0

type plot struct {
	Title string
	Bars  []plotBar
	// Recorded and Replayed are the points of lines.
	Recorded, Replayed string
	Across, Up         []tick
}

type plotBar struct {
	X, Y, Width, Height float64
	Class, Title        string
}

type tick struct {
	At    float64
	Label string
}

// WriteHTML writes one page that runs no script and loads nothing.
func (r *Report) WriteHTML(out io.Writer) error {
	page, err := template.New("page").Parse(pageSource)
	if err != nil {
		return err
	}
	scripts, commands := r.groups()
	return page.Execute(out, struct {
		*Report
		ScriptGroups, CommandGroups []namedGroup
		Traffic, LatencyPlot        *plot
		LatencyTable                [][]string
	}{r, scripts, commands, r.timeline.plot(), r.latencyPlot(), r.latencyTable()})
}

func (t *timeline) plot() *plot {
	if len(t.bars) == 0 {
		return nil
	}
	p := &plot{Title: "Requests in each " + show.Micros(t.width) + " from " + show.Time(time.UnixMicro(t.origin))}
	label := func(bars int) string { return show.Micros(int64(bars) * t.width) }
	if !t.timed {
		p.Title = "Requests by their position, as the input has no times"
		label = func(bars int) string { return fmt.Sprint("#", int64(bars)*t.width) }
	}
	var most int64
	for _, b := range t.bars {
		most = max(most, b.requests)
	}
	width := plotWidth / float64(len(t.bars))
	for i, b := range t.bars {
		title := label(i) + ": " + show.Count(b.requests, "request") + ", " + show.Count(b.differences, "difference")
		draw := func(class string, n int64) {
			if height := max(plotHeight*float64(n)/float64(most), 2); n > 0 { // a single one must show
				p.Bars = append(p.Bars, plotBar{float64(i) * width, plotHeight - height, 0.9 * width, height, class, title})
			}
		}
		draw("request", b.requests)
		draw("difference", b.differences)
	}
	for _, i := range slices.Compact([]int{0, len(t.bars) / 4, len(t.bars) / 2, 3 * len(t.bars) / 4, len(t.bars)}) {
		p.Across = append(p.Across, tick{float64(i) * width, label(i)})
	}
	p.Up = []tick{{plotHeight, "0"}, {0, fmt.Sprint(most)}}
	return p
}

// latencyPlot draws latency over percentiles, both by powers of ten.
func (r *Report) latencyPlot() *plot {
	const nines, points = 3, 60
	recorded, replayed := &r.recorded, &r.replayed
	if !r.LatencyComparable {
		replayed = new(flat.Histogram)
	}
	if recorded.Percentiles() == nil && replayed.Percentiles() == nil {
		return nil
	}
	decades := math.Ceil(math.Log10(float64(max(recorded.Quantile(1), replayed.Quantile(1), 10))))
	height := func(micros float64) float64 { return plotHeight * (1 - math.Log10(max(micros, 1))/decades) }
	line := func(h *flat.Histogram) string {
		var line strings.Builder
		for i := 0.0; i <= points && h.Percentiles() != nil; i++ {
			q := 1 - math.Pow(10, -nines*i/points)
			fmt.Fprintf(&line, "%.1f,%.1f ", plotWidth*i/points, height(float64(h.Quantile(q))))
		}
		return line.String()
	}
	p := &plot{Title: "Latency by percentile", Recorded: line(recorded), Replayed: line(replayed)}
	for label, q := range map[string]float64{"p50": 0.5, "p90": 0.9, "p99": 0.99, "p99.9": 0.999} {
		p.Across = append(p.Across, tick{-plotWidth * math.Log10(1-q) / nines, label})
	}
	slices.SortFunc(p.Across, func(a, b tick) int { return strings.Compare(a.Label, b.Label) })
	for micros := int64(1); height(float64(micros)) > -1; micros *= 10 {
		p.Up = append(p.Up, tick{height(float64(micros)), show.Micros(micros)})
	}
	return p
}
