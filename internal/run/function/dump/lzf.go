package dump

// LZF is a series of literal runs and of references to earlier output. The top
// three bits of an item's first byte are 0 for a run, or else a reference's
// length less two, where 7 means that a byte with the remainder follows.
const (
	longestRun    = 32
	shortestMatch = 3
	longCode      = 7
	longestMatch  = 2 + longCode + 255
	window        = 1 << 13
)

// compress looks for matches in the places where Redis does, so that both
// give the same bytes for the same library.
func compress(text string) []byte {
	var packed []byte
	lastSeen := make([]int32, 1<<16)
	// note records that the three bytes at i are there, and returns their last likely place.
	note := func(i int) int {
		triple := uint32(text[i])<<16 | uint32(text[i+1])<<8 | uint32(text[i+2])
		slot := &lastSeen[uint16(triple>>8-triple*5)]
		earlier := *slot
		*slot = int32(i)
		return int(earlier)
	}
	written := 0
	for i := 0; i+shortestMatch <= len(text); {
		from := note(i)
		if from == 0 || i-from > window || text[from:from+shortestMatch] != text[i:i+shortestMatch] {
			i++
			continue
		}
		n := shortestMatch
		for n < min(longestMatch, len(text)-i-2) && text[from+n] == text[i+n] {
			n++
		}
		packed = appendReference(appendRuns(packed, text[written:i]), i-from, n)
		i += n
		if written = i; i+shortestMatch <= len(text) {
			note(i - 2)
			note(i - 1)
		}
	}
	return appendRuns(packed, text[written:])
}

func appendRuns(dst []byte, text string) []byte {
	for text != "" {
		n := min(len(text), longestRun)
		dst, text = append(append(dst, byte(n-1)), text[:n]...), text[n:]
	}
	return dst
}

func appendReference(dst []byte, distance, length int) []byte {
	code, offset := length-2, distance-1
	dst = append(dst, byte(min(code, longCode)<<5|offset>>8))
	if code >= longCode {
		dst = append(dst, byte(code-longCode))
	}
	return append(dst, byte(offset))
}

// expand reports whether packed stands for exactly size bytes. It allocates
// only as it gets them.
func expand(packed []byte, size int) (string, bool) {
	var text []byte
	for r := (reader{rest: packed}); len(r.rest) > 0 && len(text) <= size; {
		first, _ := r.bigEndian(1)
		code := first >> 5
		if code == 0 {
			run, ok := r.take(first + 1)
			if !ok {
				return "", false
			}
			text = append(text, run...)
			continue
		}
		if code == longCode {
			more, _ := r.bigEndian(1) // if it is missing, so is the next
			code += more
		}
		low, ok := r.bigEndian(1)
		from := len(text) - 1 - int(first&0x1F<<8|low)
		if !ok || from < 0 {
			return "", false
		}
		for i := range int(code) + 2 { // byte by byte, as it may overlap itself
			text = append(text, text[from+i])
		}
	}
	return string(text), len(text) == size
}
