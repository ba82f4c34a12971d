package config

import (
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

const maxMergeDepth = 16

// mainKeys are those that a bare value stands for, as in "deadline: 500ms".
var mainKeys = []string{"kind", "period", "duration"}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.Tag == "!!null" }

func unalias(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

// scalar returns the reader of a key that takes one value.
func (l *loader) scalar(key string, set setter) func(*yaml.Node) {
	return func(n *yaml.Node) {
		switch {
		case n.Kind != yaml.ScalarNode:
			l.failf(n.Line, "%s takes one value, not a list or a mapping", key)
		case isNull(n):
			l.failf(n.Line, "%s has no value: give one, or remove the key", key)
		default:
			l.set(n.Line, key, set, n.Value)
		}
	}
}

// scalars returns the reader of a list of values. It refuses an empty one, since
// an empty allow list would allow everybody.
func (l *loader) scalars(key string, set setter) func(*yaml.Node) {
	return func(n *yaml.Node) {
		if isNull(n) || n.Kind == yaml.SequenceNode && len(n.Content) == 0 {
			l.failf(n.Line, "%s is empty: list something, or remove the key", key)
		}
		l.each(l.scalar(key, set))(n)
	}
}

// each returns the reader of a list. A single item needs no brackets.
func (l *loader) each(read func(*yaml.Node)) func(*yaml.Node) {
	return func(n *yaml.Node) {
		items := []*yaml.Node{n}
		if n.Kind == yaml.SequenceNode || isNull(n) {
			items = n.Content
		}
		for _, item := range items {
			if l.spend(4) {
				read(unalias(item))
			}
		}
	}
}

func (l *loader) readMapping(n *yaml.Node, what string, known keys) {
	names := known.names()
	if n.Kind != yaml.MappingNode {
		l.failf(n.Line, "%s must be key: value pairs, with a space after each colon: use %s", what, either(names))
		return
	}
	l.pairs(n, map[string]bool{}, 0, func(key, value *yaml.Node) {
		i := slices.IndexFunc(names, func(name string) bool { return fold(name) == fold(key.Value) })
		switch {
		case i < 0:
			l.failUnknown(key, what, known)
		case known[names[i]] != nil:
			known[names[i]](value)
		default:
			l.readNested(value, names[i], known.under(names[i]))
		}
	})
}

func (l *loader) readNested(n *yaml.Node, name string, known keys) {
	for _, key := range mainKeys {
		if read := known[key]; read != nil && n.Kind == yaml.ScalarNode {
			read(n)
			return
		}
	}
	l.readMapping(n, name, known)
}

func (l *loader) failUnknown(key *yaml.Node, what string, known keys) {
	fix := advice(key.Value, known.names())
	ofTopic := l.topicKeys(newEntry(0))
	if parent := known.parentOf(key.Value); parent != "" {
		fix = "it belongs under " + parent
	} else if known["topics"] != nil && slices.Contains(ofTopic.names(), key.Value) {
		fix = "it belongs in an entry of topics, so check the indentation"
	}
	l.failf(key.Line, "unknown key %.60q in %s: %s", key.Value, what, fix)
}

// pairs visits the keys of a mapping, and then those that it merges in with <<.
func (l *loader) pairs(n *yaml.Node, seen map[string]bool, depth int, visit func(key, value *yaml.Node)) {
	var merged []*yaml.Node
	own := map[string]int{}
	for pair := range slices.Chunk(n.Content, 2) {
		key, value := unalias(pair[0]), unalias(pair[1])
		switch word := fold(key.Value); {
		case !l.spend(4):
			return
		case key.Tag == "!!merge":
			merged = append(merged, value)
		case own[word] != 0:
			l.failf(key.Line, "%.60q is already given on line %d: remove one, or start a new entry with a dash", key.Value, own[word])
		default:
			if own[word] = key.Line; !seen[word] {
				seen[word] = true
				visit(key, value)
			}
		}
	}
	for _, value := range merged {
		l.each(func(base *yaml.Node) {
			if base.Kind != yaml.MappingNode || depth == maxMergeDepth {
				l.failf(base.Line, "<< takes a mapping that does not contain itself")
				return
			}
			l.pairs(base, seen, depth+1, visit)
		})(value)
	}
}

// keys says how to read each key of a mapping. A dot leads into a nested one.
type keys map[string]func(*yaml.Node)

// names lists the keys of the mapping itself.
func (k keys) names() []string {
	names := slices.Sorted(maps.Keys(k))
	for i, path := range names {
		names[i], _, _ = strings.Cut(path, ".")
	}
	return slices.Compact(names)
}

func (k keys) under(name string) keys {
	nested := keys{}
	for path, read := range k {
		if rest, ok := strings.CutPrefix(path, name+"."); ok {
			nested[rest] = read
		}
	}
	return nested
}

// parentOf returns the nested mapping that has a key, if just one has.
func (k keys) parentOf(key string) string {
	var parents []string
	for path := range k {
		if outer, inner, _ := strings.Cut(path, "."); fold(inner) == fold(key) {
			parents = append(parents, outer)
		}
	}
	if len(parents) != 1 || key == "" {
		return ""
	}
	return parents[0]
}
