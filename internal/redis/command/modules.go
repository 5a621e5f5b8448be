package command

import (
	"slices"
	"strings"
)

var (
	firstKey   = []KeySpec{{Start: 1, Step: 1}}
	mergedKeys = []KeySpec{{Start: 1, Step: 1}, {Start: 2, Counted: true, Step: 1}}
)

// moduleKeys has the modules' commands whose reach luagate knows, whatever
// they declare. The writes to a time series are not among them: a compaction
// rule carries those on to other keys.
var moduleKeys = byPrefix([]moduleGroup{
	{"json.", "arrappend arrindex arrinsert arrlen arrpop arrtrim clear del forget get merge numincrby nummultby " +
		"objkeys objlen resp set strappend strlen toggle type", firstKey},
	{"json.", "mget", []KeySpec{{Start: 1, Last: -2, Step: 1}}},
	{"json.", "mset", []KeySpec{{Start: 1, Last: -1, Step: 3}}},
	{"bf.", "add card exists info insert loadchunk madd mexists reserve scandump", firstKey},
	{"cf.", "add addnx count del exists info insert insertnx loadchunk mexists reserve scandump", firstKey},
	{"cms.", "incrby info initbydim initbyprob query", firstKey},
	{"topk.", "add count incrby info list query reserve", firstKey},
	{"tdigest.", "add byrank byrevrank cdf create info max min quantile rank reset revrank trimmed_mean", firstKey},
	{"", "cms.merge tdigest.merge", mergedKeys},
	{"ts.", "alter create get range revrange", firstKey},
	{"v", "add card dim emb getattr info ismember links randmember range rem setattr sim", firstKey},
})

type moduleGroup struct {
	prefix, names string
	keys          []KeySpec
}

func byPrefix(groups []moduleGroup) map[string][]KeySpec {
	keys := map[string][]KeySpec{}
	for _, group := range groups {
		for name := range strings.FieldsSeq(group.names) {
			keys[group.prefix+name] = group.keys
		}
	}
	return keys
}

// seriesKeys is for a read of a time series. With LATEST it looks into the series that feeds this one.
func seriesKeys(dst []int, args [][]byte) ([]int, bool) {
	if len(args) < 2 {
		return dst, false
	}
	return append(dst, 1), slices.ContainsFunc(args[2:], func(arg []byte) bool { return Equal(arg, "latest") })
}
