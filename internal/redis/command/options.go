package command

import "strings"

// Understands reports whether luagate knows the command and, if it is a write,
// each of the call's options. If not, the call may do anything to its keys and
// their deadlines, and may depend on chance or the clock. A call that is
// understood may still be one that the upstream refuses.
func (c *Command) Understands(args [][]byte) bool {
	if !fits(c.knownArity, len(args)) || c.IsContainer() && len(args) > 1 {
		return false
	}
	ok := true
	if c.ttlForm != nil {
		_, ok = c.ParseTTL(args)
	} else if fieldForms[c.Name] != nil {
		_, ok = c.ParseFieldTTL(args)
	}
	list, hasOptions := optionLists[c.Name]
	return ok && (!hasOptions || list.covers(args))
}

// optionList has the options of one write.
type optionList struct {
	// first is where they begin. If it is negative, a count of keys stands at -first, and they follow the keys.
	first int
	// values has the number of arguments that each takes, plus one, so that 0 means an unknown word.
	values map[string]int
	// dataFollows means that a number or an id ends the options.
	dataFollows bool
}

// options reads words such as "limit:2", which takes two arguments. Nothing is
// an option behind a word with ":*". A last word of "..." means that data follows.
func options(first int, words string) optionList {
	const rest = 1 << 30
	words, dataFollows := strings.CutSuffix(words, "...")
	list := optionList{first, map[string]int{}, dataFollows}
	for word := range strings.FieldsSeq(words) {
		name, takes, _ := strings.Cut(word, ":")
		list.values[name] = 1 + map[string]int{"1": 1, "2": 2, "*": rest}[takes]
	}
	return list
}

const (
	references   = "keepref delref acked "
	trimming     = references + "maxlen:1 minid:1 limit:1 "
	combining    = "weights aggregate sum min max"
	geoSelection = "m km ft mi asc desc count any "
	geoRadius    = geoSelection + "withcoord withdist withhash store:1 storedist:1"
)

// optionLists has the writes with options, but for those in ttlForms and
// fieldForms. An option whose arguments are numbers need not say so.
var optionLists = map[string]optionList{
	"bitfield":          options(2, "get:2 set:2 incrby:2 overflow wrap sat fail"),
	"bitop":             options(1, "and:* or:* xor:* not:* diff:* diff1:* andor:* one:*"),
	"blmpop":            options(-2, "left right count"),
	"bzmpop":            options(-2, "min max count"),
	"copy":              options(3, "db replace"),
	"delex":             options(2, "ifeq:1 ifne:1 ifdeq:1 ifdne:1"),
	"flushall":          options(1, "sync async"),
	"flushdb":           options(1, "sync async"),
	"geoadd":            options(2, "nx xx ch ..."),
	"georadius":         options(5, geoRadius),
	"georadiusbymember": options(4, geoRadius),
	"geosearchstore":    options(3, geoSelection+"frommember:1 fromlonlat byradius bybox bypolygon storedist"),
	"lmpop":             options(-1, "left right count"),
	"migrate":           options(6, "copy replace auth:1 auth2:2 keys:*"),
	"restore":           options(4, "replace absttl idletime freq"),
	"restore-asking":    options(4, "replace absttl idletime freq"),
	"sort":              options(2, "by:1 get:1 store:1 limit asc desc alpha"),
	"xackdel":           options(3, references+"ids"),
	"xadd":              options(2, trimming+"nomkstream ..."),
	"xautoclaim":        options(6, "count justid"),
	"xclaim":            options(5, "idle time retrycount force justid lastid"),
	"xdelex":            options(2, references+"ids"),
	"xgroup|create":     options(5, "mkstream entriesread"),
	"xgroup|setid":      options(5, "entriesread"),
	"xreadgroup":        options(1, "group:2 count block noack claim streams:*"),
	"xsetid":            options(3, "entriesadded maxdeletedid"),
	"xtrim":             options(2, trimming),
	"zadd":              options(2, "nx xx gt lt ch incr ..."),
	"zinterstore":       options(-2, combining),
	"zmpop":             options(-1, "min max count"),
	"zrangestore":       options(5, "byscore bylex rev limit"),
	"zunionstore":       options(-2, combining),
}

func (l optionList) covers(args [][]byte) bool {
	i := l.first
	if i < 0 {
		keys, _ := countOf(args, -i, 1)
		i = 1 - i + keys
	}
	for i < len(args) {
		switch width := find(l.values, args[i]); {
		case width > 0:
			if i += width; i < len(args) && isTrimOperator(args[i-1]) && l.values["minid"] > 0 {
				i++
			}
		case isWord(args[i]):
			return false
		case l.dataFollows:
			return true
		default:
			i++
		}
	}
	return true
}

// isTrimOperator reports whether arg is what may stand between MAXLEN or MINID and its threshold.
func isTrimOperator(arg []byte) bool { return string(arg) == "~" || string(arg) == "=" }

// isWord tells what could be an option from a number or an id.
func isWord(arg []byte) bool {
	return len(arg) > 0 && 'a' <= lower(arg[0]) && lower(arg[0]) <= 'z' && !Equal(arg, "inf") && !Equal(arg, "infinity")
}
