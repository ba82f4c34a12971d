// Package integration tests ackd between real Cyclone DDS and Fast DDS
// applications. The verdict is what the subscribing application printed.
package integration
