package rtps_test

import (
	"testing"

	"ackd/rtps"
)

func TestSameProcess(t *testing.T) {
	type data = rtps.ParticipantData
	for name, c := range map[string]struct {
		vendor rtps.VendorID
		change func(p, q *data)
		same   bool
	}{
		"Fast DDS":                  {rtps.VendorFastDDS, func(_, q *data) { q.Prefix[8]++ }, true},
		"Fast DDS, another process": {rtps.VendorFastDDS, func(_, q *data) { q.Prefix[7]++ }, false},
		"Cyclone, own sockets":      {rtps.VendorCyclone, func(_, q *data) { q.Prefix[4]++; q.DefaultUnicast = nil }, true},
		"Cyclone, another host":     {rtps.VendorCyclone, func(_, q *data) { q.Prefix[4]++; q.Host = "desk" }, false},
		"Cyclone, another id":       {rtps.VendorCyclone, func(_, q *data) { q.Prefix[4]++; q.PID++ }, false},
		"Cyclone, no ids":           {rtps.VendorCyclone, func(p, q *data) { q.Prefix[4]++; p.PID, q.PID = 0, 0 }, true},
		"Connext":                   {rtps.VendorConnext, func(_, q *data) { q.Prefix[11]++ }, false},
	} {
		p := data{Vendor: c.vendor, Host: "robot", PID: 7, DefaultUnicast: []rtps.Locator{locator("10.0.0.1:7411")}}
		q := p
		c.change(&p, &q)
		equal(t, name, p.SameProcess(&q), c.same)
	}
}
