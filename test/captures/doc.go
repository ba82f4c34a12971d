// Package captures judges "ackd replay" from outside, on real traffic.
//
// testdata has 55 captures of Cyclone DDS 0.10.2 and Fast DDS 2.9.1, taken on the
// writer's host. Beside each, NAME.truth.json describes the scenario and lists what
// every subscribing application got, from its own log. As root, the tests also make
// new captures with the peers.
//
// Other people's captures are read from a folder beside the
// checkout, if that is there.
package captures
