// Package simulation tests the daemon's engine among simulated applications, on a
// simulated network, disk and clock. It has only tests.
//
// A seed decides the system and its faults, so a failure replays:
//
//	go test ./cmd/ackd/internal/engine/simulation -run TestSeeds -seed 42 -trace
//
// The applications' DDS stack is written on package rtps alone. It shares no logic
// with package transport, and has the habits of Cyclone DDS or of Fast DDS.
package simulation
