// Package captures judges "ackd replay" from outside, on real traffic.
//
// testdata has captures of Cyclone DDS 0.10 and 11 and of Fast DDS 2.9 and 3, taken on
// the writer's host. Beside each, NAME.truth.json describes the scenario and lists what
// every subscribing application got, from its own log. As root, the tests also make new
// captures with the peers.
//
// Other people's captures are read from the folder that $ACKD_PUBLIC_CAPTURES names.
package captures
