package config

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var declaredEncoding = regexp.MustCompile(`^\s*<\?xml[^>]*\sencoding\s*=\s*["']([^"']+)["']`)

// tidy undoes what editors and web pages do to text: line ends, no-break spaces,
// stray byte-order marks and the end-of-file mark of DOS.
var tidy = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n", "\u00a0", " ", "\ufeff", "", "\x1a", "")

// fenced is a file that was copied out of Markdown with its fence. Its lines keep their numbers.
var fenced = regexp.MustCompile("(?s)^(\\s*)```\\w* *(\n.*\n)```\\s*$")

// decodeText returns a file as UTF-8. Bytes of a code page that the file does not
// declare become U+FFFD, which is harmless in a comment and refused in a name.
func decodeText(data []byte) (string, error) {
	enc, err := encodingOf(data)
	if err != nil {
		return "", err
	}
	decoded, err := enc.NewDecoder().Bytes(data)
	if decoded = bytes.TrimRight(decoded, "\x00"); err != nil || bytes.IndexByte(decoded, 0) >= 0 {
		return "", errors.New("this is not a text file: give a YAML configuration or a Connext XML profile")
	}
	return fenced.ReplaceAllString(tidy.Replace(string(decoded)), "$1$2"), nil
}

func encodingOf(data []byte) (encoding.Encoding, error) {
	switch head := string(data[:min(len(data), 4)]); {
	case head == "\xff\xfe\x00\x00" || head == "\x00\x00\xfe\xff":
		return utf32.UTF32(utf32.BigEndian, utf32.UseBOM), nil
	case len(head) < 2:
	case head[:2] == "\xff\xfe" || head[0] != 0 && head[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), nil
	case head[:2] == "\xfe\xff" || head[0] == 0 && head[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM), nil
	}
	// A declaration that can be read as ASCII is not in UTF-16, whatever it says.
	match := declaredEncoding.FindSubmatch(data)
	if match == nil || strings.HasPrefix(fold(string(match[1])), "utf") {
		return unicode.UTF8, nil
	}
	name := strings.NewReplacer("latin-1", "latin1", "cp125", "windows-125").Replace(strings.ToLower(string(match[1])))
	enc, err := ianaindex.IANA.Encoding(name)
	if err != nil || enc == nil {
		return nil, fmt.Errorf("unknown encoding %.40q on line 1: save the file as UTF-8, and declare that", match[1])
	}
	return enc, nil
}
