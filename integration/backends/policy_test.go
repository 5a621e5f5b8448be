package backends

import (
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

func TestKeyPolicies(t *testing.T) {
	t.Parallel()
	// A policy's entry is what its refusal names. With none, it lets the script run.
	type refusals map[string]string
	tests := []struct {
		name    string
		command []string
		refusals
	}{
		{"declared keys in one slot", eval("return redis.call('MGET', KEYS[1], KEYS[2])", "{a}1", "{a}2"), nil},
		{"no keys at all", eval("return redis.call('PING')"), nil},
		{"a declared key, spelled out", eval(get("a"), "a"), nil},
		{"declared keys in two slots", eval("return 1", "a", "b"), refusals{"same-slot": `"b"`}},
		{"a key built inside the tag", eval("return redis.call('GET', KEYS[1] .. ':x')", "{a}"), refusals{"declared": `"{a}:x"`}},
		{"a key in another slot", eval(set("b"), "a"), refusals{"same-slot": `"b"`, "declared": `"b"`}},
		{"a later key of a call", eval("return redis.call('MGET', KEYS[1], 'b')", "a"), refusals{"same-slot": `"b"`, "declared": `"b"`}},
		{"one undeclared slot", eval("redis.call('GET', '{a}1') " + get("{a}2")), refusals{"declared": `"{a}1"`}},
		{"two undeclared slots", eval("redis.call('GET', 'a') " + get("b")), refusals{"same-slot": `"b"`, "declared": `"a"`}},
		{"a flag that a cluster would honour", eval(crossSlot+get("b"), "a"), refusals{"same-slot": `"b"`, "declared": `"b"`}},
		{"a key with a line break", eval(get(`b\r\n`), "a"), refusals{"same-slot": `"b\r\n"`, "declared": `"b\r\n"`}},
		{"the whole keyspace", eval("return redis.call('KEYS', '*')", "a"), refusals{"same-slot": "KEYS", "declared": "KEYS"}},
		{"the whole keyspace, with no key", eval("return redis.call('DBSIZE')"), refusals{"declared": "DBSIZE"}},
	}
	for _, policy := range []string{"any", "same-slot", "declared"} {
		t.Run(policy, func(t *testing.T) {
			gate, server := testenv.StartPair(t, "--key-policy", policy)
			client := testenv.Dial(t, gate.Addr)
			for _, test := range tests {
				reply, names := client.Do(test.command...), test.refusals[policy]
				if reply.IsError() != (names != "") ||
					names != "" && (!strings.Contains(reply.Text(), names) || !strings.Contains(reply.Text(), "--key-policy "+policy)) {
					t.Errorf("%s: got %v, want a refusal of %q", test.name, reply, names)
				}
			}
			if written := testenv.Dial(t, server.Addr).Do("GET", "b").Text() != ""; written != (policy == "any") {
				t.Errorf("the key in another slot was written: %v", written)
			}
			client.Want(ok, "MSET", "a", "1", "b", "2") // plain commands are not its business
		})
	}
}

func TestSameSlotRunsScriptsThatBuildKeysInParallel(t *testing.T) {
	t.Parallel()
	gate, server := testenv.StartPair(t, "--key-policy", "same-slot", "--busy-reply-threshold", "0")
	first, second := pauseScript(t, gate.Addr, server.Addr, "{a}"), pauseScript(t, gate.Addr, server.Addr, "{b}")
	first.awaitBegun(t)
	second.awaitBegun(t)
	second.finish(t)
	first.finish(t)
}

func TestTheDefaultPolicyRunsScriptsThatBuildKeysAndWriteEarlyInTurn(t *testing.T) {
	t.Parallel()
	gate, server := testenv.StartPair(t, "--busy-reply-threshold", "0")
	first := pauseScript(t, gate.Addr, server.Addr, "{a}")
	first.awaitBegun(t)
	second := pauseScript(t, gate.Addr, server.Addr, "{b}")
	gate.AwaitInfo(t, "luagate_locks_awaited", "1")
	if state := second.state(); state != "" {
		t.Errorf("the second script has %s", state)
	}
	first.finish(t)
	second.awaitBegun(t)
	second.finish(t)
}
