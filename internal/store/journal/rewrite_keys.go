package journal

import (
	"slices"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

func publish(r *rewriter) {
	r.Targets &= ToMirrors
	asGiven(r)
}

// The sum is written out because long double differs between platforms.
func incrByFloat(r *rewriter) {
	r.emit(request("SET", r.Args[1], payload(r.Reply), []byte("KEEPTTL")))
}

func deleteKey(r *rewriter) { r.emit(request("DEL", r.Args[1])) }

func setsBits(c call) bool { return hasWord(c.args[2:], "set") || hasWord(c.args[2:], "incrby") }

// stores reports whether a query names a destination after its source.
func stores(c call) bool { return len(c.keys()) > 1 }

// sortDestination returns the last STORE's key, which is the one that counts.
func sortDestination(c call) []byte {
	keys := c.keys()
	return keys[len(keys)-1]
}

func askSorted(c call) [][][]byte {
	if !stores(c) {
		return nil
	}
	return [][][]byte{request("LRANGE", sortDestination(c), decimal(0), decimal(-1))}
}

// sortStore writes the result out. Sorting again could give another: the order
// depends on the locale and on a set's hash seed, and the keys that BY and GET
// reach may have expired unseen.
func sortStore(r *rewriter) {
	sorted := replyAt(r.After, 0)
	if sorted.Kind() != resp.Array {
		asGiven(r)
		return
	}
	destination := sortDestination(r.call())
	r.emit(request("DEL", destination))
	r.emitEach(request("RPUSH", destination), payloads(sorted), nil)
}

// A HyperLogLog's header has one bit that says that its cached count is stale.
const (
	staleCountByte = 15
	staleCountBit  = 0x80
)

// countsOneKey tells the form of PFCOUNT that caches its result in the value.
func countsOneKey(c call) bool { return len(c.args) == 2 }

func askCachedCount(c call) [][][]byte {
	if !countsOneKey(c) {
		return nil
	}
	return [][][]byte{request("GETRANGE", c.args[1], decimal(staleCountByte), decimal(staleCountByte))}
}

func pfcount(r *rewriter) {
	header := replyAt(r.Before, 0)
	seen, flags := header.Kind() == resp.Bulk, header.Bytes()
	if countsOneKey(r.call()) && (!seen || len(flags) == 1 && flags[0]&staleCountBit != 0) {
		asGiven(r)
	}
}

// move clears the way first: its success shows that the destination was missing.
func move(r *rewriter) {
	db, _ := resp.ParseInt(r.Args[2])
	r.emitIn(int(db), request("DEL", r.Args[1]))
	asGiven(r)
}

func copyKey(r *rewriter) { r.emit(withWord(r.Args, 3, "replace")) }

// withWord returns args with an option that is added unless it is there.
func withWord(args [][]byte, firstOption int, word string) [][]byte {
	if hasWord(args[firstOption:], word) {
		return args
	}
	return append(slices.Clip(args), []byte(strings.ToUpper(word)))
}

// removesKeys reports whether a MIGRATE has no COPY. A password or a key may
// be spelled like that option.
func removesKeys(c call) bool {
	for i := 6; i < len(c.args) && !command.Equal(c.args[i], "keys"); i++ {
		switch {
		case command.Equal(c.args[i], "copy"):
			return false
		case command.Equal(c.args[i], "auth"):
			i++
		case command.Equal(c.args[i], "auth2"):
			i += 2
		}
	}
	return true
}

func askMigrated(c call) [][][]byte {
	if !removesKeys(c) {
		return nil
	}
	return appendExistence(nil, c)
}

// migrate deletes the keys that left. Some do even if the target refuses others.
func migrate(r *rewriter) {
	var gone [][]byte
	for i, key := range r.call().keys() {
		if r.Reply.IsStatus("OK") || r.Reply.IsError() && isZero(replyAt(r.After, i)) {
			gone = append(gone, key)
		}
	}
	r.emitEach(request("DEL"), gone, nil)
}
