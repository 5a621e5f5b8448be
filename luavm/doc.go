// Package luavm runs Redis's Lua scripts and function libraries in a Go
// program, with the values, libraries and error texts of Redis 7.0.15. Use it
// to test scripts without a server, or to give a fake Redis exact Lua.
//
// [Compile] takes the body of an EVAL, and [CompileLibrary] the code of a
// FUNCTION LOAD. Run then takes an [Input] and a [Host], which answers each
// redis.call, and returns the [Reply] that a client would get. A script reaches
// nothing but its Host. A [Control] ends a run from outside.
//
// The package knows no command and no key. So it leaves to the Host, and to the
// caller of Run, all that Redis does around Lua:
//
//   - enforcing [Flags], such as no-writes;
//   - refusing unknown commands, and those that scripts may not call;
//   - ACLs, and rules on keys, such as that they are declared or share a slot;
//   - keeping other clients out while a script runs;
//   - the time limit, the script cache and replication.
package luavm
