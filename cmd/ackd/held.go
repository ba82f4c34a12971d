package main

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"ackd/cmd/ackd/internal/control"
	"ackd/cmd/ackd/internal/daemon"
	"ackd/cmd/ackd/internal/export"
	"ackd/cmd/ackd/internal/report"
)

func newHeldCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "held",
		Short: "List, export or purge the stored samples",
		Long: `These commands go through the daemon while it runs, and to its store while it is
stopped. A stopped daemon whose store is in NATS needs its --nats and --domain again.
Each TOPIC is a glob.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return fmt.Errorf("say what to do: list, export or purge (see '%s --help')", cmd.CommandPath())
		},
	}
	cmd.AddCommand(newHeldListCommand(), newHeldExportCommand(), newHeldPurgeCommand())
	return cmd
}

// openHeld is the store of a running or a stopped daemon, with its report.
type openHeld struct {
	control.Held
	report  report.Report
	running bool
	domain  uint32
}

// withHeld makes a command that has the storage flags, and runs on the store that they name.
func withHeld(cmd *cobra.Command, run func(held openHeld, args []string) error) *cobra.Command {
	var where storageFlags
	where.register(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		storage, err := where.load(cmd)
		if err != nil {
			return err
		}
		client := control.NewClient(storage.Dir)
		if r, err := client.Report(cmd.Context()); err == nil {
			return run(openHeld{client, r, true, uint32(r.Daemon.Domain)}, args)
		} else if !errors.Is(err, control.ErrNotRunning) {
			return err
		}
		ctx, cancel := context.WithTimeout(cmd.Context(), clusterTimeout)
		defer cancel()
		stopped, err := daemon.OpenStopped(ctx, storage, warningsOf(cmd))
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, stopped.Close()) }()
		r, err := stopped.Report(cmd.Context())
		if err != nil {
			return err
		}
		return run(openHeld{stopped, r, false, storage.Domain}, args)
	}
	return cmd
}

// heldTopic is a line of 'held list'.
type heldTopic struct {
	Name        string `json:"name"`
	ROSTopic    string `json:"ros_topic,omitempty"`
	Stored      int64  `json:"stored"`
	StoredBytes int64  `json:"stored_bytes"`
	Kept        int64  `json:"kept"`
	KeptBytes   int64  `json:"kept_bytes"`
	// Owed counts the samples by role. Only a running daemon knows its roles.
	Owed map[string]int64 `json:"owed,omitempty"`
}

// topics lists the topics that have samples and fit one of the globs, or all for none.
func (h openHeld) topics(patterns []string) []heldTopic {
	if len(patterns) > 0 {
		narrow(&h.report, patterns)
	}
	topics := []heldTopic{}
	for _, t := range h.report.Topics {
		line := heldTopic{t.Name, t.ROSTopic, t.Stored, t.StoredBytes, t.Kept, t.KeptBytes, map[string]int64{}}
		for _, role := range t.Roles {
			if h.running && role.Held > 0 {
				line.Owed[role.Name] = role.Held
			}
		}
		if t.Stored+t.Kept > 0 {
			topics = append(topics, line)
		}
	}
	return topics
}

func printHeld(out io.Writer, topics []heldTopic) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "TOPIC\tSAMPLES\tBYTES\tOWED TO\tKEPT")
	for _, t := range topics {
		var owed []string
		for _, role := range slices.Sorted(maps.Keys(t.Owed)) {
			owed = append(owed, fmt.Sprintf("%s (%d)", report.Safe(role), t.Owed[role]))
		}
		fmt.Fprintf(table, "%s\t%d\t%d\t%s\t%d\n",
			report.Safe(cmp.Or(t.ROSTopic, t.Name)), t.Stored, t.StoredBytes, cmp.Or(strings.Join(owed, ", "), "-"), t.Kept)
	}
	return table.Flush()
}

func nothingStored(patterns []string) string {
	if len(patterns) == 0 {
		return "Nothing is stored."
	}
	return "Nothing is stored of " + strings.Join(patterns, " or ") + "."
}

func newHeldListCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "list --data DIR [TOPIC...]",
		Short:   "List the topics that have stored samples",
		Long:    "List prints each topic's stored and kept samples and, if the daemon runs, how many each role is owed.",
		Example: "  ackd held list --data /var/lib/ackd",
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the list as JSON")
	return withHeld(cmd, func(held openHeld, patterns []string) error {
		topics, out := held.topics(patterns), cmd.OutOrStdout()
		switch {
		case asJSON:
			return json.NewEncoder(out).Encode(topics)
		case len(topics) == 0:
			_, err := fmt.Fprintln(out, nothingStored(patterns))
			return err
		}
		return printHeld(out, topics)
	})
}

func newHeldExportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export --data DIR FILE [TOPIC...]",
		Short: "Save the stored samples as a capture",
		Long: `Export writes the samples to a new pcapng FILE, or to standard output for -, as RTPS
