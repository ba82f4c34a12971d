package rtps

import "slices"

// Padded returns a payload with the padding that its header declares (DDS-XTypes 1.3,
// 7.6.3.1.2), which is the payload itself unless that padding is missing.
//
// Fast DDS 3.6, with Fast CDR 2.3.5, leaves it out of a sample that it sends in
// fragments. Cyclone DDS (0.10 and 11) then takes the last bytes of the sample for
// padding, cannot decode the rest, and acknowledges it all the same.
// See TestSampleThatLacksItsDeclaredPaddingReachesCyclone.
func Padded(payload []byte) []byte {
	missing := -len(payload) & 3
	if len(payload) < encapsulationSize || missing == 0 || int(payload[3]&3) != missing {
		return payload
	}
	return slices.Concat(payload, make([]byte, missing))
}
