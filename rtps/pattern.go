package rtps

import "strings"

// MatchPattern reports whether name fits a pattern as DDS writes them for
// partitions and topics. * is any run of bytes, slashes included, ? is any one
// byte, and [a-z] or [!a-z] is one byte in or out of a class.
func MatchPattern(pattern, name string) bool { return matchPattern(pattern, name, true) }

// matchPattern goes back only to the latest star, so that its time is at worst
// the product of the two lengths.
func matchPattern(pattern, name string, classes bool) bool {
	classes = classes && strings.LastIndexByte(pattern, ']') > strings.LastIndexByte(pattern, '[')
	afterStar, resume := -1, 0
	for p, n := 0, 0; ; {
		if p < len(pattern) && pattern[p] == '*' {
			p++
			afterStar, resume = p, n
			continue
		}
		if n == len(name) {
			return p == len(pattern)
		}
		if width, ok := matchByte(pattern[p:], name[n], classes); ok {
			p, n = p+width, n+1
			continue
		}
		if afterStar < 0 {
			return false
		}
		resume++
		p, n = afterStar, resume
	}
}

// matchByte tries c on the first element of a pattern, and returns its width.
func matchByte(pattern string, c byte, classes bool) (int, bool) {
	if pattern == "" {
		return 0, false
	}
	if classes && pattern[0] == '[' {
		if class, _, closed := strings.Cut(pattern[1:], "]"); closed && class != "" {
			return len(class) + len("[]"), inClass(class, c)
		}
	}
	return 1, pattern[0] == '?' || pattern[0] == c
}

func inClass(class string, c byte) bool {
	negated := class[0] == '!' || class[0] == '^'
	if negated {
		class = class[1:]
	}
	for i := 0; i < len(class); i++ {
		low, high := class[i], class[i]
		if i+2 < len(class) && class[i+1] == '-' {
			i += 2
			high = class[i]
		}
		if low <= c && c <= high {
			return !negated
		}
	}
	return negated
}
