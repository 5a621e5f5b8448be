package journal

import (
	"slices"

	"github.com/luagate/luagate/internal/redis/command"
)

// streamOptions is what stands between the key and the id of an XADD, or
// after the key of an XTRIM.
type streamOptions struct {
	// approximate means trimming by whole nodes, whose size is the server's choice.
	approximate bool
	// references is the word that says what a trim does about pending entries, or nil.
	references []byte
	// end is the index behind the options: that of XADD's id.
	end int
}

func parseStreamOptions(args [][]byte) streamOptions {
	options := streamOptions{end: 2}
	for options.end < len(args) {
		switch word := args[options.end]; {
		case command.Equal(word, "keepref"), command.Equal(word, "delref"), command.Equal(word, "acked"):
			options.references = word
			options.end++
		case options.end+1 == len(args):
			return options
		case command.Equal(word, "nomkstream"):
			options.end++
		case command.Equal(word, "limit"):
			options.end += 2
		case command.Equal(word, "maxlen"), command.Equal(word, "minid"):
			next := string(args[options.end+1])
			if options.end += 2; next == "~" || next == "=" {
				options.approximate = next == "~"
				options.end++
			}
		default:
			return options
		}
	}
	return options
}

func askTrimmedLength(c call) [][][]byte {
	if !parseStreamOptions(c.args).approximate {
		return nil
	}
	return [][][]byte{request("XLEN", c.args[1])}
}

// exactTrim returns the arguments up to the end of the options, with an
// approximate trim replaced by the length that it left.
func (r *rewriter) exactTrim(options streamOptions) [][]byte {
	length, ok := replyAt(r.After, 0).Int()
	if !ok || !options.approximate {
		return r.Args[:options.end]
	}
	args := [][]byte{r.Args[0], r.Args[1], []byte("MAXLEN"), decimal(length)}
	if options.references != nil {
		args = append(args, options.references)
	}
	return args
}

func xadd(r *rewriter) {
	options := parseStreamOptions(r.Args)
	r.emit(slices.Concat(r.exactTrim(options), [][]byte{payload(r.Reply)}, r.Args[options.end+1:]))
}

func xtrim(r *rewriter) {
	options := parseStreamOptions(r.Args)
	options.end = len(r.Args)
	r.emit(r.exactTrim(options))
}
