// Package config reads ackd's configuration: its own YAML, or a Connext XML profile
// file. Both fill the same entries, and so share their values, their consistency rules
// and their messages.
//
// Start reading at entry.go, which lists the settings of a topic. yaml.go and xmlqos.go
// map each format onto them, and value.go parses single values.
package config

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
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
	// Unused is the warnings about files that a later one replaced.
	Unused []Remark

	// Of an XML file: the profile and service in use, and the elements without effect.
	chosen       []string
	passedOver   []Remark
	severalFiles bool
}

// A file is a configuration file's text, in UTF-8.
type file struct{ name, text string }

func (f file) isXML() bool { return strings.HasPrefix(strings.TrimSpace(f.text), "<") }

// Load reads one or more files, whose format is found from their content. profile picks a
// QoS profile or a persistence service of an XML file, and may be empty.
//
// XML files are read as one, as in Connext. A YAML file stands alone, so there the last
// file counts: that is how a service's options replace the file that its unit names.
func Load(paths []string, profile string) (Config, error) {
	var files []file
	var unused []Remark
	for _, path := range slices.Backward(paths) {
		if slices.ContainsFunc(files, func(f file) bool { return filepath.Clean(f.name) == filepath.Clean(path) }) {
			continue
		}
		namedYAML := strings.HasSuffix(path, ".yaml") || strings.HasSuffix(path, ".yml")
		if len(files) == 0 || files[0].isXML() && !namedYAML {
			f, err := read(path)
			if err != nil {
				return Config{}, err
			} else if len(files) == 0 || f.isXML() {
				files = slices.Insert(files, 0, f)
				continue
			}
		}
		unused = append(unused, Remark{File: path, Text: "this file is not used, as " + paths[len(paths)-1] + " comes after it: only XML files add up"})
	}
	c, err := parse(files, profile)
	c.Unused, c.Warnings = unused, append(c.Warnings, unused...)
	return c, err
}

func read(path string) (file, error) {
	f, err := os.Open(path)
	if err != nil {
		return file{}, fmt.Errorf("cannot read the configuration: %w", err)
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if err != nil {
		return file{}, fmt.Errorf("cannot read the configuration: %w", err)
	}
	return decode(path, data)
}

func decode(name string, data []byte) (file, error) {
	if len(data) > maxFileSize {
		return file{}, fmt.Errorf("%s is larger than %d MiB, which is too much for a configuration", name, maxFileSize>>20)
	}
	text, err := decodeText(data)
	if err != nil {
		return file{}, fmt.Errorf("%s: %w", name, err)
	}
	if strings.TrimSpace(text) == "" { // as after a failed copy, when a reload would drop every role
		return file{}, errors.New(name + " is empty: if no topic is meant, write \"topics: []\"")
	}
	return file{name, text}, nil
}

// parse reads one YAML file, or any number of XML files.
func parse(files []file, profile string) (Config, error) {
	l := newLoader(files)
	l.config.severalFiles = len(files) > 1
	switch {
	case files[0].isXML():
		l.readXML(profile)
	case profile != "":
		return Config{}, errors.New("--profile picks a profile of an XML file, but " + files[0].name + " is YAML: leave the flag out")
	default:
		l.readYAML(files[0].text)
	}
	if len(l.faults) > 0 {
		return Config{}, l.err()
	}
	return l.config, nil
}
