package capture

import (
	"bytes"
	"slices"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

// Redacted stands in place of a credential, as it does in Redis's MONITOR.
const Redacted = "(redacted)"

var (
	redactedArg   = []byte(Redacted)
	redactedReply = resp.Value(resp.AppendLine(nil, resp.Status, Redacted))
)

// IsRedacted reports whether a recorded reply stands in place of the real one.
func IsRedacted(reply resp.Value) bool {
	return bytes.Equal(reply, redactedReply) || reply.IsError() && bytes.HasSuffix(reply.Bytes(), []byte(" "+Redacted))
}

func isRedactedArg(arg []byte) bool { return string(arg) == Redacted }

// HasCredentials reports whether a request holds credentials, or did before it was redacted.
func HasCredentials(args [][]byte) bool { return len(exposureOf(args).args) > 0 }

// Redact returns a request without its credentials. It does not change args.
func Redact(args [][]byte) [][]byte { return exposureOf(args).cleanArgs(args) }

// exposure says where a command has credentials. The rules keep what is known
// to be harmless, since a mistyped command has its password in any place.
type exposure struct {
	args  []int
	reply replyExposure
}

type replyExposure uint8

const (
	noSecrets     replyExposure = iota
	echoesArgs                  // an error may repeat the arguments
	listsSettings               // names and values, some of them secret
	allSecret
)

func exposureOf(args [][]byte) exposure {
	if len(args) < 2 {
		return exposure{}
	}
	var e exposure
	switch name := args[0]; {
	case command.Equal(name, "auth"):
		e.args = indexesFrom(1, args)
	case command.Equal(name, "hello"):
		e.args = helloSecrets(args)
	case command.Equal(name, "migrate"):
		e.args = migrateSecrets(args)
	case command.Equal(name, "acl"):
		e = aclExposure(args)
	case command.Equal(name, "config") && command.Equal(args[1], "get"):
		e.reply = listsSettings
	case command.Equal(name, "config"), command.Equal(name, "sentinel"):
		e.args = settingSecrets(args)
	case command.Equal(name, "command") && len(args) > 3:
		e.args = nestedSecrets(2, args)
	case command.Equal(name, "slowlog") && command.Equal(args[1], "get"):
		e.reply = allSecret // it quotes other clients' commands
	}
	if len(e.args) > 0 {
		e.reply = max(e.reply, echoesArgs)
	}
	return e
}

func indexesFrom(first int, args [][]byte) (indexes []int) {
	for i := first; i < len(args); i++ {
		indexes = append(indexes, i)
	}
	return indexes
}

// nestedSecrets is for a command that asks about the one that begins at args[first].
func nestedSecrets(first int, args [][]byte) []int {
	if first >= len(args) {
		return nil
	}
	if isOneOf(args[first], "command acl") || slices.ContainsFunc(args[first:], isRedactedArg) || HasCredentials(args[first:]) {
		return indexesFrom(first+1, args)
	}
	return nil
}

func helloSecrets(args [][]byte) (secrets []int) {
	for i := 1; i < len(args); i++ {
		switch {
		case i == 1 && len(args[i]) == 1: // the version
		case command.Equal(args[i], "setname"):
			i++
		case command.Equal(args[i], "auth"):
			secrets = append(secrets, indexesFrom(i+1, args[:min(i+3, len(args))])...)
			i += 2
		default:
			secrets = append(secrets, i)
		}
	}
	return secrets
}

func migrateSecrets(args [][]byte) (secrets []int) {
	const keyIndex, firstOption = 3, 6
	for i := 1; i < len(args); i++ {
		switch {
		case i == keyIndex && len(args) >= firstOption:
		case command.Equal(args[i], "auth"), command.Equal(args[i], "auth2"):
			// AUTH with a user name is a common slip, so all up to the next option goes.
			last := i + 1 + len(args[i]) - len("auth") // AUTH2 takes two
			for ; i+1 < len(args) && (i < last || !isOneOf(args[i+1], "copy replace keys")); i++ {
				secrets = append(secrets, i+1)
			}
		case i >= firstOption && command.Equal(args[i], "keys") && len(args[keyIndex]) == 0:
			return secrets
		}
	}
	return secrets
}

func aclExposure(args [][]byte) (e exposure) {
	switch subcommand := args[1]; {
	case isOneOf(subcommand, "getuser list genpass log"):
		e.reply = allSecret
	case isOneOf(subcommand, "load"):
		e.reply = echoesArgs // it quotes the file
	case isOneOf(subcommand, "dryrun"):
		e.args = nestedSecrets(3, args)
	case isOneOf(subcommand, "setuser"):
		e.args = slices.DeleteFunc(indexesFrom(2, args), func(i int) bool {
			return isPlainRule(args[i]) || i == 2 && !hasPasswordMark(args[i])
		})
	case !isOneOf(subcommand, "cat deluser help save users whoami"):
		e.args = indexesFrom(2, args)
	}
	return e
}

func hasPasswordMark(word []byte) bool {
	return bytes.ContainsAny(word, "><#!") || isRedactedArg(word)
}

func isPlainRule(rule []byte) bool {
	const words = "on off nopass resetpass reset allkeys resetkeys allchannels resetchannels " +
		"allcommands nocommands clearselectors sanitize-payload skip-sanitize-payload"
	return isOneOf(rule, words) || len(rule) > 0 && strings.IndexByte("+-~%&(", rule[0]) >= 0 && !hasPasswordMark(rule)
}

// settingSecrets returns all that follows the name of a secret setting.
func settingSecrets(args [][]byte) []int {
	for i, arg := range args {
		switch secret := isSecretSetting(arg); {
		case isRedactedArg(arg), secret && bytes.ContainsAny(arg, " ="): // the value came in the same argument
			return indexesFrom(i, args)
		case secret:
			return indexesFrom(i+1, args)
		}
	}
	return nil
}

func isSecretSetting(name []byte) bool {
	lowered := strings.ToLower(string(name))
	return slices.ContainsFunc([]string{"pass", "auth", "secret", "token", "masteruser", "primaryuser"},
		func(part string) bool { return strings.Contains(lowered, part) })
}

func isOneOf(arg []byte, words string) bool {
	for word := range strings.FieldsSeq(words) {
		if command.Equal(arg, word) {
			return true
		}
	}
	return false
}

func (e exposure) cleanArgs(args [][]byte) [][]byte {
	if len(e.args) > 0 {
		args = slices.Clone(args)
	}
	for _, i := range e.args {
		args[i] = redactedArg
	}
	return args
}

func (e replyExposure) clean(reply resp.Value) resp.Value {
	switch {
	case e == noSecrets, len(reply) == 0, reply.IsNull(), bytes.Equal(reply, resp.Queued):
		return reply
	case reply.IsError():
		code, _, _ := strings.Cut(reply.Text(), " ")
		if !isOneOf([]byte(code), "wrongpass noauth noperm noproto ioerr busy loading execabort") {
			code = "ERR" // a script chooses its own first word
		}
		return resp.NewError(code + " " + Redacted)
	case e == listsSettings:
		secret := false
		return mapItems(reply, func(i int, item resp.Value) resp.Value {
			if i%2 == 0 {
				secret = isSecretSetting(item.Bytes())
			} else if secret {
				return redactedReply
			}
			return item
		})
	case e == allSecret:
		return redactedReply
	}
	return reply
}

// mapItems returns an array or a map with its items changed. Any other reply is redacted.
func mapItems(reply resp.Value, change func(int, resp.Value) resp.Value) resp.Value {
	var changed []byte
	switch reply.Kind() {
	case resp.Array:
		changed = resp.AppendArray(nil, reply.Len())
	case resp.Map:
		changed = resp.AppendMap(nil, resp.RESP3, reply.Len()/2)
	default:
		return redactedReply
	}
	for i, item := range reply.All() {
		changed = append(changed, change(i, item)...)
	}
	return changed
}
