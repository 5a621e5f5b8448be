package syntax

import (
	"fmt"
	"strings"

	"github.com/luagate/luagate/luavm/internal/lang/number"
)

// kind is a class of tokens, spelled as error messages spell it. That of a
// keyword or a symbol is its text.
type kind string

const (
	nameToken   kind = "<name>"
	numberToken kind = "<number>"
	stringToken kind = "<string>"
	endOfSource kind = "<eof>"
)

var keywords = map[string]bool{
	"and": true, "break": true, "do": true, "else": true, "elseif": true, "end": true, "false": true,
	"for": true, "function": true, "if": true, "in": true, "local": true, "nil": true, "not": true,
	"or": true, "repeat": true, "return": true, "then": true, "true": true, "until": true, "while": true,
}

var longSymbols = []string{"...", "..", "==", "~=", "<=", ">="}

type token struct {
	kind kind
	// value is a name, the text of a number, or the contents of a string.
	value string
	// open and shut are a string's delimiters.
	open, shut string
}

// quoted returns the token as an error message shows it.
func (t token) quoted() string {
	switch t.kind {
	case nameToken, numberToken, stringToken:
		return t.open + t.value + t.shut
	case "\x00":
		return "" // Lua takes it for no token at all
	}
	if c := t.kind[0]; c < ' ' || c == 0x7f {
		return fmt.Sprintf("char(%d)", c)
	}
	return string(t.kind)
}

type lexer struct {
	chunkName string
	source    string
	at        int
	line      int
	// poll, unless it is nil, is called whenever the lexer has passed nextPoll.
	poll     func()
	nextPoll int
}

const bytesPerPoll = 4 << 10

func (l *lexer) pollIfDue() {
	if l.at >= l.nextPoll && l.poll != nil {
		l.nextPoll = l.at + bytesPerPoll
		l.poll()
	}
}

// fail ends the parse. near is the offending text, if there is any.
func (l *lexer) fail(message, near string) {
	if near != "" {
		near, _, _ = strings.Cut(near, "\x00")
		message += " near '" + near + "'"
	}
	panic(&Error{Chunk: l.chunkName, Line: l.line, Message: message})
}

func (l *lexer) atEnd() bool { return l.at >= len(l.source) }

// peek returns the next byte, or zero at the end.
func (l *lexer) peek() byte {
	if l.atEnd() {
		return 0
	}
	return l.source[l.at]
}

func (l *lexer) rest() string { return l.source[l.at:] }

func (l *lexer) skipWhile(wanted func(byte) bool) {
	for !l.atEnd() && wanted(l.source[l.at]) {
		l.at++
	}
}

// skipNewline passes one line break, which is \n, \r or either order of the two.
func (l *lexer) skipNewline() bool {
	first := l.peek()
	if !isNewline(first) {
		return false
	}
	l.at++
	if second := l.peek(); isNewline(second) && second != first {
		l.at++
	}
	l.line++
	return true
}

func isNewline(c byte) bool { return c == '\n' || c == '\r' }
func isBlank(c byte) bool   { return c == ' ' || c == '\t' || c == '\v' || c == '\f' }
func isDigit(c byte) bool   { return '0' <= c && c <= '9' }
func isLetter(c byte) bool  { return 'a' <= c|0x20 && c|0x20 <= 'z' || c == '_' }
func isWord(c byte) bool    { return isLetter(c) || isDigit(c) }

func (l *lexer) scan() token {
	l.skipSpace()
	start, c := l.at, l.peek()
	switch {
	case l.atEnd():
		return token{kind: endOfSource}
	case isLetter(c):
		l.skipWhile(isWord)
		word := l.source[start:l.at]
		if keywords[word] {
			return token{kind: kind(word)}
		}
		return token{kind: nameToken, value: word}
	case isDigit(c), c == '.' && len(l.rest()) > 1 && isDigit(l.source[start+1]):
		return l.scanNumber()
	case c == '"' || c == '\'':
		return l.scanString()
	case c == '[':
		level, ok := l.openBracket()
		if ok {
			return l.scanLongString(level, "string")
		}
		if level > 0 {
			l.fail("invalid long string delimiter", l.source[start:l.at])
		}
		return token{kind: "["}
	}
	for _, symbol := range longSymbols {
		if strings.HasPrefix(l.rest(), symbol) {
			l.at += len(symbol)
			return token{kind: kind(symbol)}
		}
	}
	l.at++
	return token{kind: kind(l.source[start:l.at])}
}

