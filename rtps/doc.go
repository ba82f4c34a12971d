// Package rtps reads and writes the wire protocol of DDS, DDSI-RTPS 2.x, and
// knows the QoS rules that decide whether two endpoints match. It does no I/O
// and reads no clock.
//
// A [Decoder] walks the submessages of one datagram, in either byte order,
// without allocating. The slices that it returns are views into the datagram.
// Messages are built by appending: [AppendHeader], then the Append method of
// each submessage.
//
// Discovery data ([ParseParticipantData], [ParseEndpointData],
// [ParseROSParticipant]) is copied out of the datagram, and may be kept.
// A [KeyLayout] finds the instance of a sample without its full type.
//
// Start reading at message.go for the wire, at participant.go and endpoint.go for
// SPDP and SEDP, and at match.go for QoS.
//
// Section numbers in comments refer to the OMG's DDSI-RTPS specification,
// version 2.5.
package rtps
