package xtypes_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"ackd/rtps/xtypes"
)

func repeated(n int, of func(i int) *idl) (fields []field) {
	for i := range n {
		fields = append(fields, field{name: "m", of: of(i)})
	}
	return fields
}

func all(t *idl) func(int) *idl { return func(int) *idl { return t } }

// tower returns structs within structs, each with so many members.
func tower(levels, members int) *idl {
	t := structOf("Empty", isFinal)
	for i := range levels {
		t = structOf(fmt.Sprint("Level", i), isFinal, repeated(members, all(t))...)
	}
	return t
}

func TestATypePastALimitIsRefused(t *testing.T) {
	loop := &idl{shape: alias, name: "Loop"}
	loop.element = loop
	ownBase := structOf("OwnBase", isFinal)
	ownBase.base = ownBase
	ownKey := structOf("OwnKey", isFinal, keyField("next", nil))
	ownKey.fields[0].of = &idl{shape: sequence, element: ownKey}
	wide := structOf("Wide", isFinal, repeated(1000, all(octet))...)
	derived := func(i int) *idl { return &idl{shape: structure, name: fmt.Sprint("Derived", i), base: wide} }
	optional := structOf("Optional", isFinal, field{name: "m", of: octet, optional: true})
	for cause, root := range map[string]*idl{
		"48 levels of nesting":        tower(xtypes.MaxDepth+1, 1),
		"levels of nesting":           structOf("T", isFinal, keyField("k", loop)),
		"1024 TypeObjects":            structOf("T", isFinal, repeated(1100, func(i int) *idl { return structOf(fmt.Sprint(i), isFinal) })...),
		"bytes in a TypeLookup reply": structOf("T", isFinal, repeated(14000, all(octet))...),
		"16384 members":               structOf("T", isFinal, repeated(20, derived)...),
		"256 bytes in a name":         structOf(strings.Repeat("n", 257), isFinal),
		"elements in an array":        structOf("T", isFinal, keyField("k", &idl{shape: array, dimensions: []int{1 << 30, 1 << 30, 1 << 30}, element: octet})),
		"256 members in a key":        structOf("T", isFinal, keyField("k", tower(30, 30))),
		"members in a key":            ownKey,
		"is derived from it":          ownBase,
		"of a key is optional":        structOf("T", isFinal, keyField("k", optional)),
		"have one ID":                 structOf("T", isMutable, field{id: 1, of: octet}, field{id: 1, of: octet}),
		"has no key":                  optional,
	} {
		learnt, err := objectWriter{complete: true}.resolve(root)
		if err == nil {
			_, err = xtypes.KeyOf(learnt)
		}
		if err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func TestValuesThatTakeNoBytesCannotTakeLong(t *testing.T) {
	for _, endless := range []*idl{tower(30, 30), {shape: array, dimensions: []int{1 << 27}, element: tower(0, 0)}} {
		root := structOf("T", isFinal, field{name: "endless", of: endless}, keyField("id", uint32Type))
		if _, err := keyOf(t, root).ReadSample(nil, unhex("00010000 07000000"), xtypes.Standard); !errors.Is(err, xtypes.ErrLimit) {
			t.Errorf("got %v", err)
		}
		if d := xtypes.Compare(learn(t, root), learn(t, root), xtypes.XCDR2); d != nil {
			t.Error(d)
		}
	}
}

// FuzzTypeAndSample takes any reply for a type, and any bytes for its sample. A key
// that is read must be written in each form, and read the same from it.
func FuzzTypeAndSample(f *testing.F) {
	for seed := range uint64(30) {
		g := &generator{Rand: rand.New(rand.NewPCG(seed, 2))}
		root := g.structure(2, true, true)
		f.Add(objectWriter{complete: true}.reply(root), serializer{v2: g.oneIn(2)}.payload(root, g.value(root)))
	}
	id, other := idOf((&idl{name: "T1"}).hash(true)), learn(f, structOf("T", isFinal, keyField("T2", octet)))
	f.Fuzz(func(t *testing.T, payload, sample []byte) {
		_, _ = xtypes.ParseInformation(sample, false)
		reply, _ := xtypes.ParseReply(payload)
		var library xtypes.Library
		library.Add(reply)
		learnt, _, _ := library.Resolve(id)
		if learnt == nil {
			return
		}
		xtypes.Compare(learnt, learnt, xtypes.XCDR2)
		xtypes.Compare(other, learnt, xtypes.XCDR1)
		key, err := xtypes.KeyOf(learnt)
		if err != nil {
			return
		}
		key.Members()
		for dialect := range xtypes.FastDDS3 + 1 {
			_, _ = key.ReadKey(nil, sample, dialect)
			v, err := key.ReadSample(nil, sample, dialect)
			if err != nil {
				continue
			}
			if text := key.Text(v); strings.ContainsAny(text, "\n\x1b") {
				t.Errorf("the key's text is %q", text)
			}
			_, _ = key.Hash(v, dialect, xtypes.XCDR1)
			written, err := key.AppendKey(nil, v, xtypes.Cyclone0, sample)
			if again, _ := key.ReadKey(nil, written, xtypes.Cyclone0); err == nil && string(again) != string(v) {
				t.Errorf("the key %x became %x", v, again)
			}
		}
	})
}

func FuzzParseInformation(f *testing.F) {
	f.Add(unhex("60000000 01100040 28000000 24000000 14000000 f19f8779804becbb69ec9eb9dcd5fc00 00000000 00000000 04000000 00000000" +
		"02100040 28000000 24000000 14000000 f240f8ffa0eb702779b6c6a5e5201300 00000000 00000000 04000000 00000000"))
	f.Fuzz(func(t *testing.T, value []byte) {
		info, _ := xtypes.ParseInformation(value, false)
		var again xtypes.ID
		if err := again.UnmarshalText([]byte(info.Best().String())); err != nil || again != info.Best() {
			t.Errorf("%v became %v: %v", info.Best(), again, err)
		}
	})
}
