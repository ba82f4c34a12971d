package config

import (
	"errors"
	"io"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"ackd/required"
	"ackd/rtps"
)

func (l *loader) readYAML(text string) {
	decoder := yaml.NewDecoder(strings.NewReader(text))
	for read := false; ; read = true {
		var document yaml.Node
		err := decoder.Decode(&document)
		switch {
		case errors.Is(err, io.EOF):
			return
		case err != nil:
			l.failSyntax(text, err)
			return
		case isNull(document.Content[0]):
		case read:
			l.failf(document.Line, "a second YAML document starts here: remove the --- and make the two one")
			return
		default:
			l.readTop(document.Content[0])
		}
	}
}

var (
	syntaxLine = regexp.MustCompile(`^line (\d+): `)
	// syntaxTraps are the lines that people expect to be YAML, and their cures.
	syntaxTraps = []struct {
		line *regexp.Regexp
		fix  string
	}{
		{regexp.MustCompile(`^ *\t`), "indent with spaces, not tabs"},
		{regexp.MustCompile(`(?i)^[^#]*(name|from|host|node|process|partition|entity|participant): +\[?\*`), `quote a glob that starts with *, as in "*"`},
		{regexp.MustCompile(`^[^#"']*\[[^"']*(\w\[|@key)`), `quote the member, as in ["key octet[16]"]`},
	}
)

func (l *loader) failSyntax(text string, err error) {
	problem, line, fix := strings.TrimPrefix(err.Error(), "yaml: "), 0, "check the indentation, brackets and quotes"
	if match := syntaxLine.FindStringSubmatch(problem); match != nil {
		line, _ = strconv.Atoi(match[1])
		problem = problem[len(match[0]):]
	}
	// The parser may name the line where the construct began, or none.
	for i, content := range strings.Split(text, "\n") {
		for _, trap := range syntaxTraps {
			if i+1 >= line && (line == 0 || i <= line) && trap.line.MatchString(content) {
				l.failf(i+1, "this is not valid YAML (%.200s): %s", problem, trap.fix)
				return
			}
		}
	}
	l.failf(max(line, 1), "this is not valid YAML (%.200s): %s", problem, fix)
}

func (l *loader) readTop(n *yaml.Node) {
	if what := foreignYAML(n); what != "" {
		l.failf(n.Line, "this is %s"+insteadOfForeign, what)
		return
	}
	var implied []required.Requirement
	keep := &l.config.Rules.Keep
	l.readMapping(n, "the file", keys{
		"topics":            l.each(l.readTopic),
		"required":          l.each(func(n *yaml.Node) { l.readRole(n, &implied) }),
		"strict":            l.scalar("strict", into(&l.config.Rules.Strict, parseBool)),
		"keep.unverified":   l.scalar("keep.unverified", into(&keep.Unverified, parseDelay)),
		"keep.max_bytes":    l.scalar("keep.max_bytes", into(&keep.MaxBytes, parseSize)),
		"keep.missing_role": l.scalar("keep.missing_role", into(&keep.MissingRole, parseDelay)),
		"allow":             l.scalars("allow", onto(&l.config.Allow, parseNetwork)),
	})
	if len(implied) > 0 {
		l.config.Rules.Topics = append(l.config.Rules.Topics, required.TopicRule{Required: implied})
	}
}

func (l *loader) readTopic(n *yaml.Node) {
	e, faults := newEntry(n.Line), len(l.faults)
	known := l.topicKeys(e)
	if n.Kind == yaml.ScalarNode && !strings.HasPrefix(n.Value, "name:") { // "name:x" lacks a space, and is no topic's name
		known["name"](n)
	} else {
		l.readMapping(n, "a topic", known)
	}
	if !e.has("name") && len(l.faults) == faults {
		l.failf(n.Line, `a topic needs a name: add one, or name: "*" for every topic`)
	}
	if len(l.faults) == faults { // checking a faulty entry would report its fault again
		l.add(e)
	}
}

func (l *loader) topicKeys(e *entry) keys {
	known := keys{
		"required":        l.each(func(n *yaml.Node) { l.readRole(n, &e.roles) }),
		"leading_members": func(n *yaml.Node) { l.readKeyLayout(n, e) },
		"relay.from":      l.scalars("relay.from", onto(&e.Relay.From, parseName)),
		"availability.required_matched_endpoint_groups": l.each(func(n *yaml.Node) {
			var r required.Requirement
			l.readQuorum(n, "a writer group", &r, keys{})
			e.Availability.Groups = append(e.Availability.Groups, required.WriterGroup{Role: r.Role, Quorum: r.Quorum})
		}),
	}
	for path, set := range e.settings() {
		known[path] = l.scalar(path, set)
	}
	for path, read := range known {
		known[path] = func(n *yaml.Node) {
			e.lines[path] = n.Line
			read(n)
		}
	}
	return known
}

func (l *loader) readRole(n *yaml.Node, list *[]required.Requirement) {
	var r required.Requirement
	known := keys{"allow": l.scalars("allow", onto(&r.Allow, parseNetwork))}
	known["rewind"] = l.scalar("rewind", into(&r.Rewind, parseRewind))
	for _, field := range selectorFields(&r.Match) {
		known["match."+field.name] = l.scalar("match."+field.name, into(field.glob, parseName))
	}
	if l.readQuorum(n, "a role", &r, known); r.Role != "" {
		l.require(list, n.Line, r)
	}
}

type selectorField struct {
	name string
	glob *string
}

func selectorFields(s *required.Selector) []selectorField {
	return []selectorField{
		{"node", &s.Node}, {"entity", &s.Entity}, {"participant", &s.Participant},
		{"partition", &s.Partition}, {"host", &s.Host}, {"process", &s.Process},
	}
}

// readQuorum reads {role: R, quorum: N} with further keys, or the short form R:N.
func (l *loader) readQuorum(n *yaml.Node, what string, r *required.Requirement, more keys) {
	r.Quorum = 1
	role, quorum := into(&r.Role, parseRole), into(&r.Quorum, parseQuorum)
	if n.Kind == yaml.ScalarNode {
		name, count, hasCount := strings.Cut(n.Value, ":")
		if l.set(n.Line, "role", role, name) && hasCount {
			l.set(n.Line, "quorum", quorum, count)
		}
		return
	}
	faults := len(l.faults)
	more["role"], more["quorum"] = l.scalar("role", role), l.scalar("quorum", quorum)
	if l.readMapping(n, what, more); r.Role == "" && len(l.faults) == faults {
		l.failf(n.Line, "%s needs a name, as in {role: logger, quorum: 2}", what)
	}
}

func (l *loader) readKeyLayout(n *yaml.Node, e *entry) {
	var members []string
	l.scalars("leading_members", func(text string) error {
		// In a list in brackets, YAML cuts sequence<T, N> at its comma.
		if last := len(members) - 1; last >= 0 && strings.Count(members[last], "<") > strings.Count(members[last], ">") {
			members[last] += ", " + text
		} else {
			members = append(members, text)
		}
		return nil
	})(n)
	var err error
	if e.Key, err = rtps.ParseKeyLayout(members); err != nil && len(members) > 0 {
		l.failf(n.Line, "bad leading_members: %v", err)
	}
}
