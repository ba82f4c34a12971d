package report

import (
	"cmp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Safe returns name with whatever a terminal would act on, or would not show,
// written as a Go escape: control characters, direction marks and bytes that
// are not UTF-8.
func Safe(name string) string {
	var b strings.Builder
	for len(name) > 0 {
		r, size := utf8.DecodeRuneInString(name)
		if unicode.IsPrint(r) && (r != utf8.RuneError || size > 1) {
			b.WriteString(name[:size])
		} else {
			quoted := strconv.QuoteToASCII(name[:size])
			b.WriteString(quoted[1 : len(quoted)-1])
		}
		name = name[size:]
	}
	return b.String()
}

// Label names e in a few words, such as "/recorder on 10.0.0.7 (0110f8c89548..0207)".
// The result is not yet Safe.
func (e Endpoint) Label() string {
	guid := e.GUID.String()
	short := guid[:12] + ".." + guid[len(guid)-4:]
	who, where := cmp.Or(e.Node, e.Process, e.Name), cmp.Or(e.Address, e.Host)
	where += e.inDomain()
	switch {
	case who != "" && where != "":
		return who + " on " + where + " (" + short + ")"
	case who != "":
		return who + " (" + short + ")"
	case where != "":
		return short + " on " + where
	default:
		return short
	}
}

// inDomain is a clause that names the endpoint's domain, or "" if there is only one.
func (e Endpoint) inDomain() string {
	if e.Domain == nil {
		return ""
	}
	return " in domain " + strconv.FormatUint(uint64(*e.Domain), 10)
}

// TopicName returns the name by which the user knows w's topic. The result is
// not yet Safe.
func (w *Writer) TopicName() string {
	return cmp.Or(w.ROSTopic, w.Topic, "(unknown topic)")
}
