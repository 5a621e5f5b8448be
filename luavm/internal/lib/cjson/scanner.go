package cjson

import (
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/luagate/luagate/luavm/internal/lang/number"
)

type tokenKind uint8

const (
	noToken tokenKind = iota
	objectBegin
	objectEnd
	arrayBegin
	arrayEnd
	stringToken
	numberToken
	booleanToken
	nullToken
	colon
	comma
	endOfInput

	badToken
	badNumber
	badEscape
	badUnicodeEscape
	unfinishedString
)

// tokenNames are those of error messages. For bad input they say what is wrong.
var tokenNames = [...]string{
	objectBegin:      "T_OBJ_BEGIN",
	objectEnd:        "T_OBJ_END",
	arrayBegin:       "T_ARR_BEGIN",
	arrayEnd:         "T_ARR_END",
	stringToken:      "T_STRING",
	numberToken:      "T_NUMBER",
	booleanToken:     "T_BOOLEAN",
	nullToken:        "T_NULL",
	colon:            "T_COLON",
	comma:            "T_COMMA",
	endOfInput:       "T_END",
	badToken:         "invalid token",
	badNumber:        "invalid number",
	badEscape:        "invalid escape code",
	badUnicodeEscape: "invalid unicode escape code",
	unfinishedString: "unexpected end of string",
}

var punctuation = [256]tokenKind{
	'{': objectBegin, '}': objectEnd, '[': arrayBegin, ']': arrayEnd, ':': colon, ',': comma,
}

// unescaped maps the letter after a backslash to its byte.
var unescaped = [256]byte{
	'"': '"', '\\': '\\', '/': '/', 'b': '\b', 'f': '\f', 'n': '\n', 'r': '\r', 't': '\t',
}

// scanner splits JSON into tokens, and holds the current one.
type scanner struct {
	input      string // up to its first NUL, as C sees it
	offset     int    // of the first byte not yet read
	laxNumbers bool   // admit all that strtod reads: hex, a plus, leading zeros, inf and nan

	kind    tokenKind
	start   int    // offset of the token, or of the fault in a bad one
	text    string // of a string, which is a part of the input unless it was escaped
	escaped bool
	number  float64 // of a number
	truth   bool    // of a boolean
}

// next reads a token.
func (s *scanner) next() {
	for s.offset < len(s.input) && isSpace(s.input[s.offset]) {
		s.offset++
	}
	s.start = s.offset
	s.kind = s.scan(s.input[s.offset:])
}

func isSpace(c byte) bool { return c == ' ' || c == '\n' || c == '\t' || c == '\r' }
func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func (s *scanner) scan(rest string) tokenKind {
	if rest == "" {
		return endOfInput
	}
	switch c := rest[0]; {
	case punctuation[c] != noToken:
		s.offset++
		return punctuation[c]
	case c == '"':
		return s.scanString()
	case c == '-' || isDigit(c):
		if !s.laxNumbers && isLaxNumber(rest) {
			return badNumber
		}
		return s.scanNumber(rest)
	case s.skipWord("true") || s.skipWord("false"):
		s.truth = c == 't'
		return booleanToken
	case s.skipWord("null"):
		return nullToken
	case s.laxNumbers && isLaxNumber(rest):
		return s.scanNumber(rest)
	}
	return badToken
}

func (s *scanner) skipWord(word string) bool {
	if !strings.HasPrefix(s.input[s.offset:], word) {
		return false
	}
	s.offset += len(word)
	return true
}

// isLaxNumber reports whether text begins like a number that JSON forbids.
// Some that it forbids, such as "1." and "-.5", pass even the strict setting.
func isLaxNumber(text string) bool {
	if text[0] == '+' {
		return true
	}
	text = strings.TrimPrefix(text, "-")
	if len(text) >= 2 && text[0] == '0' {
		return isDigit(text[1]) || text[1] == 'x' || text[1] == 'X'
	}
	return len(text) >= 3 && (strings.EqualFold(text[:3], "inf") || strings.EqualFold(text[:3], "nan"))
}

func (s *scanner) scanNumber(rest string) tokenKind {
	f, length := number.ParsePrefix(rest)
	if length == 0 {
		return badNumber
	}
	s.number = f
	s.offset += length
	return numberToken
}

func (s *scanner) scanString() tokenKind {
	var decoded []byte // what came before the current run of plain bytes
	for s.offset++; ; {
		end := s.offset
		for end < len(s.input) && s.input[end] != '"' && s.input[end] != '\\' {
			end++
		}
		run := s.input[s.offset:end]
		if end == len(s.input) {
			s.start = end
			return unfinishedString
		}
		if s.input[end] == '"' {
			if s.text, s.escaped = run, decoded != nil; s.escaped {
				s.text = string(append(decoded, run...))
			}
			s.offset = end + 1
			return stringToken
		}
		r, length, fault := readEscape(s.input[end:])
		if fault != noToken {
			s.start = end
			return fault
		}
		decoded = utf8.AppendRune(append(decoded, run...), r)
		s.offset = end + length
	}
}

const unicodeEscapeLength = len(`\u0000`)

// readEscape reads the escape with which text begins.
func readEscape(text string) (r rune, length int, fault tokenKind) {
	if !strings.HasPrefix(text, `\u`) {
		if len(text) < 2 || unescaped[text[1]] == 0 {
			return 0, 0, badEscape
		}
		return rune(unescaped[text[1]]), 2, noToken
	}
	first, ok := readCodeUnit(text)
	if !ok {
		return 0, 0, badUnicodeEscape
	}
	if !utf16.IsSurrogate(first) {
		return first, unicodeEscapeLength, noToken
	}
	second, _ := readCodeUnit(text[unicodeEscapeLength:]) // 0 is no half of a pair
	if r = utf16.DecodeRune(first, second); r == utf8.RuneError {
		return 0, 0, badUnicodeEscape
	}
	return r, 2 * unicodeEscapeLength, noToken
}

func readCodeUnit(text string) (rune, bool) {
	if len(text) < unicodeEscapeLength || !strings.HasPrefix(text, `\u`) {
		return 0, false
	}
	unit, err := strconv.ParseUint(text[len(`\u`):unicodeEscapeLength], 16, 16)
	return rune(unit), err == nil
}
