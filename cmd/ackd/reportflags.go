package main

import (
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"ackd/cmd/ackd/internal/report"
)

// reportFlags say how a report is printed.
type reportFlags struct {
	json   bool
	all    bool
	topics []string
}

func (f *reportFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.BoolVar(&f.json, "json", false, "print the report as JSON")
	flags.BoolVar(&f.all, "all", false, "leave nothing out of the text, not even the machinery of ROS 2")
	flags.StringArrayVar(&f.topics, "topic", nil, "report only on the topics that fit a `GLOB`; may repeat")
}

// print writes a report to the command's output.
func (f *reportFlags) print(cmd *cobra.Command, r *report.Report) error {
	var err error
	if out := cmd.OutOrStdout(); f.json {
		err = report.WriteJSON(out, r)
	} else {
		err = report.WriteText(out, r, report.Style{Color: wantsColor(out), All: f.all || len(f.topics) > 0})
	}
	if err != nil {
		return fmt.Errorf("write the report: %w", err)
	}
	return nil
}

// finish prints a report, and returns errVerdict if a role lacks anything.
func (f *reportFlags) finish(cmd *cobra.Command, r *report.Report, strict bool) error {
	if err := f.print(cmd, r); err != nil || r.Satisfied(strict) {
		return err
	}
	return errVerdict
}

// isTerminal reports whether out is a terminal that understands escapes.
func isTerminal(out io.Writer) bool {
	file, ok := out.(*os.File)
	return ok && term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb"
}

func wantsColor(out io.Writer) bool { return isTerminal(out) && os.Getenv("NO_COLOR") == "" }
