package rtps

// A Kind says what a submessage is.
type Kind uint8

// The standard submessages (9.4.5.1.1), and those of DDS Security.
const (
	KindHeaderExtension Kind = 0x00
	KindPad             Kind = 0x01
	KindAckNack         Kind = 0x06
	KindHeartbeat       Kind = 0x07
	KindGap             Kind = 0x08
	KindInfoTimestamp   Kind = 0x09
	KindInfoSource      Kind = 0x0c
	KindInfoReplyIP4    Kind = 0x0d
	KindInfoDestination Kind = 0x0e
	KindInfoReply       Kind = 0x0f
	KindNackFrag        Kind = 0x12
	KindHeartbeatFrag   Kind = 0x13
	KindData            Kind = 0x15
	KindDataFrag        Kind = 0x16

	KindSecureBody        Kind = 0x30
	KindSecurePrefix      Kind = 0x31
	KindSecurePostfix     Kind = 0x32
	KindSecureRTPSPrefix  Kind = 0x33
	KindSecureRTPSPostfix Kind = 0x34
)

// Connext's submessages, known only under RTI's vendor ids. Virtual heartbeats
// are also known under [VendorUnknown].
const (
	KindDataSession      Kind = 0x14
	KindAckNackBatch     Kind = 0x17
	KindDataBatch        Kind = 0x18
	KindHeartbeatBatch   Kind = 0x19
	KindAckNackSession   Kind = 0x1a
	KindHeartbeatSession Kind = 0x1b
	KindAppAck           Kind = 0x1c
	KindAppAckConf       Kind = 0x1d
	KindVirtualHeartbeat Kind = 0x1e
	KindCRC              Kind = 0x80
)

// KindUnknown is any submessage that this package does not know from its sender.
const KindUnknown Kind = 0xff

var kindNames = [256]string{
	KindHeaderExtension:   "HEADER_EXTENSION",
	KindPad:               "PAD",
	KindAckNack:           "ACKNACK",
	KindHeartbeat:         "HEARTBEAT",
	KindGap:               "GAP",
	KindInfoTimestamp:     "INFO_TS",
	KindInfoSource:        "INFO_SRC",
	KindInfoReplyIP4:      "INFO_REPLY_IP4",
	KindInfoDestination:   "INFO_DST",
	KindInfoReply:         "INFO_REPLY",
	KindNackFrag:          "NACK_FRAG",
	KindHeartbeatFrag:     "HEARTBEAT_FRAG",
	KindData:              "DATA",
	KindDataFrag:          "DATA_FRAG",
	KindSecureBody:        "SEC_BODY",
	KindSecurePrefix:      "SEC_PREFIX",
	KindSecurePostfix:     "SEC_POSTFIX",
	KindSecureRTPSPrefix:  "SRTPS_PREFIX",
	KindSecureRTPSPostfix: "SRTPS_POSTFIX",
	KindAckNackBatch:      "ACKNACK_BATCH",
	KindDataBatch:         "DATA_BATCH",
	KindHeartbeatBatch:    "HEARTBEAT_BATCH",
	KindDataSession:       "DATA_SESSION",
	KindAckNackSession:    "ACKNACK_SESSION",
	KindHeartbeatSession:  "HEARTBEAT_SESSION",
	KindAppAck:            "APP_ACK",
	KindAppAckConf:        "APP_ACK_CONF",
	KindVirtualHeartbeat:  "HEARTBEAT_VIRTUAL",
	KindCRC:               "RTI_CRC",
}

// String returns the specification's name, such as "DATA_FRAG", or "UNKNOWN".
func (k Kind) String() string {
	if name := kindNames[k]; name != "" {
		return name
	}
	return "UNKNOWN"
}

// IsSecure reports whether k is one of the wrappers of DDS Security.
func (k Kind) IsSecure() bool { return k >= KindSecureBody && k <= KindSecureRTPSPostfix }

// kindOf returns what a submessage id means from a vendor.
func kindOf(id uint8, vendor VendorID) Kind {
	k := Kind(id)
	switch {
	case kindNames[k] == "":
		return KindUnknown
	case k <= KindDataFrag && k != KindDataSession, k.IsSecure(), vendor.isRTI():
		return k
	case k == KindVirtualHeartbeat && vendor == VendorUnknown:
		return k
	}
	return KindUnknown
}

// carriesNoSamples reports whether a vendor's own submessage id is of a kind known to
// have none. See TestUnknownSubmessagesThatMayHideSamples.
func carriesNoSamples(id uint8, vendor VendorID) bool {
	switch vendor {
	case VendorFastDDS: // its network statistics
		return id == 0x80
	case VendorCyclone, VendorOpenSplice: // a container of INFOs, the message's length, an entity id
		return id >= 0x80 && id <= 0x82
	default: // Connext's ping that keeps a NAT binding open
		return vendor.isRTI() && id == 0x82
	}
}
