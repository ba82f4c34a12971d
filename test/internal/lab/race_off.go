//go:build linux && !race

package lab

const race = false
