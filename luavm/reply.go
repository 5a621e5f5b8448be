package luavm

import "github.com/luagate/luagate/internal/redis/resp"

// Reply is one frame of RESP2 or RESP3, as it stands on the wire. A kind that
// has no constructor can be written out, as in Reply(",1.5\r\n"). The methods
// that read a Reply give zero values if it is not one frame.
type Reply []byte

// IntReply returns an integer.
func IntReply(n int64) Reply { return resp.AppendInt(nil, n) }

// BulkReply returns a string, which may hold any bytes.
func BulkReply(text string) Reply { return resp.AppendBulk(nil, text) }

// StatusReply returns a status such as "OK". Line breaks become spaces.
func StatusReply(text string) Reply { return resp.AppendLine(nil, resp.Status, text) }

// ErrorReply returns an error, whose text begins with a code such as "ERR".
// Line breaks become spaces.
func ErrorReply(text string) Reply { return resp.AppendLine(nil, resp.Error, text) }

// NullReply returns a missing value in a protocol, such as that of a [Call].
// A script sees RESP3's as nil, and RESP2's as false.
func NullReply(protocol int) Reply { return Reply(resp.Protocol(protocol).NullBulk().Clone()) }

// ArrayReply returns an array.
func ArrayReply(items ...Reply) Reply {
	array := resp.AppendArray(nil, len(items))
	for _, item := range items {
		array = append(array, item...)
	}
	return array
}

// IsError reports whether r is an error.
func (r Reply) IsError() bool { return r.frame().IsError() }

// IsNull reports whether r is a null of either protocol.
func (r Reply) IsNull() bool { return r.frame().IsNull() }

// Int returns the value of an integer.
func (r Reply) Int() (n int64, ok bool) { return r.frame().Int() }

// Text returns the text of a string, status, error or number, and "" for a null
// or an aggregate.
func (r Reply) Text() string { return r.frame().Text() }

// Items returns the items of an array or set, or a map's keys and values in
// turn. They share r's memory.
func (r Reply) Items() []Reply {
	var items []Reply
	for _, item := range r.frame().All() {
		items = append(items, Reply(item))
	}
	return items
}

// String quotes the frame, for logs and test failures.
func (r Reply) String() string { return resp.Value(r).String() }

func (r Reply) frame() resp.Value {
	if !resp.Value(r).IsValid() {
		return nil
	}
	return resp.Value(r)
}
