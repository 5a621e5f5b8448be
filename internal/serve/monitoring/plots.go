package monitoring

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/luagate/luagate/internal/system/human"
)

// A plot's area, in the units of the page's SVG.
const plotWidth, plotHeight = 300.0, 70.0

type plot struct {
	Title, Now, Peak, Since string
	// Path is an SVG path, with a level for each step that has a value.
	Path string
}

// measure returns a value for the time between two samples, or NaN if there is none.
type measure func(from, to totals) float64

func rateOf(count func(totals) int64) measure {
	return func(from, to totals) float64 { return float64(count(to)-count(from)) / to.at.Sub(from.at).Seconds() }
}

func meanOf(sum func(totals) (time.Duration, int64)) measure {
	return func(from, to totals) float64 {
		timeBefore, countBefore := sum(from)
		timeAfter, countAfter := sum(to)
		if countAfter == countBefore {
			return math.NaN()
		}
		return float64(timeAfter-timeBefore) / float64(countAfter-countBefore)
	}
}

func plotsOf(samples []totals) []plot {
	latency := func(nanos float64) string { return human.Duration(time.Duration(nanos)) }
	return []plot{
		draw(samples, "Commands per second", rate, rateOf(func(t totals) int64 { return t.commands })),
		draw(samples, "Script runs per second", rate, rateOf(func(t totals) int64 { return t.runs })),
		draw(samples, "Errors per second", rate, rateOf(func(t totals) int64 { return t.errors })),
		draw(samples, "Mean latency of commands", latency, meanOf(func(t totals) (time.Duration, int64) { return t.commandTime, t.timed })),
		draw(samples, "Mean latency of scripts", latency, meanOf(func(t totals) (time.Duration, int64) { return t.runTime, t.runs })),
		draw(samples, "Waits for locks per second", rate, rateOf(func(t totals) int64 { return t.lockWaits })),
	}
}

func draw(samples []totals, title string, word func(float64) string, value measure) plot {
	first, last := samples[0].at, samples[len(samples)-1].at
	values, peak := make([]float64, len(samples)-1), 0.0
	for i := range values {
		if values[i] = value(samples[i], samples[i+1]); values[i] > peak {
			peak = values[i]
		}
	}
	p := plot{Title: title, Now: "none", Peak: word(peak), Since: human.Duration(last.Sub(first).Round(time.Second))}
	if now := values[len(values)-1]; !math.IsNaN(now) {
		p.Now = word(now)
	}
	across := func(i int) float64 { return plotWidth * samples[i].at.Sub(first).Seconds() / last.Sub(first).Seconds() }
	var path strings.Builder
	for i, v := range values {
		if math.IsNaN(v) {
			continue
		}
		pen := "L"
		if i == 0 || math.IsNaN(values[i-1]) {
			pen = "M"
		}
		fmt.Fprintf(&path, "%s%.1f %.1fH%.1f", pen, across(i), plotHeight*(1-v/max(peak, math.SmallestNonzeroFloat64)), across(i+1))
	}
	p.Path = path.String()
	return p
}

func rate(n float64) string {
	if n == 0 || n >= 100 {
		return strconv.FormatFloat(n, 'f', 0, 64)
	}
	return strconv.FormatFloat(n, 'f', 1, 64)
}
