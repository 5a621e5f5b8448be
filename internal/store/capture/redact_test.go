package capture

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/command"
)

func TestCredentialsAreRedactedWhereverTheyStand(t *testing.T) {
	// What is in brackets must go, and the rest must stay.
	for _, line := range []string{
		"auth [pw]", "AUTH [bob] [pw]", "GET auth", "SET requirepass x", "AUTH",
		"HELLO 3", "HELLO 3 SETNAME auth", "HELLO 3 AUTH [bob] [pw] SETNAME me", "HELLO AUTH [bob] [pw]", "HELLO 3 [bob] [pw]",
		"ACL SETUSER bob on [>pw] [<old] [#0a] [!0b] ~key:* +get (~other:*)", "ACL SETUSER bob [pw]", "ACL SETUSER [>pw]",
		"ACL SETUSER bob off nopass", "ACL SETUSR [bob] [>pw]", "ACL DRYRUN bob AUTH [pw]", "ACL DRYRUN bob GET k", "ACL DELUSER bob",
		"CONFIG SET maxmemory 1", "CONFIG SET maxmemory 1 RequirePass [pw]", "CONFIG SET tls-key-file-pass [pw]", "CONFIG GET requirepass",
		"CONFIG SET [masterauth=pw]", "SENTINEL SET main auth-pass [pw]", "COMMAND GETKEYS MIGRATE [h] [1] [k] [0] [1] [AUTH] [pw]",
		"MIGRATE h 1 auth 0 1", "MIGRATE h 1 k 0 1 AUTH [keys] COPY", "MIGRATE h 1 k 0 1 AUTH [bob] [pw]",
		"MIGRATE h 1 k 0 1 AUTH2 [copy] [replace] REPLACE", "MIGRATE h 1 k AUTH [pw]",
	} {
		var sent, want []string
		for word := range strings.FieldsSeq(line) {
			if sent = append(sent, strings.Trim(word, "[]")); word[0] == '[' {
				word = Redacted
			}
			want = append(want, word)
		}
		args := command.Args(sent...)
		redacted := Redact(args)
		if got := string(bytes.Join(redacted, []byte(" "))); got != strings.Join(want, " ") {
			t.Errorf("%s becomes %s", line, got)
		}
		if HasCredentials(redacted) != strings.Contains(line, "[") {
			t.Errorf("%s: replay cannot tell whether it was redacted", line)
		}
		if string(bytes.Join(args, []byte(" "))) != strings.Join(sent, " ") {
			t.Errorf("%s: the request itself was changed", line)
		}
	}
}

func TestRepliesLoseTheirSecretsAndNoMore(t *testing.T) {
	var r redactor
	for _, step := range [][3]string{
		{"AUTH pw", "-ERR unknown command 'AUTH', with args beginning with: 'pw'", "-ERR (redacted)"},
		{"AUTH pw", "-WRONGPASS invalid", "-WRONGPASS (redacted)"},
		{"AUTH pw", "+OK"},
		{"CONFIG GET *", "%2\r\n+port\r\n+1\r\n+requirepass\r\n+pw", "%2\r\n+port\r\n+1\r\n+requirepass\r\n+(redacted)"},
		{"ACL GENPASS", "+pw", "+(redacted)"},
		{"MULTI", "+OK"}, {"ACL LIST", "+QUEUED"}, {"DISCARD", "+OK"},
		{"MULTI", "+OK"}, {"GET k", "+QUEUED"}, {"MULTI", "-ERR nested"}, {"ACL LIST", "+QUEUED"},
		{"EXEC", "*2\r\n+v\r\n*1\r\n+pw", "*2\r\n+v\r\n+(redacted)"},
		{"MULTI", "+OK"}, {"SUBSCRIBE a b", "+QUEUED"}, {"ACL LIST", "+QUEUED"},
		{"EXEC", "*2\r\n+a\r\n+b\r\n+pw", "+(redacted)"},
		{"MULTI", "+OK"}, {"ACL LIST", "+QUEUED"}, {"", ""},
	} {
		want := exchange(step[0], step[1])
		if step[2] != "" {
			want = exchange(step[0], step[2])
		}
		if got := r.clean(exchange(step[0], step[1])); !bytes.Equal(got.Reply, want.Reply) {
			t.Errorf("%s: got %s, want %s", step[0], got.Reply, want.Reply)
		}
	}
	if len(r.transactions) > 0 {
		t.Error("a closed connection's transaction is still held")
	}
}

func TestAScriptsCredentialsGoFromAllOfItsRecord(t *testing.T) {
	const body = "redis.call('MIGRATE', 'h', 1, 'k', 0, 1, 'AUTH2', 'the-user', ARGV[1])"
	record := exchange(`EVAL "`+body+`" 0 the-password`, "-ERR the-password")
	record.Runs = []Run{{Body: body, Args: record.Args[3:], Reply: record.Reply, Calls: []Call{
		call("GET stored", "+the-password"), call("MIGRATE h 1 k 0 1 AUTH2 the-user the-password", "+OK"), call("INCR n", ":1"),
	}}}
	text := func(r *Record) string {
		return fmt.Sprintf("%s %s %s %s %s %s %s %s", r.Args, r.Reply, r.Runs[0].Body, r.Runs[0].Args, r.Runs[0].Reply,
			r.Runs[0].Calls[0].Reply, r.Runs[0].Calls[1].Args, r.Runs[0].Calls[2].Args)
	}
	before := text(record)
	if got := text(new(redactor).clean(record)); strings.Contains(got, "the-") || !strings.Contains(got, "[INCR n]") {
		t.Errorf("it becomes %s", got)
	}
	if text(record) != before {
		t.Error("the record itself was changed")
	}
}
