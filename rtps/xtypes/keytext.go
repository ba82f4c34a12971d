package xtypes

import (
	"bytes"
	"encoding/hex"
	"math"
	"strconv"
	"strings"
	"unicode/utf16"
)

// Members returns the names of the key's members, as in "site" or "place.x".
func (k *Key) Members() []string {
	if k.typ.kind == kindUnion {
		return []string{discriminatorName}
	}
	return appendMemberNames(nil, "", k.typ)
}

const discriminatorName = "discriminator"

func appendMemberNames(names []string, prefix string, t *Type) []string {
	for _, m := range t.keys {
		if m.typ.kind == kindStruct {
			names = appendMemberNames(names, prefix+m.text()+".", m.typ)
		} else {
			names = append(names, prefix+m.text())
		}
	}
	return names
}

// text returns the member's name, in quotes unless it is one that IDL could give.
func (m *member) text() string {
	odd := func(r rune) bool {
		return r != '_' && (r < '0' || r > '9') && (r < 'a' || r > 'z') && (r < 'A' || r > 'Z')
	}
	if strings.ContainsFunc(m.name, odd) {
		return strconv.Quote(m.name)
	}
	return m.String()
}

// Text returns a key for people to read, as in `site="north" id=7`. It has no
// control characters. For a value that is not of this key, it returns "".
func (k *Key) Text(v Value) string {
	p := printer{decoder: newDecoder(v, valueFormat)}
	if k.typ.kind == kindStruct {
		p.members("", k.typ)
	} else {
		p.out = append(p.out, discriminatorName+"="...)
		p.value(k.typ.index)
	}
	if p.failed() {
		return ""
	}
	return string(p.out)
}

type printer struct {
	decoder
	out []byte
}

// members prints a struct's members as they are declared, and leaves the decoder
// somewhere among them.
func (p *printer) members(prefix string, t *Type) {
	members := structReader{t: t, start: p.place}
	for _, m := range t.keys {
		members.seek(&p.decoder, m)
		start := p.place
		if m.typ.kind == kindStruct {
			p.members(prefix+m.text()+".", m.typ)
		} else {
			p.separate()
			p.out = append(p.out, prefix+m.text()+"="...)
			p.value(m.typ)
		}
		p.place = start
	}
}

func (p *printer) separate() {
	if n := len(p.out); n > 0 && p.out[n-1] != '{' && p.out[n-1] != '[' {
		p.out = append(p.out, ' ')
	}
}

// value prints a value, and passes over it.
func (p *printer) value(t *Type) {
	if len(p.out) > 16*MaxKeySize {
		p.fail(keyTooLong)
	}
	if !p.descend() {
		return
	}
	switch t.kind {
	case kindString8, kindString16:
		p.out = strconv.AppendQuote(p.out, p.string(t))
	case kindSequence, kindArray, kindMap:
		p.elements(t)
	case kindStruct:
		start := p.place
		p.out = append(p.out, '{')
		p.members("", t)
		p.out, p.place = append(p.out, '}'), start
		p.skip(t)
	case kindUnion:
		discriminator := p.number(t.index.size)
		p.out = appendNumber(p.out, t.index, discriminator)
		if m := t.selected(discriminator); m != nil && !t.keyed {
			p.out = append(p.out, ':')
			p.value(m.typ)
		}
	case kindFloat128:
		p.out = hex.AppendEncode(append(p.out, "0x"...), p.primitives(t, 1))
	default:
		p.out = appendNumber(p.out, t, p.number(t.size))
	}
	p.ascend()
}

func (p *printer) string(t *Type) string {
	s := p.characters(t)
	if t.kind == kindString8 {
		return string(bytes.TrimSuffix(s, []byte{0}))
	}
	var units []uint16
	for ; len(s) > 0; s = s[2:] {
		units = append(units, uint16(s[0])<<8|uint16(s[1]))
	}
	return string(utf16.Decode(units))
}

func (p *printer) elements(t *Type) {
	if p.delimited(t) {
		p.length()
	}
	n := p.count(t)
	if t.kind != kindMap && t.element.kind == kindByte {
		p.out = hex.AppendEncode(append(p.out, "0x"...), p.take(n))
		return
	}
	p.out = append(p.out, '[')
	for ; n > 0 && !p.failed(); n-- {
		if p.separate(); t.kind == kindMap {
			p.value(t.index)
			p.out = append(p.out, ':')
		}
		p.value(t.element)
	}
	p.out = append(p.out, ']')
}

func appendNumber(b []byte, t *Type, bits uint64) []byte {
	switch t.kind {
	case kindBoolean:
		return strconv.AppendBool(b, bits != 0)
	case kindChar8, kindChar16:
		return strconv.AppendQuoteRune(b, rune(bits))
	case kindFloat32:
		return strconv.AppendFloat(b, float64(math.Float32frombits(uint32(bits))), 'g', -1, 32)
	case kindFloat64:
		return strconv.AppendFloat(b, math.Float64frombits(bits), 'g', -1, 64)
	case kindInt8, kindInt16, kindInt32, kindInt64, kindEnum:
		if literal := t.selected(bits); literal != nil && literal.name != "" {
			return append(b, literal.text()...)
		}
		unused := 64 - 8*t.size
		return strconv.AppendInt(b, int64(bits)<<unused>>unused, 10)
	default:
		return strconv.AppendUint(b, bits, 10)
	}
}
