// Package glob matches the patterns of KEYS, CONFIG GET and ACL rules. Unlike
// path.Match it works on bytes, has no separator, and refuses no pattern.
package glob

// Match reports whether the whole of text matches pattern. It takes time in
// proportion to the product of their lengths at worst.
func Match(pattern, text string) bool {
	p, t := 0, 0
	afterStar, starText := -1, 0 // where to go on if the last star takes one more byte
	for t < len(text) {
		if p < len(pattern) && pattern[p] == '*' {
			p++
			afterStar, starText = p, t
			continue
		}
		if p < len(pattern) {
			if next, ok := matchOne(pattern, p, text[t]); ok {
				p, t = next, t+1
				continue
			}
		}
		if afterStar < 0 {
			return false
		}
		starText++
		p, t = afterStar, starText
	}
	for p < len(pattern) && pattern[p] == '*' {
		p++
	}
	return p == len(pattern)
}

// matchOne matches the element at pattern[p] against c, and returns where the next begins.
func matchOne(pattern string, p int, c byte) (int, bool) {
	switch {
	case pattern[p] == '?':
		return p + 1, true
	case pattern[p] == '[':
		return matchClass(pattern, p+1, c)
	case pattern[p] == '\\' && p+1 < len(pattern):
		p++
	}
	return p + 1, pattern[p] == c
}

func matchClass(pattern string, p int, c byte) (int, bool) {
	negated := p < len(pattern) && pattern[p] == '^'
	if negated {
		p++
	}
	found := false
	for ; p < len(pattern) && pattern[p] != ']'; p++ {
		low, high := pattern[p], pattern[p]
		switch {
		case low == '\\' && p+1 < len(pattern):
			p++
			low, high = pattern[p], pattern[p]
		case p+2 < len(pattern) && pattern[p+1] == '-':
			p += 2
			low, high = min(low, pattern[p]), max(low, pattern[p])
		}
		found = found || low <= c && c <= high
	}
	return min(p+1, len(pattern)), found != negated
}
