package command

import (
	"fmt"
	"slices"
	"sync"
)

//go:generate go run ./generate

// release has the commands that a version of a product added or changed.
type release struct {
	product      string
	major, minor int
	specs        []Spec
}

// documented has the releases that rest on their documentation, not on a server's reply.
var documented = []release{
	{"valkey", 8, 1, []Spec{
		{"client|import-source", 3, NoScript | Stale, nil},
		{"commandlog", -2, 0, nil},
		{"commandlog|get", 4, Admin | Stale, nil},
		{"commandlog|help", 2, Stale, nil},
		{"commandlog|len", 3, Admin | Stale, nil},
		{"commandlog|reset", 3, Admin | Stale, nil},
	}},
	{"valkey", 9, 0, append(
		asInRedis("hexpire", "hexpireat", "hexpiretime", "hgetex", "hpersist", "hpexpire", "hpexpireat", "hpexpiretime", "hpttl", "hsetex", "httl"),
		Spec{"cluster|cancelslotmigrations", 2, Admin | Stale, nil},
		Spec{"cluster|flushslot", -3, Write | Admin, nil},
		Spec{"cluster|getslotmigrations", 2, Admin | Stale, nil},
		Spec{"cluster|migrateslots", -4, Admin | Stale, nil},
		Spec{"delifeq", 3, Write, firstKey},
	)},
	{"valkey", 9, 1, append(asInRedis("hgetdel", "msetex"), Spec{"clusterscan", -2, ReadOnly, nil})},
}

func asInRedis(names ...string) (specs []Spec) {
	for _, r := range observed {
		for _, spec := range r.specs {
			if r.product == "redis" && slices.Contains(names, spec.Name) {
				specs = append(specs, spec)
			}
		}
	}
	return specs
}

// ForVersion returns the commands of an upstream that does not list its own. It
// takes the Redis version that the upstream reports and, unless it is Redis, its
// product and that one's version. A version that cannot be read counts as 7.0.
func ForVersion(version, product, productVersion string) *Table {
	versions := map[string]string{"redis": version}
	if product == "valkey" { // which parted from Redis 7.2, whatever it reports
		versions = map[string]string{"redis": "7.2", "valkey": productVersion}
	}
	var specs []Spec
	for _, r := range slices.Concat(observed, documented) {
		var major, minor int
		_, _ = fmt.Sscanf(versions[r.product], "%d.%d", &major, &minor) // what is missing stays 0
		if major > r.major || major == r.major && minor >= r.minor {
			specs = append(specs, r.specs...)
		}
	}
	return NewTable(specs)
}

// Known returns the commands of all versions and products together, for input from no server in particular.
var Known = sync.OnceValue(func() *Table { return NewTable(laterSpecs()) })

func laterSpecs() (specs []Spec) {
	for _, r := range slices.Concat(observed, documented) {
		specs = append(specs, r.specs...)
	}
	return specs
}

// knownSpecs has each command as it was when it first appeared, or in Redis 7.0.
var knownSpecs = sync.OnceValue(func() map[string]Spec {
	specs := map[string]Spec{}
	for _, spec := range slices.Backward(slices.Concat(builtin, laterSpecs())) {
		specs[spec.Name] = spec
	}
	return specs
})
