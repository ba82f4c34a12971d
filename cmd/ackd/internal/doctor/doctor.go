// Package doctor finds out what a host allows ackd, by trying where it can.
package doctor

import (
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"ackd/cmd/ackd/internal/daemon"
	"ackd/cmd/ackd/internal/report"
)

// Options say where ackd will work.
type Options struct {
	// Data is the daemon's directory, which need not exist yet.
	Data string
	// Interfaces names those that will carry DDS. None means any.
	Interfaces []string
	// Listen is how long to listen for the participants of Domain.
	Listen time.Duration
	Domain uint32
	// Servers and BadServers are as in [daemon.Network].
	Servers    []daemon.Peer
	BadServers []error
}

// A Check is one thing that was looked at.
type Check struct {
	Name   string `json:"name"`
	OK     bool   `json:"ok"`
	Detail string `json:"detail"`
	// Fix is a shell command that mends the lack, if one can.
	Fix string `json:"fix,omitempty"`
}

func fine(name, format string, args ...any) Check {
	return Check{Name: name, OK: true, Detail: fmt.Sprintf(format, args...)}
}

func lacking(name, fix, format string, args ...any) Check {
	return Check{Name: name, Detail: fmt.Sprintf(format, args...), Fix: fix}
}

// Examine runs every check.
func Examine(options Options) ([]Check, error) {
	multicast, err := checkMulticast(options.Interfaces)
	if err != nil {
		return nil, err
	}
	servers, err := checkServers(options)
	if err != nil {
		return nil, err
	}
	return slices.Concat(checkTap(), multicast, servers, checkEnvironment(), checkParticipants(options), checkBuffers(), []Check{checkDisk(options.Data)}), nil
}

// WriteText writes a line for each check, and its command below.
func WriteText(out io.Writer, checks []Check) error {
	columns := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	for _, c := range checks {
		verdict := "ok"
		if !c.OK {
			verdict = "LACK"
		}
		fmt.Fprintf(columns, "%s\t%s\t%s\n", verdict, c.Name, report.Safe(c.Detail))
		if c.Fix != "" {
			fmt.Fprintf(columns, "\t\t$ %s\n", report.Safe(c.Fix))
		}
	}
	return columns.Flush()
}

var plainWord = regexp.MustCompile(`^[\w./:@+-]+$`)

// quote makes one word for a shell.
func quote(word string) string {
	if plainWord.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
