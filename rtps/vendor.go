package rtps

import "fmt"

// A VendorID names the DDS implementation that sent a message.
type VendorID uint16

// The vendors whose quirks ackd knows.
const (
	// VendorUnknown is 0.0, the id of an implementation that has none assigned.
	VendorUnknown      VendorID = 0x0000
	VendorConnext      VendorID = 0x0101
	VendorOpenSplice   VendorID = 0x0102
	VendorOpenDDS      VendorID = 0x0103
	VendorConnextMicro VendorID = 0x010a
	VendorFastDDS      VendorID = 0x010f
	VendorCyclone      VendorID = 0x0110
)

var vendorNames = map[VendorID]string{
	VendorConnext:      "Connext",
	VendorOpenSplice:   "OpenSplice",
	VendorOpenDDS:      "OpenDDS",
	0x0104:             "MilSoft DDS",
	0x0105:             "InterCOM DDS",
	0x0106:             "CoreDX DDS",
	0x0107:             "Lakota",
	0x0108:             "ICOUP",
	0x0109:             "Diamond DDS",
	VendorConnextMicro: "Connext Micro",
	0x010b:             "Vortex Cafe",
	0x010c:             "PrismTech",
	0x010d:             "Vortex Lite",
	0x010e:             "Qeo",
	VendorFastDDS:      "Fast DDS",
	VendorCyclone:      "Cyclone DDS",
	0x0111:             "GurumDDS",
	0x0112:             "RustDDS",
	0x0113:             "ZRDDS",
	0x0114:             "Dust DDS",
}

// String returns the product's name, or a form such as "vendor 1.99".
func (v VendorID) String() string {
	if name, ok := vendorNames[v]; ok {
		return name
	}
	return fmt.Sprintf("vendor %d.%d", uint16(v>>8), uint16(v&0xff))
}

func (v VendorID) isRTI() bool { return v == VendorConnext || v == VendorConnextMicro }

// A Version is a version of the protocol.
type Version struct{ Major, Minor uint8 }

// String returns a form such as "2.3".
func (v Version) String() string { return fmt.Sprintf("%d.%d", v.Major, v.Minor) }

// The version that this package writes.
const (
	versionMajor = 2
	versionMinor = 3
)
