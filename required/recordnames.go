package required

import (
	"encoding/hex"
	"strings"
	"unicode/utf8"
)

// A name from the network is any bytes, and JSON would replace those that are not
// UTF-8. A record has such a name in hex, behind this mark.
const hexMark = "\x00"

func escapeName(name string) string {
	if utf8.ValidString(name) && !strings.HasPrefix(name, hexMark) {
		return name
	}
	return hexMark + hex.EncodeToString([]byte(name))
}

func unescapeName(text string) string {
	if digits, marked := strings.CutPrefix(text, hexMark); marked {
		if name, err := hex.DecodeString(digits); err == nil {
			return string(name)
		}
	}
	return text
}

// namesIn returns the names of topics, roles and members in a record.
func namesIn[T recordValue](value *T) (names []*string) {
	switch r := any(value).(type) {
	case *[]Override:
		for i := range *r {
			names = append(names, &(*r)[i].Spec.Role, &(*r)[i].Spec.Topic)
		}
	case *topicRecord:
		names = append(names, &r.Name)
		for i := range r.Implied {
			names = append(names, &r.Implied[i])
		}
		for i := range r.Roles {
			names = append(names, &r.Roles[i].Role)
		}
		for i := range r.Missing {
			names = append(names, &r.Missing[i].Role)
		}
		for i := range r.Members {
			names = append(names, &r.Members[i].Role, &r.Members[i].Name)
		}
	case *acksRecord:
		names = append(names, &r.Topic)
		for i := range r.Members {
			names = append(names, &r.Members[i].Role)
		}
	case *progressRecord:
		names = append(names, &r.Topic)
	case *retiredRecord:
		names = append(names, &r.Topic)
	case *versionRecord:
		names = append(names, &r.Topic)
	}
	return names
}
