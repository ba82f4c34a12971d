package xtypes_test

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"testing"

	"ackd/capture"
	"ackd/rtps"
	"ackd/rtps/xtypes"
)

// An exchange is what a capture has of one writer and one reader. The reader's type
// is the writer's, with one more member.
type exchange struct {
	library        xtypes.Library
	writer, reader rtps.EndpointData
	dialects       map[rtps.GUIDPrefix]xtypes.Dialect
	requests       [][]byte
}

func readExchange(t *testing.T, name string) *exchange {
	t.Helper()
	file, err := capture.Open("testdata/typelookup-" + name + ".pcap.gz")
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	e := &exchange{dialects: map[rtps.GUIDPrefix]xtypes.Dialect{}}
	var frames capture.Decoder
	var d rtps.Decoder
	for {
		frame, err := file.Next()
		if errors.Is(err, io.EOF) {
			return e
		} else if err != nil {
			t.Fatal(err)
		}
		if datagram := frames.Decode(frame); datagram == nil || d.Reset(datagram.Payload) != nil {
			continue
		}
		for d.Next() {
			if m, err := d.Data(); err == nil && !m.Key && len(m.Payload) > 0 {
				if err := e.add(m, d.Vendor()); err != nil {
					t.Fatal(err)
				}
			}
		}
	}
}

func (e *exchange) add(m rtps.Data, vendor rtps.VendorID) (err error) {
	switch m.Writer {
	case rtps.EntitySPDPWriter:
		p, err := rtps.ParseParticipantData(m.Payload, vendor)
		e.dialects[p.Prefix] = p.Dialect()
		return err
	case rtps.EntityPublicationsWriter:
		e.writer, err = rtps.ParseEndpointData(m.Payload, vendor)
	case rtps.EntitySubscriptionsWriter:
		e.reader, err = rtps.ParseEndpointData(m.Payload, vendor)
	case rtps.EntityTypeRequestWriter:
		e.requests = append(e.requests, bytes.Clone(m.Payload))
	case rtps.EntityTypeReplyWriter:
		reply, err := xtypes.ParseReply(m.Payload)
		e.library.Add(reply)
		return err
	default:
	}
	return err
}

func (e *exchange) resolve(t *testing.T, info xtypes.Information) *xtypes.Type {
	t.Helper()
	for _, id := range []xtypes.ID{info.Complete, info.Minimal} {
		if learnt, _, _ := e.library.Resolve(id); learnt != nil {
			return learnt
		}
	}
	t.Fatalf("no reply has the type %v", info)
	return nil
}

func TestTypesThatRealStacksTellEachOther(t *testing.T) {
	for name, want := range map[string]struct {
		dialect         xtypes.Dialect
		key, difference string
	}{
		"cyclone0105":             {xtypes.Cyclone0, "#0=7", "member #3: only the reader has it"},
		"cyclone11":               {xtypes.Standard, "#0=7", "member #3: only the reader has it"},
		"fastdds3":                {xtypes.FastDDS3, "id=7", "member added: only the reader has it"},
		"cyclone11-asks-fastdds3": {xtypes.FastDDS3, "id=7", ""}, // and is not asked in turn
	} {
		t.Run(name, func(t *testing.T) {
			e := readExchange(t, name)
			written := e.resolve(t, e.writer.TypeInformation)
			key, err := xtypes.KeyOf(written)
			if err != nil {
				t.Fatal(err)
			}
			dialect := e.dialects[e.writer.GUID.Prefix]
			v, err := key.ReadSample(nil, unhex("00090000 08000000 07000000 01000000"), dialect)
			if key.Text(v) != want.key || dialect != want.dialect {
				t.Errorf("got the key %s and %v, in dialect %d", key.Text(v), err, dialect)
			}
			if want.difference == "" {
				return
			}
			read := e.resolve(t, e.reader.TypeInformation)
			if d := xtypes.Compare(read, written, xtypes.XCDR1); d == nil || d.String() != want.difference {
				t.Errorf("in XCDR1 the difference is %v", d)
			}
			if d := xtypes.Compare(read, written, xtypes.XCDR2); d != nil {
				t.Errorf("in XCDR2 the difference is %v", d)
			}
		})
	}
}

func TestARequestIsAsCycloneWritesIt(t *testing.T) {
	e := readExchange(t, "cyclone11-asks-fastdds3")
	request := xtypes.Request{
		Writer: rtps.GUID{Prefix: e.reader.GUID.Prefix, Entity: rtps.EntityTypeRequestWriter}.Bytes(), Sequence: 1,
		Server: rtps.GUID{Prefix: e.writer.GUID.Prefix, Entity: rtps.EntityParticipant}.Bytes(),
		IDs:    []xtypes.ID{e.writer.TypeInformation.Minimal},
	}.Payload()
	if !slices.ContainsFunc(e.requests, func(sent []byte) bool { return bytes.Equal(sent, request) }) {
		t.Errorf("wrote %x, and the capture has %x", request, e.requests)
	}
}

func TestALibraryNamesWhatItLacks(t *testing.T) {
	inner := structOf("Inner", isFinal, keyField("id", octet))
	outer := structOf("Outer", isFinal, keyField("inner", inner))
	var library xtypes.Library
	if _, missing, _ := library.Resolve(idOf(outer.hash(true))); !slices.Equal(missing, []xtypes.ID{idOf(outer.hash(true))}) {
		t.Errorf("an empty library lacks %v", missing)
	}
	// The last of the inner type's two hashes is the one under which it comes.
	payload := objectWriter{complete: true}.reply(outer)
	payload[bytes.LastIndex(payload, inner.hash(true))+1]++
	reply, _ := xtypes.ParseReply(payload)
	library.Add(reply)
	if _, missing, _ := library.Resolve(idOf(outer.hash(true))); !slices.Equal(missing, []xtypes.ID{idOf(inner.hash(true))}) {
		t.Errorf("with the outer type it lacks %v", missing)
	}
}
