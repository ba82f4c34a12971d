package config

import (
	"encoding/xml"
	"errors"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
)

const (
	maxXMLDepth = 64
	// maxExpansion bounds a value with its variables filled in.
	maxExpansion = 16 << 10
)

// An element is a node of an XML file. Names are in lower case, and attributes
// are children too, as Connext takes several things in either form.
type element struct {
	name     string
	label    string // its name attribute
	text     string
	line     int
	parent   *element
	children []*element
	// attribute says that it was written as one.
	attribute bool
	// used says that it, or something in it, has an effect.
	used bool
	// why is the reason that it has none, if that needs saying.
	why string
}

func (e *element) add(name string, line int) *element {
	child := &element{name: strings.ToLower(name), line: line, parent: e}
	e.children = append(e.children, child)
	return child
}

// all returns the descendants along a path of names.
func (e *element) all(path ...string) []*element {
	if len(path) == 0 {
		return []*element{e}
	}
	var found []*element
	for _, child := range e.children {
		if child.name == path[0] {
			found = append(found, child.all(path[1:]...)...)
		}
	}
	return found
}

// last is like all, but gives the one that counts, or nil.
func (e *element) last(path ...string) *element {
	if found := e.all(path...); len(found) > 0 {
		return found[len(found)-1]
	}
	return nil
}

func (e *element) use() {
	for ; e != nil && !e.used; e = e.parent {
		e.used = true
	}
}

// parseXML returns the root element, or nil after a fault. The file's lines follow
// those before it.
func (l *loader) parseXML(text string, before int) *element {
	decoder := xml.NewDecoder(strings.NewReader(text))
	decoder.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	document := &element{}
	open := document
	var texts [][]byte // of the open elements
	for {
		line, _ := decoder.InputPos()
		line += before
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			line, _ = decoder.InputPos()
			if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
				err = errors.New(syntax.Msg)
			}
			l.failf(before+line, "this is not valid XML (%.200v): check the tags and quotes", err)
			return nil
		}
		switch token := token.(type) {
		case xml.StartElement:
			if texts = append(texts, nil); len(texts) > maxXMLDepth {
				l.failf(line, "elements are nested more than %d deep", maxXMLDepth)
				return nil
			}
			open = open.add(token.Name.Local, line)
			for _, attr := range token.Attr {
				child := open.add(attr.Name.Local, line)
				child.text, child.attribute = strings.TrimSpace(attr.Value), true
				if child.name == "name" {
					open.label = child.text
				}
			}
		case xml.CharData:
			if top := len(texts) - 1; top >= 0 {
				texts[top] = append(texts[top], token...)
			}
		case xml.EndElement:
			top := len(texts) - 1
			open.text = strings.TrimSpace(string(texts[top]))
			open, texts = open.parent, texts[:top]
		}
	}
	for _, root := range document.children {
		if what := foreignXML(root); what != "" {
			l.failf(root.line, "this is %s"+insteadOfForeign, what)
			return nil
		}
	}
	if len(document.children) != 1 || document.children[0].name != "dds" {
		l.failf(before+1, "this is no Connext profile file, which is one <dds> element")
		return nil
	}
	return document.children[0]
}

var variable = regexp.MustCompile(`\$\(([^()]*)\)`)

// expand fills in an element's variables from the environment, or else from the
// file. It returns the name of one that neither has.
func (x *profiles) expand(e *element) (text, unset string) {
	size := len(e.text)
	text = variable.ReplaceAllStringFunc(e.text, func(reference string) string {
		name := reference[2 : len(reference)-1]
		value, ok := os.LookupEnv(name)
		if !ok {
			value, ok = x.variables[name]
		}
		if !ok {
			unset = name
		}
		if size += len(value); size > maxExpansion {
			x.failf(e.line, "<%s> expands to more than %d bytes", e.name, maxExpansion)
			return ""
		}
		return value
	})
	x.spend(1 + size/64)
	return strings.TrimSpace(text), unset
}

// read reads an element that cannot do without its variables, since a guess at it
// could lose a role. It reports whether the element is there and good.
func (x *profiles) read(e *element, set setter) bool {
	if e == nil {
		return false
	}
	e.use()
	text, unset := x.expand(e)
	if unset != "" {
		x.failf(e.line, "%s needs the variable %.60s: set it in the environment", e.name, unset)
	}
	return unset == "" && x.set(e.line, e.name, set, text)
}

// refuseMisspelt fails on a child whose name is nearly one of those known. Any
// other is taken for one of the many that Connext has beyond ackd's policies.
func (x *profiles) refuseMisspelt(e *element, known ...string) {
	for _, child := range e.children {
		if !x.spend(1) || slices.Contains(known, child.name) {
			continue
		}
		if name := nearest(child.name, known); name != "" {
			x.failf(child.line, "unknown name %s in <%s>: did you mean %s?", child.name, e.name, name)
		}
	}
}

// listUnused records the outermost elements that have no effect.
func (x *profiles) listUnused(e *element, path string) {
	for _, child := range e.children {
		name := path + child.name
		if label := child.label; label != "" {
			name += " " + label
		}
		switch {
		case child.attribute:
		case child.why != "":
			x.remark(&x.config.passedOver, child.line, name+": "+child.why)
		case !child.used:
			x.remark(&x.config.passedOver, child.line, name)
		case child.label != "":
			x.listUnused(child, "") // the line says which it is
		default:
			x.listUnused(child, name+"/")
		}
	}
}