that Wireshark and 'ackd replay' read. They stay in the store.`,
		Example: "  ackd held export --data /var/lib/ackd held.pcapng '/camera/*'",
		Args:    someArgs("export needs a file to write, as in 'ackd held export --data DIR held.pcapng'"),
	}
	return withHeld(cmd, func(held openHeld, args []string) error {
		streams, err := held.Stored(cmd.Context(), args[1:])
		if err != nil {
			return err
		}
		var count int64
		if err := writeNew(cmd, args[0], func(out io.Writer) (err error) {
			count, err = export.Write(cmd.Context(), out, held.domain, streams, held.Read)
			return err
		}); err != nil {
			return err
		}
		fmt.Fprintf(cmd.ErrOrStderr(), "Exported %s.\n", report.Count(count, "sample"))
		for _, stream := range streams {
			for _, span := range stream.Spans {
				count -= span.Len()
			}
		}
		if count < 0 {
			fmt.Fprintf(cmd.ErrOrStderr(), "Left out %d that were delivered meanwhile, or are damaged.\n", -count)
		}
		return nil
	})
}

// writeNew makes a file as private as the store, and as durable, since a purge may follow.
func writeNew(cmd *cobra.Command, path string, write func(io.Writer) error) error {
	if path == "-" {
		return write(cmd.OutOrStdout())
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if err := errors.Join(write(file), file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

func newHeldPurgeCommand() *cobra.Command {
	var yes bool
	cmd := &cobra.Command{
		Use:     "purge --data DIR TOPIC...",
		Short:   "Give up the stored samples of some topics",
		Long:    "Purge deletes the topics' samples for good, and counts them as purged. It asks first.",
		Example: "  ackd held purge --data /var/lib/ackd readings\n  ackd held purge --data /var/lib/ackd --yes '*'",
		Args:    someArgs("purge needs a topic, or '*' for all"),
	}
	cmd.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask")
	return withHeld(cmd, func(held openHeld, patterns []string) error {
		topics := held.topics(patterns)
		if len(topics) == 0 {
			fmt.Fprintln(cmd.OutOrStdout(), nothingStored(patterns))
			return nil
		}
		if !yes {
			if err := confirmPurge(cmd, topics); err != nil {
				return err
			}
		}
		purged, err := held.Purge(cmd.Context(), patterns)
		if err != nil {
			return err
		}
		for _, topic := range slices.Sorted(maps.Keys(purged)) {
			fmt.Fprintf(cmd.OutOrStdout(), "Purged %s of %s.\n", report.Count(purged[topic], "sample"), report.Safe(topic))
		}
		return nil
	})
}

func confirmPurge(cmd *cobra.Command, topics []heldTopic) error {
	if in, isFile := cmd.InOrStdin().(*os.File); isFile && !term.IsTerminal(int(in.Fd())) {
		return errors.New("a purge cannot be undone, and there is no terminal to ask on: add --yes")
	}
	if err := printHeld(cmd.ErrOrStderr(), topics); err != nil {
		return err
	}
	fmt.Fprint(cmd.ErrOrStderr(), "Delete these samples for good, with any that come meanwhile? [y/N] ")
	answer, _ := bufio.NewReader(cmd.InOrStdin()).ReadString('\n') // no answer is a no
	if answer = strings.ToLower(strings.TrimSpace(answer)); answer == "y" || answer == "yes" {
		return nil
	}
	fmt.Fprintln(cmd.ErrOrStderr(), "Nothing was purged.")
	return errVerdict
}
