package command

// The names that luagate itself uses in its upstream.
const (
	// ClaimChannel makes an instance the owner of its upstream while it is the only
	// subscriber. A subscription dies with its connection and adds no key.
	ClaimChannel = "__luagate__:owner"
	// ProbeKey stands in commands that only test the upstream. It is never written.
	ProbeKey = "luagate:probe"
)

// ScriptingCommands are the commands to remove from a Redis whose scripts luagate runs.
var ScriptingCommands = []string{"EVAL", "EVALSHA", "EVAL_RO", "EVALSHA_RO", "SCRIPT", "FCALL", "FCALL_RO", "FUNCTION"}

// Carrier lets a public type that embeds it hold a Table without exporting it.
type Carrier struct{ table *Table }

// Carry returns the Carrier of a table.
func Carry(table *Table) Carrier { return Carrier{table} }

func (c Carrier) carried() *Table { return c.table }

// TableOf returns the Table in a value that embeds a Carrier.
func TableOf(holder interface{ carried() *Table }) *Table { return holder.carried() }
