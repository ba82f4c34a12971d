package ack

import (
	"slices"

	"ackd/rtps"
)

// A Bypass is a way in which samples or acknowledgments stay off the network, so
// that no capture or tap can prove a receipt.
type Bypass uint8

// The bypasses.
const (
	NoBypass Bypass = iota
	SameProcess
	DataSharing
	SharedMemory
	Iceoryx
	NoPositiveAcks
)

// String names the bypass in a few words.
func (b Bypass) String() string {
	return [...]string{
		NoBypass:       "none",
		SameProcess:    "delivery within one process",
		DataSharing:    "Fast DDS data sharing",
		SharedMemory:   "shared memory",
		Iceoryx:        "Cyclone DDS shared memory (iceoryx)",
		NoPositiveAcks: "positive acknowledgments disabled",
	}[b]
}

// Remedy says what to change to put the pair's traffic on the network.
func (b Bypass) Remedy() string {
	return [...]string{
		NoBypass:       "",
		SameProcess:    "run the reader in a process of its own, or have ackd serve it on the brokered path",
		DataSharing:    "set the reader's data_sharing kind to OFF, and give it the UDP transport only",
		SharedMemory:   "give the reader's participant the UDP transport only (Fast DDS: FASTDDS_BUILTIN_TRANSPORTS=UDPv4 or an XML profile)",
		Iceoryx:        "set SharedMemory/Enable to false in the reader's CYCLONEDDS_URI",
		NoPositiveAcks: "turn disable_positive_acks off for the reader",
	}[b]
}

// BypassOf says, from discovery data, whether a writer and a reader that match keep
// their traffic off UDP. The signs are those of Fast DDS 2.9 to 3.6 and of Cyclone DDS
// 0.10: see TestBypassOf.
func BypassOf(writerHost *rtps.ParticipantData, writer *rtps.EndpointData, readerHost *rtps.ParticipantData, reader *rtps.EndpointData) Bypass {
	vendor := writer.Vendor
	switch {
	case vendor != reader.Vendor:
	case vendor != rtps.VendorConnext && (writer.GUID.Prefix == reader.GUID.Prefix || writerHost.SameProcess(readerHost)):
		return SameProcess // Connext alone uses a transport even there
	case writer.SharesData(*reader):
		return DataSharing
	case shareMemory(unicastOf(writerHost, writer), unicastOf(readerHost, reader), vendor):
		if vendor == rtps.VendorCyclone {
			return Iceoryx
		}
		return SharedMemory
	}
	if reader.DisablePositiveAcks {
		return NoPositiveAcks
	}
	return NoBypass
}

func unicastOf(host *rtps.ParticipantData, e *rtps.EndpointData) []rtps.Locator {
	if len(e.Unicast) > 0 {
		return e.Unicast
	}
	return host.DefaultUnicast
}

func shareMemory(a, b []rtps.Locator, vendor rtps.VendorID) bool {
	return slices.ContainsFunc(a, func(l rtps.Locator) bool {
		return slices.ContainsFunc(b, func(m rtps.Locator) bool { return l.SharesMemory(m, vendor) })
	})
}
