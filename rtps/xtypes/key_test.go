package xtypes_test

import (
	"bytes"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"ackd/rtps/xtypes"
)

var seeds = flag.Uint64("seeds", 1500, "how many random types to try")

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func idOf(identifier []byte) (id xtypes.ID) {
	if err := id.UnmarshalText(hex.AppendEncode(nil, identifier)); err != nil {
		panic(err)
	}
	return id
}

func keyField(name string, of *idl) field { return field{name: name, of: of, key: true} }

func TestRandomTypesHaveTheKeysThatAnIndependentEncoderGives(t *testing.T) {
	checked := 0
	for seed := range *seeds {
		g := &generator{Rand: rand.New(rand.NewPCG(seed, 0))}
		root := g.structure(3, true, true)
		learnt, err := objectWriter{serializer: serializer{big: g.oneIn(2)}, complete: g.oneIn(2)}.resolve(root)
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		if d := xtypes.Compare(learn(t, root), learnt, xtypes.XCDR1); d != nil {
			t.Fatalf("seed %d: the type differs from itself: %v", seed, d)
		}
		key, err := xtypes.KeyOf(learnt)
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		sample := g.value(root)
		want := serializer{big: true, v2: true, keyHolder: true, forHash: true}
		if want.value(root, sample); len(want.out) > xtypes.MaxKeySize/8 { // it must fit with headers too
			continue
		}
		checked++
		if key.Text(want.out) == "" {
			t.Fatalf("seed %d: the key has no text", seed)
		}
		for form := range 8 {
			s := serializer{big: form&1 != 0, v2: form&2 != 0, fastCDR: form&4 != 0, choices: g.Rand}
			if err := checkForm(key, s, root, sample, want.out); err != nil {
				t.Fatalf("seed %d, big-endian %v, XCDR2 %v, Fast CDR %v: %v", seed, s.big, s.v2, s.fastCDR, err)
			}
		}
	}
	if checked < int(*seeds)*9/10 {
		t.Errorf("only %d types were checked", checked)
	}
}

// checkForm reads the key from each thing that can hold it, and writes each.
func checkForm(key *xtypes.Key, s serializer, root *idl, sample datum, want xtypes.Value) error {
	var errs []error
	expect := func(what string) func(xtypes.Value, error) {
		return func(got xtypes.Value, err error) {
			if err != nil || !bytes.Equal(got, want) {
				errs = append(errs, fmt.Errorf("%s: got %x and %w, want %x", what, got, err, want))
			}
		}
	}
	dialect, representation, payload := xtypes.Standard, xtypes.XCDR1, s.payload(root, sample)
	if s.fastCDR {
		dialect = xtypes.FastDDS3
	}
	if s.v2 {
		representation = xtypes.XCDR2
	}
	expect("the sample")(key.ReadSample(nil, payload, dialect))
	s.keyHolder = true
	expect("the serialized key")(key.ReadKey(nil, s.payload(root, sample), dialect))
	written, _ := key.AppendKey(nil, want, dialect, payload)
	expect("the key as written")(key.ReadKey(nil, written, dialect))
	hash, err := key.Hash(want, dialect, representation)
	if key.Reversible(dialect, representation) {
		expect("the hash")(key.ReadHash(nil, hash, dialect, representation))
	}
	if s.fastCDR {
		return errors.Join(append(errs, err)...)
	}

	s.forHash = true
	flat := s.payload(root, sample)
	expect("the key of Cyclone DDS 0.10")(key.ReadKey(nil, flat, xtypes.Cyclone0))
	if written, _ = key.AppendKey(nil, want, xtypes.Cyclone0, payload); !bytes.Equal(written, flat) {
		errs = append(errs, fmt.Errorf("wrote %x for Cyclone DDS 0.10, want %x", written, flat))
	}
	s.big = true
	s.value(root, sample)
	wantHash := md5.Sum(s.out)
	if key.Reversible(dialect, representation) {
		wantHash = [16]byte(append(s.out, make([]byte, 16-len(s.out))...))
	}
	if hash != wantHash || s.v2 && key.Instance(want) != wantHash {
		errs = append(errs, fmt.Errorf("hash %x, want %x", hash, wantHash))
	}
	return errors.Join(append(errs, err)...)
}

func TestReadingAKeyAllocatesNothing(t *testing.T) {
	for seed := range uint64(40) {
		g := &generator{Rand: rand.New(rand.NewPCG(seed, 1))}
		root := g.structure(2, true, true)
		key, sample, s := keyOf(t, root), g.value(root), serializer{v2: g.oneIn(2)}
		payload := s.payload(root, sample)
		s.keyHolder = true
		serializedKey := s.payload(root, sample)
		if allocations := testing.AllocsPerRun(3, func() {
			var buf [xtypes.MaxKeySize]byte
			v, _ := key.ReadSample(buf[:0], payload, xtypes.Standard)
			key.Instance(v)
			hash, _ := key.Hash(v, xtypes.FastDDS3, xtypes.XCDR1)
			_, _ = key.ReadHash(buf[:0], hash, xtypes.FastDDS3, xtypes.XCDR1)
			_, _ = key.ReadKey(buf[:0], serializedKey, xtypes.Cyclone0)
			_, _ = key.ReadSample(buf[:0], payload[:5], xtypes.Standard)
		}); allocations != 0 {
			t.Errorf("seed %d: %v allocations", seed, allocations)
		}
	}
}

