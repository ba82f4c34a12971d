package rtps_test

import (
	"crypto/md5"
	"errors"
	"fmt"
	"strings"
	"testing"

	"ackd/rtps"
)

// The big-endian numbers of the encodings.
const (
	xcdr1, xcdr1Mutable                  = 0x00, 0x02
	xcdr2, xcdr2Appendable, xcdr2Mutable = 0x06, 0x08, 0x0a
)

func layoutOf(t testing.TB, members string) *rtps.KeyLayout {
	t.Helper()
	layout, err := rtps.ParseKeyLayout(strings.Split(members, ";"))
	if err != nil {
		t.Fatal(err)
	}
	return layout
}

func short(text string) (hash rtps.KeyHash) {
	copy(hash[:], unhex(text))
	return hash
}

func digest(text string) rtps.KeyHash { return md5.Sum(unhex(text)) }

func skip(n int) []byte { return make([]byte, n) }

// keyCases give one sample in XCDR1 and, where it differs, in XCDR2.
var keyCases = []struct {
	members string
	v1, v2  fields
	want    rtps.KeyHash
}{
	{"key uint32", fields{7, 99}, nil, short("00000007")},
	{"string; key uint16", fields{"ab", skip(1), uint16(7)}, nil, short("0007")},
	{"octet; key uint64", fields{skip(8), uint64(7)}, fields{skip(4), uint64(7)}, short("0000000000000007")},
	{"key octet; double; key int64", fields{[]byte{9}, skip(15), uint64(7)}, fields{[]byte{9}, skip(11), uint64(7)}, short("09000000 0000000000000007")},
	{"sequence<double>; key enum", fields{1, skip(12), 7}, fields{1, skip(8), 7}, short("00000007")},
	{"sequence<double>; key enum", fields{0, 7}, nil, short("00000007")},
	{"sequence<string>; key octet", fields{2, "abc", "d", []byte{7}}, fields{18, 2, "abc", "d", []byte{7}}, short("07")},
	{"@key short[2]", fields{uint16(1), uint16(2)}, nil, short("00010002")},
	{"key string<11>", fields{"ab"}, nil, short("00000003 616200")},
	{"key string<12>", fields{"ab"}, nil, digest("00000003 616200")},
	{"key string; key long", fields{"ab", skip(1), 7}, nil, digest("00000003 61620000 00000007")},
	{"key sequence<uint16, 2>", fields{1, uint16(7)}, nil, short("00000001 0007")},
	{"key octet[17]", fields{skip(17)}, nil, md5.Sum(skip(17))},
}

// encodings returns a case's sample in each form. In XCDR1, final and appendable are one.
func (o order) encodings(v1, v2 fields) [][]byte {
	if v2 == nil {
		v2 = v1
	}
	body := o.lay(nil, v2)
	return [][]byte{o.payload(xcdr1, v1), o.payload(xcdr2, v2), o.payload(xcdr2Appendable, len(body), body)}
}

func TestAKeyHasOneHashInEveryEncoding(t *testing.T) {
	inBothOrders(t, func(t *testing.T, o order) {
		for _, c := range keyCases {
			layout := layoutOf(t, c.members)
			for _, payload := range o.encodings(c.v1, c.v2) {
				name := fmt.Sprintf("%s in %x", c.members, payload)
				hash, err := layout.HashSample(payload)
				equal(t, name, fields{hash, err}, fields{c.want, nil})
				equal(t, name+" allocations", testing.AllocsPerRun(5, func() { _, _ = layout.HashSample(payload) }), 0)

				key, _ := layout.AppendKeyOfSample(nil, payload)
				hash, err = layout.HashKey(key)
				equal(t, name+" by its key", fields{hash, err}, fields{c.want, nil})

				encoding, _ := rtps.EncodingOf(payload)
				if again, err := layout.AppendKeyOfHash(nil, c.want, encoding); layout.Reversible() {
					equal(t, name+" from its hash", again, key)
				} else {
					equal(t, name+" from its digest", err, rtps.ErrKeyDigest)
				}
			}
		}
	})
}

func TestASerializedKeyIsPaddedAndSaysSo(t *testing.T) {
	key, err := layoutOf(t, "long; key short").AppendKeyOfSample([]byte{0xff}, little.payload(xcdr1, 1, uint16(7)))
	equal(t, "key", fields{key, err}, fields{unhex("ff 00010002 07000000"), nil})
}

func TestAnAppendableKeyMayHaveALength(t *testing.T) {
	for _, key := range []fields{{4}, {4, 4}} {
		hash, err := layoutOf(t, "key uint32").HashKey(little.payload(xcdr2Appendable, key))
		equal(t, fmt.Sprint(key), fields{hash, err}, fields{short("00000004"), nil})
	}
}

func TestClassicHashesAlignTo8(t *testing.T) {
	hash, err := layoutOf(t, "key long; key int64").Classic().HashSample(little.payload(xcdr1, 9, 0, uint64(7)))
	equal(t, "hash", fields{hash, err}, fields{short("00000009 00000000 0000000000000007"), nil})
}

func TestASampleThatDoesNotFitHasNoKey(t *testing.T) {
	for _, c := range []struct {
		members string
		payload []byte
		want    error
	}{
		{"key long", nil, rtps.ErrMalformed},
		{"long; key long", little.payload(xcdr1, 1), rtps.ErrMalformed},
		{"long; key long", little.payload(xcdr2Appendable, 4, 1, 2), rtps.ErrMalformed},
		{"key long", little.payload(xcdr1Mutable, 1, 2), rtps.ErrMalformed},
		{"key long", little.payload(xcdr2Mutable, 1, 2), rtps.ErrMalformed},
		{"key string<2>", little.payload(xcdr1, "abc"), rtps.ErrMalformed},
		{"sequence<string>; key long", little.payload(xcdr1, 0xffffffff, 1), rtps.ErrMalformed},
		{"key string", little.payload(xcdr1, strings.Repeat("x", rtps.MaxKeySize)), rtps.ErrLimit},
	} {
		if hash, err := layoutOf(t, c.members).HashSample(c.payload); !errors.Is(err, c.want) {
			t.Errorf("%s in %.20x: %v, %v", c.members, c.payload, hash, err)
		}
	}
}

func TestBadLayoutsNameTheCause(t *testing.T) {
	for members, want := range map[string]string{
		"uint32": "no member is a key", "long;key uint32 id": "member 2", "key octet[0]": "a length must be",
		"key sequence<string>": "cannot be a key", strings.Repeat("long;", rtps.MaxKeyMembers) + "key long": "more than 256",
	} {
		if _, err := rtps.ParseKeyLayout(strings.Split(members, ";")); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40s: %v", members, err)
		}
	}
}