func (l *lexer) skipSpace() {
	for {
		l.pollIfDue()
		l.skipWhile(isBlank)
		switch {
		case l.skipNewline():
		case strings.HasPrefix(l.rest(), "--"):
			l.at += len("--")
			l.skipComment()
		default:
			return
		}
	}
}

func (l *lexer) skipComment() {
	if l.peek() == '[' {
		if level, ok := l.openBracket(); ok {
			l.scanLongString(level, "comment")
			return
		}
	}
	l.skipWhile(func(c byte) bool { return !isNewline(c) })
}

// scanNumber takes all that could belong to a number, and only then judges it.
func (l *lexer) scanNumber() token {
	start := l.at
	l.skipWhile(func(c byte) bool { return isDigit(c) || c == '.' })
	if l.peek()|0x20 == 'e' {
		l.at++
		if sign := l.peek(); sign == '+' || sign == '-' {
			l.at++
		}
	}
	l.skipWhile(isWord)
	text := l.source[start:l.at]
	if _, ok := number.Parse(text); !ok {
		l.fail("malformed number", text)
	}
	return token{kind: numberToken, value: text}
}

func (l *lexer) scanString() token {
	quote := l.rest()[:1]
	l.at++
	start := l.at
	l.skipWhile(func(c byte) bool { return c != quote[0] && c != '\\' && !isNewline(c) })
	if l.peek() == quote[0] {
		l.at++
		return token{kind: stringToken, value: l.source[start : l.at-1], open: quote, shut: quote}
	}
	var text strings.Builder
	text.WriteString(l.source[start:l.at])
	for {
		l.pollIfDue()
		switch c := l.peek(); {
		case l.atEnd():
			l.fail("unfinished string", string(endOfSource))
		case isNewline(c):
			l.fail("unfinished string", quote+text.String())
		case c == quote[0]:
			l.at++
			return token{kind: stringToken, value: text.String(), open: quote, shut: quote}
		case c == '\\':
			l.at++
			if !l.scanEscape(&text) {
				l.fail("escape sequence too large", quote+text.String())
			}
		default:
			l.at++
			text.WriteByte(c)
		}
	}
}

// scanEscape reads what follows a backslash, and reports whether it fits a byte.
func (l *lexer) scanEscape(text *strings.Builder) bool {
	const letters, meanings = "abfnrtv", "\a\b\f\n\r\t\v"
	switch c := l.peek(); {
	case l.atEnd():
	case l.skipNewline():
		text.WriteByte('\n')
	case isDigit(c):
		code := 0
		for digits := 0; digits < 3 && isDigit(l.peek()); digits++ {
			code = code*10 + int(l.peek()-'0')
			l.at++
		}
		if code > 0xff {
			return false
		}
		text.WriteByte(byte(code))
	default:
		l.at++
		if i := strings.IndexByte(letters, c); i >= 0 {
			c = meanings[i]
		}
		text.WriteByte(c)
	}
	return true
}

// openBracket passes '[' and any '=' after it, and a second '[' if there is one.
func (l *lexer) openBracket() (level int, ok bool) {
	l.at++
	start := l.at
	l.skipWhile(func(c byte) bool { return c == '=' })
	level = l.at - start
	if l.peek() != '[' {
		return level, false
	}
	l.at++
	return level, true
}

func (l *lexer) scanLongString(level int, what string) token {
	equals := strings.Repeat("=", level)
	open, shut := "["+equals+"[", "]"+equals+"]"
	l.skipNewline()
	start := l.at
	for !strings.HasPrefix(l.rest(), shut) {
		l.pollIfDue()
		if l.atEnd() {
			l.fail("unfinished long "+what, string(endOfSource))
		} else if !l.skipNewline() {
			l.at++
			l.skipWhile(func(c byte) bool { return c != ']' && !isNewline(c) })
		}
	}
	text := l.source[start:l.at]
	if what == "string" && strings.Contains(text, "\r") {
		text = lineBreaks.Replace(text)
	}
	l.at += len(shut)
	return token{kind: stringToken, value: text, open: open, shut: shut}
}

var lineBreaks = strings.NewReplacer("\r\n", "\n", "\n\r", "\n", "\r", "\n")