func TestEachStackHasItsOwnHash(t *testing.T) {
	wide := structOf("Wide", isFinal, keyField("site", uint32Type), keyField("id", uint64Type))
	wider := structOf("Wider", isFinal, keyField("a", uint32Type), keyField("b", uint64Type), keyField("c", uint32Type))
	uuid := structOf("Named", isFinal, keyField("id", structOf("UUID", isAppendable, field{name: "high", of: uint64Type}, field{name: "low", of: uint64Type})))
	reordered := structOf("Reordered", isFinal, field{id: 9, name: "a", of: int16Type, key: true}, keyField("b", octet))
	const sixteen = "00000001 00000002 00000003 00000004"
	for _, c := range []struct {
		root    *idl
		value   string
		dialect xtypes.Dialect
		want    string
		digest  bool
	}{
		{wide, "00000009 0000000000000007", xtypes.FastDDS3, "00000009 0000000000000007 00000000", false},
		{wide, "00000009 0000000000000007", xtypes.FastDDS2, "00000009 00000000 0000000000000007", false},
		{wider, sixteen, xtypes.FastDDS3, sixteen, true},
		{uuid, sixteen, xtypes.FastDDS3, sixteen, true},
		{uuid, sixteen, xtypes.Standard, sixteen, false},
		{reordered, "07 00 0009", xtypes.FastDDS3, "07000009 00000000 00000000 00000000", false},
		{reordered, "07 00 0009", xtypes.FastDDS2, "00090700 00000000 00000000 00000000", false},
	} {
		want := [16]byte(unhex(c.want))
		if c.digest {
			want = md5.Sum(want[:])
		}
		if got, err := keyOf(t, c.root).Hash(unhex(c.value), c.dialect, xtypes.XCDR1); got != want || err != nil {
			t.Errorf("%s in dialect %d: got %x and %v, want %x", c.root.name, c.dialect, got, err, want)
		}
	}
}

func TestAMutableKeyHasTheHeadersThatCyclone11Writes(t *testing.T) {
	key := keyOf(t, structOf("T", isMutable, field{id: 9, name: "a", of: int16Type, key: true}, field{id: 2, name: "b", of: stringType, key: true}))
	got, err := key.AppendKey(nil, unhex("00000002 6100 012c"), xtypes.Standard, key.Header(xtypes.XCDR2))
	if want := unhex("000b0002 12000000 09000010 2c010000 02000050 02000000 61000000"); !bytes.Equal(got, want) {
		t.Errorf("got %x and %v, want %x", got, err, want)
	}
}

func TestAKeyIsShownByItsMembers(t *testing.T) {
	color := &idl{shape: enumeration, name: "Color", size: 4, fields: []field{{name: "RED"}, {id: 1, name: "GREEN"}}}
	place := structOf("Place", isMutable, field{id: 5, name: "x", of: int16Type}, field{name: "y", of: int16Type})
	for want, c := range map[string]struct {
		fields []field
		value  string
	}{
		`id=7`:                    {[]field{keyField("id", uint32Type)}, "00000007"},
		`site="a\x1b" c=GREEN`:    {[]field{keyField("site", stringType), keyField("c", color)}, "00000003 611b0000 00000001"},
		`at.x=-1 at.y=2`:          {[]field{keyField("at", place)}, "0002 ffff"},
		`"<\n>"=0x0a0b`:           {[]field{keyField("<\n>", &idl{shape: array, dimensions: []int{2}, element: octet})}, "0a0b"},
		`l=[{x=2 y=1} {x=4 y=3}]`: {[]field{keyField("l", &idl{shape: sequence, element: place})}, "0000000c 00000002 00010002 00030004"},
	} {
		if got := keyOf(t, structOf("T", isFinal, c.fields...)).Text(unhex(c.value)); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	got := keyOf(t, structOf("T", isFinal, keyField("id", octet), field{name: "n", of: octet}, keyField("at", place))).Members()
	if !slices.Equal(got, []string{"id", "at.x", "at.y"}) {
		t.Errorf("the members are %q", got)
	}
}

func TestAKeyMayFollowARecursiveMember(t *testing.T) {
	node := structOf("Node", isFinal, field{name: "children"}, keyField("id", uint32Type))
	node.fields[0].of = &idl{shape: alias, name: "Nodes", element: &idl{shape: sequence, element: node}}
	key := keyOf(t, structOf("Tree", isFinal, node.fields...))
	tree := func(depth int) []byte {
		v := datum{parts: []datum{{}, integer(4, 1)}}
		for range depth {
			v = datum{parts: []datum{{parts: []datum{v}}, integer(4, 7)}}
		}
		return serializer{}.payload(node, v)
	}
	if v, err := key.ReadSample(nil, tree(5), xtypes.Standard); key.Text(v) != "id=7" {
		t.Errorf("got %x and %v", v, err)
	}
	if _, err := key.ReadSample(nil, tree(xtypes.MaxDepth), xtypes.Standard); !errors.Is(err, xtypes.ErrLimit) {
		t.Errorf("a sample that nests too deeply: %v", err)
	}
}

func BenchmarkReadSample(b *testing.B) {
	root := structOf("Reading", isFinal, keyField("id", uint32Type), field{name: "text", of: stringType})
	key, payload := keyOf(b, root), serializer{}.payload(root, datum{parts: []datum{integer(4, 7), {}}})
	var buf [xtypes.MaxKeySize]byte
	for b.Loop() {
		v, _ := key.ReadSample(buf[:0], payload, xtypes.Standard)
		key.Instance(v)
	}
}
