package main

import (
	"slices"

	"github.com/spf13/cobra"

	"ackd/cmd/ackd/internal/control"
	"ackd/cmd/ackd/internal/report"
	"ackd/required"
)

func newStatusCommand() *cobra.Command {
	var dir string
	var out reportFlags
	cmd := &cobra.Command{
		Use:   "status --data DIR",
		Short: "Show what the running daemon holds, and for whom",
		Example: `  ackd status --data /var/lib/ackd
  ackd status --data /var/lib/ackd --json | jq '.topics[] | {name, held}'`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			r, err := control.NewClient(dir).Report(cmd.Context())
			if err != nil {
				return err
			}
			if len(out.topics) > 0 {
				narrow(&r, out.topics)
			}
			return out.print(cmd, &r)
		},
	}
	registerData(cmd, &dir)
	out.register(cmd)
	return cmd
}

// narrow leaves in a report only the topics that fit one of the globs.
func narrow(r *report.Report, patterns []string) {
	other := func(topic string) bool {
		return !slices.ContainsFunc(patterns, func(pattern string) bool { return required.MatchTopic(pattern, topic) })
	}
	r.Topics = slices.DeleteFunc(r.Topics, func(t report.Topic) bool { return other(t.Name) })
	r.Writers = slices.DeleteFunc(r.Writers, func(w report.Writer) bool { return other(w.Topic) })
	r.Findings = slices.DeleteFunc(r.Findings, func(f report.Finding) bool { return f.Topic != "" && other(f.Topic) })
}
