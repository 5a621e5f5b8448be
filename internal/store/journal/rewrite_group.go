package journal

import (
	"bytes"
	"math"
	"slices"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

// consumer names one reader in one group of one stream.
type consumer struct{ key, group, name []byte }

func (c consumer) askPeers() [][]byte { return request("XINFO", []byte("CONSUMERS"), c.key, c.group) }

func (c consumer) create() [][]byte {
	return request("XGROUP", []byte("CREATECONSUMER"), c.key, c.group, c.name)
}

// claim returns an XCLAIM up to its ids.
func (c consumer) claim(minIdle int64) [][]byte {
	return request("XCLAIM", c.key, c.group, c.name, decimal(minIdle))
}

func deliveredAt(unixMilli int64, options ...string) [][]byte {
	return append(request("TIME", decimal(unixMilli)), command.Args(options...)...)
}

// findByName returns an item of a reply to XINFO GROUPS or CONSUMERS, or nil.
func findByName(list resp.Value, name []byte) resp.Value {
	for _, item := range list.All() {
		if bytes.Equal(item.Field("name").Bytes(), name) {
			return item
		}
	}
	return nil
}

// createIfNew creates a consumer that appeared between the observations with
// index i. Whether a call that gets nothing creates one depends on the
// upstream's version. Without the observations, assume decides.
func (r *rewriter) createIfNew(c consumer, i int, assume bool) {
	before, after := replyAt(r.Before, i), replyAt(r.After, i)
	isNew := assume
	if before.Kind() == resp.Array && after.Kind() == resp.Array {
		isNew = findByName(before, c.name) == nil && findByName(after, c.name) != nil
	}
	if isNew {
		r.emit(c.create())
	}
}

// entryIDs returns the ids in a list of entries or of ids. It leaves out an
// entry that comes without fields: it was deleted, and so is not delivered.
func entryIDs(list resp.Value) (ids [][]byte) {
	for _, item := range list.All() {
		switch {
		case item.IsNull():
		case item.Kind() == resp.Bulk:
			ids = append(ids, payload(item))
		case !item.At(1).IsNull():
			ids = append(ids, payload(item.At(0)))
		}
	}
	return ids
}

// groupRead is the part of an XREADGROUP that concerns one stream.
type groupRead struct {
	consumer
	history bool // of the consumer's pending entries, rather than new ones
}

// greatestID is how Redis spells ">" to itself, so it reads new entries too.
const greatestID = "18446744073709551615-18446744073709551615"

func groupReads(args [][]byte) (reads []groupRead) {
	parsed := command.ParseStreamRead(args)
	if parsed.Group == 0 {
		return nil
	}
	for i := range parsed.Streams {
		key, id := args[parsed.FirstKey+i], string(args[parsed.FirstKey+parsed.Streams+i])
		reads = append(reads, groupRead{consumer{key, args[parsed.Group], args[parsed.Group+1]}, id != ">" && id != greatestID})
	}
	return reads
}

func askReaders(c call) (questions [][][]byte) {
	for _, read := range groupReads(c.args) {
		questions = append(questions, read.askPeers())
	}
	return questions
}

func askReadersAndGroups(c call) [][][]byte {
	questions := askReaders(c)
	for _, read := range groupReads(c.args) {
		questions = append(questions, request("XINFO", []byte("GROUPS"), read.key))
	}
	return questions
}

// servedEntries returns each read's list of entries, or nil if the reply has
// none. A key may be named twice. A read of history is always answered, and of
// the reads of new entries only as many of the first as found some.
func servedEntries(reads []groupRead, reply resp.Value) []resp.Value {
	lists := map[string][]resp.Value{}
	if reply.Kind() == resp.Map {
		for pair := range slices.Chunk(reply.Items(), 2) {
			lists[pair[0].Text()] = append(lists[pair[0].Text()], pair[1])
		}
	} else {
		for _, pair := range reply.All() {
			lists[pair.At(0).Text()] = append(lists[pair.At(0).Text()], pair.At(1))
		}
	}
	owed := map[string]int{} // lists that belong to reads of history
	for _, read := range reads {
		if read.history {
			owed[string(read.key)]++
		}
	}
	served := make([]resp.Value, len(reads))
	for i, read := range reads {
		key := string(read.key)
		if read.history {
			owed[key]--
		}
		if left := lists[key]; len(left) > owed[key] {
			served[i], lists[key] = left[0], left[1:]
		}
	}
	return served
}

func xreadgroup(r *rewriter) {
	reads, options := groupReads(r.Args), command.ParseStreamRead(r.Args)
	for i, entries := range servedEntries(reads, r.Reply) {
		read, ids := reads[i], entryIDs(entries)
		r.createIfNew(read.consumer, i, entries != nil)
		pending := len(ids)
		if !read.history {
			pending = min(pending, countClaimed(entries))
		}
		// Without JUSTID, XCLAIM counts a delivery as this read did.
		r.emitEach(read.claim(0), ids[:pending], deliveredAt(r.Now))
		if pending == len(ids) {
			continue
		}
		if !options.NoAck {
			r.emitEach(read.claim(0), ids[pending:], deliveredAt(r.Now, "RETRYCOUNT", "1", "FORCE", "JUSTID"))
		} else if minIdle, ok := resp.ParseInt(r.Args[options.Claim]); options.Claim > 0 && ok && minIdle <= 0 {
			// A claimed entry with no idle time and no deliveries looks new. XCLAIM skips those that are.
			r.emitEach(read.claim(0), unseenFrom(pending, ids), deliveredAt(r.Now))
		}
		r.advanceGroup(read.consumer, ids[len(ids)-1], replyAt(r.After, len(reads)+i))
	}
}

// unseenFrom returns the ids from an index on, but for repeats: one read can claim an entry and get it as new.
func unseenFrom(first int, ids [][]byte) (unseen [][]byte) {
	seen := map[string]bool{}
	for i, id := range ids {
		if i >= first && !seen[string(id)] {
			unseen = append(unseen, id)
		}
		seen[string(id)] = true
	}
	return unseen
}

// countClaimed returns how many entries a read with CLAIM took from the pending ones. They come
// first, each with its idle time and its count of deliveries, which are 0 for a new entry.
func countClaimed(entries resp.Value) (claimed int) {
	for i, entry := range entries.All() {
		if entry.Len() < 4 {
			break
		}
		if entry.At(2).Text() != "0" || entry.At(3).Text() != "0" {
			claimed = i + 1
		}
	}
	return claimed
}

func (r *rewriter) advanceGroup(c consumer, lastID []byte, groups resp.Value) {
	group := findByName(groups, c.group)
	if observed := group.Field("last-delivered-id"); observed != nil {
		lastID = payload(observed)
	}
	args := request("XGROUP", []byte("SETID"), c.key, c.group, lastID)
	if count, known := group.Field("entries-read").Int(); known {
		args = append(args, []byte("ENTRIESREAD"), decimal(count))
	}
	r.emit(args)
}

func claimer(args [][]byte) consumer { return consumer{args[1], args[2], args[3]} }

func askClaimers(c call) [][][]byte { return [][][]byte{claimer(c.args).askPeers()} }

// claimOptions is what follows the idle time of an XCLAIM.
type claimOptions struct {
	ids       [][]byte
	delivered int64
	timeless  [][]byte // the options but for IDLE and TIME
	lastID    [][]byte // LASTID and its value, which are in timeless too
}

func parseClaim(args [][]byte, now int64) claimOptions {
	options := claimOptions{delivered: now}
	for i := 5; i < len(args); i++ {
		word, hasValue := args[i], i+1 < len(args)
		switch {
		case command.Equal(word, "force"), command.Equal(word, "justid"):
			options.timeless = append(options.timeless, word)
		case hasValue && command.Equal(word, "lastid"):
			options.lastID = args[i : i+2]
			fallthrough
		case hasValue && command.Equal(word, "retrycount"):
			i++
			options.timeless = append(options.timeless, word, args[i])
		case hasValue && command.Equal(word, "idle"):
			i++
			idle, _ := resp.ParseInt(args[i])
			options.delivered = now - idle
		case hasValue && command.Equal(word, "time"):
			i++
			options.delivered, _ = resp.ParseInt(args[i])
		default:
			options.ids = append(options.ids, word)
		}
	}
	if options.delivered < 0 || options.delivered > now {
		options.delivered = now
	}
	return options
}

func xclaim(r *rewriter) {
	c, options, claimed := claimer(r.Args), parseClaim(r.Args, r.Now), entryIDs(r.Reply)
	r.createIfNew(c, 0, false)
	r.emitEach(c.claim(0), claimed, append(deliveredAt(options.delivered), options.timeless...))
	if len(claimed) == 0 || len(claimed) < len(options.ids) {
		// The reply does not tell of pending entries that were dropped because
		// the stream no longer has them. A claim for which nothing is idle
		// enough drops the same ones.
		r.emit(slices.Concat(c.claim(math.MaxInt64), options.ids, command.Args("JUSTID"), options.lastID))
	}
}

func xautoclaim(r *rewriter) {
	c, claimed, dropped := claimer(r.Args), r.Reply.At(1), r.Reply.At(2)
	r.createIfNew(c, 0, false)
	options := deliveredAt(r.Now)
	if hasWord(r.Args[6:], "justid") {
		options = deliveredAt(r.Now, "JUSTID")
	}
	r.emitEach(c.claim(0), entryIDs(claimed), options)
	r.emitEach(request("XACK", c.key, c.group), payloads(dropped), nil)
}
