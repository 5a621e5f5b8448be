package analysis

// globals lists what a confined script may name. An opaque global is one that
// can reach nothing but its arguments. All others, such as _G, getfenv and
// loadstring, could lead to redis.call or KEYS unseen; so a global that the
// sandbox gains is distrusted until it is listed here.
var globals = map[string]kind{
	"KEYS": keysTable, "ARGV": argvTable, "redis": redisTable, "server": redisTable,

	"pcall": luaPcall, "assert": luaAssert, "unpack": luaUnpack,
	"pairs": luaPairs, "ipairs": luaPairs, "next": luaNext, "rawget": picker,
	"type": inspector, "tostring": inspector, "tonumber": inspector, "rawequal": inspector,

	"table": library, "cjson": library, "cmsgpack": library,

	"string": opaque, "math": opaque, "bit": opaque, "struct": opaque, "coroutine": opaque, "os": opaque,
	"error": opaque, "select": opaque, "xpcall": opaque, "rawset": opaque,
	"getmetatable": opaque, "setmetatable": opaque,
	"collectgarbage": opaque, "gcinfo": opaque, "_VERSION": opaque,
}

type member struct{ table, name string }

// members lists the fields of global tables that are not opaque.
var members = map[member]kind{
	{"redis", "call"}:    redisCall,
	{"redis", "pcall"}:   redisPcall,
	{"table", "remove"}:  remover,
	{"table", "concat"}:  inspector,
	{"table", "getn"}:    inspector,
	{"table", "maxn"}:    inspector,
	{"cjson", "encode"}:  inspector,
	{"cmsgpack", "pack"}: inspector,

	// The caller of AnalyzeLibrary says which functions were registered.
	{loadingRedis, "register_function"}: inspector,
}

// loadingRedis names the only global that a library has while it loads.
const loadingRedis = "redis while loading"

func (g *graph) global(name string, line int) *cell {
	if g.loading {
		return cellOf(value{kind: library, text: loadingRedis}) // any other name is an error
	}
	k, trusted := globals[name]
	if !trusted {
		g.object(line, "the global "+name+" may reach redis.call or KEYS in ways that the analysis cannot follow")
	}
	if k == opaque {
		return cellOf(opaqueValue("a global", line))
	}
	if k == redisTable {
		name = "redis"
	}
	return cellOf(value{kind: k, text: name})
}

// field adds the values of table.name to a cell.
func (g *graph) field(table value, name string, into *cell, line int) {
	switch k, known := members[member{table.text, name}]; {
	case table.kind == lastingTable:
		g.flow(table.contents.field(name), into)
		g.flow(&table.contents.unnamed, into)
	case g.loading && (name == "gmatch" || name == "gfind"):
		g.add(into, value{kind: gmatch})
	case table.kind != redisTable && table.kind != library:
		g.add(into, g.element(table, line))
	case known:
		g.add(into, value{kind: k})
	default:
		g.add(into, opaqueValue("a field of a library", line))
	}
}

// element returns a value that stands for all that the table holds.
func (g *graph) element(table value, line int) value {
	switch table.kind {
	case keysTable:
		return value{kind: declaredKey}
	case argvTable:
		return opaqueValue("an entry of ARGV", line)
	case redisTable:
		g.escapeValue(table, exitSearched, line)
	}
	return opaqueValue("a value read from a table", line)
}

// elements adds to each position of into what the tables hold.
func (g *graph) elements(tables *cell, into list, line int) {
	g.watch(tables, func(table value) {
		if table.kind == lastingTable {
			g.flowList(list{rest: &table.contents.all}, into)
			return
		}
		g.fill(into, g.element(table, line))
		if g.loading { // it may be a string
			g.fill(into, value{kind: gmatch})
		}
	})
}
