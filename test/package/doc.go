// Package packaging tests ackd as a user gets it: as a .deb under a real systemd,
// and built from a clone.
package packaging
