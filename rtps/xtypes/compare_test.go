package xtypes_test

import (
	"testing"

	"ackd/rtps/xtypes"
)

func TestCompareNamesTheMemberThatDiffers(t *testing.T) {
	id, n, added := keyField("id", uint32Type), field{name: "n", of: uint32Type}, field{name: "added", of: uint32Type}
	with := func(of *idl) *idl { return structOf("T", isFinal, id, field{name: "m", of: of}) }
	plain, grown := structOf("V", isAppendable, id, n), structOf("V", isAppendable, id, n, added)
	colors := func(names ...string) *idl {
		t := &idl{shape: enumeration, name: "Color", size: 4}
		for i, name := range names {
			t.fields = append(t.fields, field{id: uint32(i), name: name})
		}
		return t
	}
	either := func(cases ...field) *idl {
		return &idl{shape: union, name: "U", extensibility: isAppendable, key: int16Type, fields: cases}
	}
	a, b := field{id: 1, name: "a", of: octet, labels: []int32{1}}, field{id: 2, name: "b", of: stringType, labels: []int32{-2}}
	const same = "the same in both"
	for name, c := range map[string]struct {
		reader, writer *idl
		xcdr1, xcdr2   string
	}{
		"another name":        {structOf("A", isFinal, id, n), structOf("B", isFinal, id, n), "", same},
		"an alias":            {with(&idl{shape: alias, name: "A", element: octet}), with(number(13, 1)), "", same},
		"a grown writer":      {plain, grown, "", same},
		"a grown reader":      {grown, plain, "member added: only the reader has it", ""},
		"grown within":        {with(plain), with(grown), "member m.added: only the writer has it", ""},
		"grown, though final": {structOf("V", isFinal, id), structOf("V", isFinal, id, n), "member n: only the writer has it", same},
		"extensibility":       {structOf("V", isFinal, id, n), plain, "", "the writer's type is appendable, the reader's final"},
		"another member":      {structOf("V", isAppendable, id, added), plain, "member n: the reader has added in its place (partial)", same},
		"another type":        {with(stringType), with(uint64Type), `member m: the writer has "uint64", the reader "string"`, same},
		"another key":         {structOf("V", isAppendable, id, keyField("n", uint32Type)), plain, "member n: it is a key at one end only", same},
		"a tighter bound":     {with(&idl{shape: text, bound: 8}), with(stringType), `member m: the writer has "string", the reader "string<8>" (partial)`, same},
		"a looser bound":      {with(stringType), with(&idl{shape: text, bound: 8}), "", same},
		"more literals":       {with(colors("RED", "BLUE")), with(colors("RED")), "", same},
		"fewer literals":      {with(colors("RED")), with(colors("RED", "BLUE")), "member m: the reader lacks the literal BLUE (partial)", same},
		"more cases":          {with(either(a, b)), with(either(a)), "", same},
		"fewer cases":         {with(either(a)), with(either(a, b)), "member m.b: only the writer has it (partial)", same},
		"optional": {
			structOf("V", isAppendable, id, field{name: "n", of: uint32Type, optional: true}), plain,
			"member n: it is optional at one end only", same,
		},
		"mutable": {structOf("M", isMutable, id, field{id: 7, name: "x", of: octet}), structOf("M", isMutable, id, n), "", same},
		"renumbered": {
			structOf("M", isMutable, id, field{id: 7, name: "n", of: uint32Type}), structOf("M", isMutable, id, n),
			"member n: the reader has it under another ID", same,
		},
	} {
		if c.xcdr2 == same {
			c.xcdr2 = c.xcdr1
		}
		for r, want := range []string{xtypes.XCDR1: c.xcdr1, xtypes.XCDR2: c.xcdr2} {
			got := ""
			if d := xtypes.Compare(learn(t, c.reader), learn(t, c.writer), xtypes.Representation(r)); d != nil {
				if got = d.String(); d.Partial {
					got += " (partial)"
				}
			}
			if got != want {
				t.Errorf("%s in XCDR%d: got %q, want %q", name, r+1, got, want)
			}
		}
	}
}
