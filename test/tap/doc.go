// Package tap tests the live tap from outside: the ebpf package on made-up
// packets, and "ackd watch" and "ackd doctor" on real DDS applications. Every
// test that has a path to choose runs on all three.
package tap
