// Package version says which luagate this is.
package version

// number is replaced by the linker in `make dist`.
var number = "0.1.0"

// String returns the version.
func String() string { return number }
