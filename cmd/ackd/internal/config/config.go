// Package config reads ackd's configuration: its own YAML, or a Connext XML
// profile file. Both fill the same entries, and so share their values, their
// consistency rules and their messages.
package config

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"strings"

	"ackd/required"
)

const maxFileSize = 4 << 20

// Config is what a file means.
type Config struct {
	Rules required.Rules
	// Allow lists the networks that the daemon talks to. Empty allows any.
	Allow []netip.Prefix
	// Warnings are about what is valid but may not be what was meant.
	Warnings []Remark

	// Of an XML file: the profile and service in use, and the elements without effect.
	chosen     []string
	passedOver []Remark
}

// Load reads a file, whose format is found from its content. profile picks a QoS
// profile or a persistence service of an XML file, and may be empty.
func Load(path, profile string) (Config, error) {
	f, err := os.Open(path)
	if err != nil {
		return Config{}, fmt.Errorf("cannot read the configuration: %w", err)
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if err != nil {
		return Config{}, fmt.Errorf("cannot read the configuration: %w", err)
	}
	return parse(path, data, profile)
}

func parse(file string, data []byte, profile string) (Config, error) {
	if len(data) > maxFileSize {
		return Config{}, fmt.Errorf("%s is larger than %d MiB, which is too much for a configuration", file, maxFileSize>>20)
	}
	text, err := decodeText(data)
	if err != nil {
		return Config{}, fmt.Errorf("%s: %w", file, err)
	}
	l := &loader{file: file, said: map[Remark]bool{}, entries: map[string]bool{}}
	switch {
	case strings.TrimSpace(text) == "": // as after a failed copy, when a reload would drop every role
		return Config{}, errors.New(file + " is empty: if no topic is meant, write \"topics: []\"")
	case strings.HasPrefix(strings.TrimSpace(text), "<"):
		l.readXML(text, profile)
	case profile != "":
		return Config{}, errors.New("--profile picks a profile of an XML file, but " + file + " is YAML: leave the flag out")
	default:
		l.readYAML(text)
	}
	if len(l.faults) > 0 {
		return Config{}, l.err()
	}
	return l.config, nil
}
