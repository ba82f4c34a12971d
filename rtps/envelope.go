package rtps

const (
	flagExtensionLength    = 0x02
	flagExtensionTimestamp = 0x04
)

// A HeaderExtension says more about the whole message (9.4.5.2).
type HeaderExtension struct {
	// Length is the size of the message, or 0.
	Length uint32
	// Sent is when the message was sent, or [TimeInvalid].
	Sent Time
}

// HeaderExtension decodes a HEADER_EXTENSION. A checksum is not verified.
func (d *Decoder) HeaderExtension() (HeaderExtension, error) {
	c, m := d.cursor(), HeaderExtension{Sent: TimeInvalid}
	if d.flags&flagExtensionLength != 0 {
		m.Length = c.u32()
	}
	if d.flags&flagExtensionTimestamp != 0 {
		m.Sent = c.timestamp()
	}
	return m, d.check(KindHeaderExtension, &c, true)
}

// A CRC is Connext's checksum of a message.
type CRC struct {
	// Length is the size of the message, less its header.
	Length uint32
	Sum    uint32
}

// CRC decodes an RTI_CRC, and does not verify it.
func (d *Decoder) CRC() (CRC, error) {
	c := d.cursor()
	m := CRC{c.u32(), c.u32be()}
	return m, d.check(KindCRC, &c, true)
}

// A SecurePrefix opens a submessage or a message that DDS Security protects.
type SecurePrefix struct {
	// Transformation is 0 for none, 1 and 3 for AES-GMAC, and 2 and 4 for AES-GCM.
	Transformation uint32
	KeyID          uint32
}

// Encrypted reports whether what follows is hidden, and not merely signed.
func (m SecurePrefix) Encrypted() bool {
	const aes128GCM, aes256GCM = 2, 4
	algorithm := m.Transformation & 0xff // the rest is a key revision in DDS Security 1.2
	return algorithm == aes128GCM || algorithm == aes256GCM
}

// SecurePrefix decodes a SEC_PREFIX or an SRTPS_PREFIX. The other secure
// submessages are opaque: see [Decoder.Body].
func (d *Decoder) SecurePrefix() (SecurePrefix, error) {
	c := d.cursor()
	m := SecurePrefix{c.u32be(), c.u32be()}
	if d.kind == KindSecureRTPSPrefix {
		return m, d.check(KindSecureRTPSPrefix, &c, true)
	}
	return m, d.check(KindSecurePrefix, &c, true)
}
