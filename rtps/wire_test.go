package rtps_test

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"ackd/rtps"
)

// An order lays out bytes by the specification, sharing no code with the package.
type order struct{ binary.AppendByteOrder }

var little, big = order{binary.LittleEndian}, order{binary.BigEndian}

func inBothOrders(t *testing.T, test func(*testing.T, order)) {
	t.Run("little", func(t *testing.T) { test(t, little) })
	t.Run("big", func(t *testing.T) { test(t, big) })
}

// fields are laid out in turn. An int is 32 bits, and a string is a CDR string.
type fields []any

type parameter struct {
	id    uint16
	value fields
}

func param(id uint16, value ...any) parameter { return parameter{id, value} }

var sentinel = param(1)

type sn = rtps.SequenceNumber

func padded(b []byte) []byte { return append(b, make([]byte, -len(b)&3)...) }

func (o order) lay(b []byte, list ...any) []byte {
	for _, field := range list {
		switch v := field.(type) {
		case uint16:
			b = o.AppendUint16(b, v)
		case int:
			b = o.AppendUint32(b, uint32(v))
		case uint64:
			b = o.AppendUint64(b, v)
		case sn:
			b = o.lay(b, int(v>>32), int(uint32(v)))
		case rtps.EntityID:
			b = binary.BigEndian.AppendUint32(b, uint32(v))
		case rtps.GUID:
			b = o.lay(b, v.Prefix[:], v.Entity)
		case []byte:
			b = append(b, v...)
		case string:
			b = append(append(o.lay(padded(b), len(v)+1), v...), 0)
		case parameter:
			value := padded(o.lay(nil, v.value...))
			b = o.lay(b, v.id, uint16(len(value)), value)
		case fields:
			b = o.lay(b, v...)
		default:
			panic(fmt.Sprintf("cannot lay out a %T", v))
		}
	}
	return b
}

func (o order) bit() byte {
	if o == little {
		return 1
	}
	return 0
}

func (o order) submessage(id, flags byte, body ...any) []byte {
	b := padded(o.lay(nil, body...))
	return o.lay([]byte{id, flags | o.bit()}, uint16(len(b)), b)
}

// payload takes the big-endian number of an encoding.
func (o order) payload(encoding byte, body ...any) []byte {
	return append([]byte{0, encoding | o.bit(), 0, 0}, o.lay(nil, body...)...)
}

func (o order) parameters(list ...any) []byte { return o.payload(2, fields(list), sentinel) }

func message(vendor rtps.VendorID, submessages ...any) []byte {
	return big.lay([]byte("RTPS\x02\x05"), uint16(vendor), sender[:], fields(submessages))
}

const readerID, writerID rtps.EntityID = 0x80000007, 0x80000002

var (
	ids    = fields{readerID, writerID}
	sender = rtps.GUIDPrefix(unhex("0102030405060708090a0b0c"))
	guidA  = rtps.GUID{Prefix: rtps.GUIDPrefix(unhex(strings.Repeat("aa", 12))), Entity: writerID}
	guidB  = rtps.GUID{Prefix: rtps.GUIDPrefix(unhex(strings.Repeat("bb", 12))), Entity: writerID}
)

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func setOf[N sn | rtps.FragmentNumber](base N, bits uint32, members ...N) rtps.NumberSet[N] {
	set := rtps.NumberSet[N]{Base: base, NumBits: bits}
	for _, n := range members {
		set.Add(n)
	}
	return set
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

// batch is a DataBatch in a form that can be compared.
type batch struct {
	batch, first, last sn
	encapsulation      [4]byte
	samples            []rtps.BatchSample
}

// decode reads the current submessage by its kind, or gives the kind if it has no fields.
func decode(d *rtps.Decoder) (any, error) {
	switch d.Kind() {
	case rtps.KindData:
		return d.Data()
	case rtps.KindDataFrag:
		return d.DataFrag()
	case rtps.KindHeartbeat:
		return d.Heartbeat()
	case rtps.KindHeartbeatFrag:
		return d.HeartbeatFrag()
	case rtps.KindAckNack, rtps.KindAckNackBatch, rtps.KindAckNackSession:
		return d.AckNack()
	case rtps.KindNackFrag:
		return d.NackFrag()
	case rtps.KindGap:
		return d.Gap()
	case rtps.KindInfoReply, rtps.KindInfoReplyIP4:
		return d.InfoReply(nil)
	case rtps.KindInfoTimestamp:
		return d.Timestamp(), nil
	case rtps.KindInfoDestination:
		return d.Destination(), nil
	case rtps.KindInfoSource:
		return fields{d.Version(), d.Vendor(), d.Source()}, nil
	case rtps.KindHeaderExtension:
		return d.HeaderExtension()
	case rtps.KindSecurePrefix, rtps.KindSecureRTPSPrefix:
		return d.SecurePrefix()
	case rtps.KindCRC:
		return d.CRC()
	case rtps.KindDataSession:
		return d.DataSession()
	case rtps.KindHeartbeatBatch, rtps.KindHeartbeatSession:
		return d.HeartbeatBatch()
	case rtps.KindVirtualHeartbeat:
		return d.VirtualHeartbeat(nil)
	case rtps.KindAppAck:
		return d.AppAck(nil)
	case rtps.KindAppAckConf:
		return d.AppAckConf(nil)
	case rtps.KindDataBatch:
		m, err := d.DataBatch()
		b := batch{m.Batch, m.First, m.Last, m.Encapsulation, nil}
		for sample := range m.Samples() {
			b.samples = append(b.samples, sample)
		}
		return b, err
	default:
		return d.Kind(), nil
	}
}

// decodeAll stops at the first error.
func decodeAll(datagram []byte) (fields, error) {
	var d rtps.Decoder
	var list fields
	_ = d.Reset(datagram) // Err gives it again
	for d.Next() {
		m, err := decode(&d)
		if err != nil {
			return list, err
		}
		list = append(list, m)
	}
	return list, d.Err()
}

type appender interface{ Append([]byte) []byte }
