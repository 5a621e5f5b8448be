package journal

import (
	"strings"

	"github.com/luagate/luagate/internal/redis/resp"
)

func spop(r *rewriter) {
	if r.Reply.Kind() == resp.Bulk {
		r.emit(request("SREM", r.Args[1], payload(r.Reply)))
		return
	}
	r.emitEach(request("SREM", r.Args[1]), payloads(r.Reply), nil)
}

// popOne pops from the key that the reply names. The keys in front of that one
// may have been passed over only because they had expired.
func popOne(name string) func(*rewriter) {
	return func(r *rewriter) { r.emit(request(name, payload(r.Reply.At(0)))) }
}

var popsByEnd = map[string]string{"left": "LPOP", "right": "RPOP", "min": "ZPOPMIN", "max": "ZPOPMAX"}

// popMany is popOne for the MPOP family, whose count of keys stands at countIndex.
func popMany(countIndex int) func(*rewriter) {
	return func(r *rewriter) {
		end := r.Args[countIndex+1+len(r.call().keys())]
		key, popped := r.Reply.At(0), r.Reply.At(1)
		r.emit(request(popsByEnd[strings.ToLower(string(end))], payload(key), decimal(int64(popped.Len()))))
	}
}

func withoutTimeout(name string) func(*rewriter) {
	return func(r *rewriter) { r.emit(request(name, r.Args[1:len(r.Args)-1]...)) }
}
