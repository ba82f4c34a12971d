package config

import (
	"strings"

	"github.com/agnivade/levenshtein"
)

// nearest returns the name that word is most likely a misspelling of, or "".
func nearest(word string, names []string) string {
	best, least := "", 3
	for _, name := range names {
		a, b := fold(word), fold(name)
		if len(a) > len(b)+least {
			continue
		}
		if d := levenshtein.ComputeDistance(a, b); d < least && d <= len(b)/2 {
			best, least = name, d
		}
	}
	return best
}

// advice says what to write instead of a word that is none of the names.
func advice(word string, names []string) string {
	if name := nearest(word, names); name != "" {
		return "did you mean " + name + "?"
	}
	return "use " + either(names)
}

func either(names []string) string {
	if len(names) < 2 {
		return strings.Join(names, "")
	}
	return strings.Join(names[:len(names)-1], ", ") + " or " + names[len(names)-1]
}
