package resp

import (
	"encoding/hex"
	"strings"
)

const blanks = " \t\r\n\v\f"

// SplitLine splits an inline command into arguments, as Redis and redis-cli do.
// ok is false if a quote is not closed, or is closed in the middle of a word.
func SplitLine(line []byte) (args [][]byte, ok bool) {
	for at := 0; ; {
		for at < len(line) && strings.IndexByte(blanks, line[at]) >= 0 {
			at++
		}
		if at == len(line) || line[at] == 0 {
			return args, true
		}
		arg := []byte{}
		for ; at < len(line) && strings.IndexByte(" \t\r\n\x00", line[at]) < 0; at++ {
			if line[at] == '"' || line[at] == '\'' {
				if arg, at, ok = appendQuoted(arg, line, at); !ok {
					return nil, false
				}
				break
			}
			arg = append(arg, line[at])
		}
		args = append(args, arg)
	}
}

var escapes = map[byte]byte{'n': '\n', 'r': '\r', 't': '\t', 'b': '\b', 'a': '\a'}

// appendQuoted reads the quoted text at line[at], and returns where it ends.
func appendQuoted(arg, line []byte, at int) (_ []byte, end int, ok bool) {
	quote := line[at]
	for at++; at < len(line) && line[at] != 0; at++ {
		c := line[at]
		switch escaped := c == '\\' && at+1 < len(line); {
		case c == quote:
			at++
			return arg, at, at == len(line) || strings.IndexByte(blanks, line[at]) >= 0
		case escaped && quote == '\'' && line[at+1] == '\'':
			at, c = at+1, '\''
		case escaped && quote == '"':
			at++
			c = line[at]
			var decoded [1]byte
			if replacement, ok := escapes[c]; ok {
				c = replacement
			} else if c == 'x' && at+2 < len(line) {
				if _, err := hex.Decode(decoded[:], line[at+1:at+3]); err == nil {
					at, c = at+2, decoded[0]
				}
			}
		}
		arg = append(arg, c)
	}
	return nil, 0, false
}
