package pattern

// byteSet has one bit for each byte.
type byteSet [4]uint64

func (s *byteSet) has(c byte) bool { return s[c>>6]>>(c&63)&1 != 0 }

func (s *byteSet) addRange(first, last byte) {
	for c := int(first); c <= int(last); c++ {
		s[c>>6] |= 1 << (c & 63)
	}
}

func (s *byteSet) addSet(other *byteSet) {
	for i := range s {
		s[i] |= other[i]
	}
}

func (s *byteSet) invert() {
	for i := range s {
		s[i] = ^s[i]
	}
}

// span returns how many bytes at the start of text are in the set.
func (s *byteSet) span(text string) int {
	n := 0
	for n < len(text) && s.has(text[n]) {
		n++
	}
	return n
}

// classRanges holds the classes of the C locale as pairs of a first and a last byte.
var classRanges = map[byte]string{
	'a': "AZaz",
	'c': "\x00\x1f\x7f\x7f",
	'd': "09",
	'l': "az",
	'p': "!/:@[`{~",
	's': "\t\r  ",
	'u': "AZ",
	'w': "09AZaz",
	'x': "09AFaf",
	'z': "\x00\x00",
}

// These sets are shared by all patterns and never change.
var (
	anyByte = byteSet{^uint64(0), ^uint64(0), ^uint64(0), ^uint64(0)}
	literal = literalSets() // what c matches
	escaped = escapedSets() // what %c matches
)

func literalSets() (sets [256]byteSet) {
	for c := range sets {
		sets[c].addRange(byte(c), byte(c))
	}
	return sets
}

func escapedSets() [256]byteSet {
	sets := literalSets()
	for letter, ranges := range classRanges {
		var class byteSet
		for i := 0; i < len(ranges); i += 2 {
			class.addRange(ranges[i], ranges[i+1])
		}
		sets[letter] = class
		class.invert()
		sets[letter-'a'+'A'] = class
	}
	return sets
}

// bracketLength returns the length of the [set] with which source begins, or 0 if it is not closed.
func bracketLength(source string) int {
	first := 1
	if len(source) > 1 && source[1] == '^' {
		first++
	}
	for i := first; i < len(source); i++ {
		switch {
		case source[i] == '%':
			i++
		case source[i] == ']' && i > first:
			return i + 1
		}
	}
	return 0
}

// bracketSet returns the bytes that a whole [set] matches.
func bracketSet(bracket string) *byteSet {
	set := new(byteSet)
	i, closing := 1, len(bracket)-1
	if bracket[i] == '^' {
		defer set.invert()
		i++
	}
	for i < closing {
		switch {
		case bracket[i] == '%':
			// In [a-%%] the range takes the first percent, and the second escapes the closing bracket.
			set.addSet(&escaped[bracket[i+1]])
			i += 2
		case bracket[i+1] == '-' && i+2 < closing:
			set.addRange(bracket[i], bracket[i+2])
			i += 3
		default:
			set.addSet(&literal[bracket[i]])
			i++
		}
	}
	return set
}
