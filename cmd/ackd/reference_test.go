package main

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

const (
	referencePath = "../../docs/commands.md"
	referenceHead = `# Commands

Every command and flag, as ` + "`ackd COMMAND --help`" + ` gives them. Unless a command says otherwise, its exit status is 0, or 2 for an error. ` + "`--data DIR`" + ` is the daemon's data directory.

This page is made from the program by ` + "`go generate ./cmd/ackd`" + `, and a test fails if it is stale.

| Command | Does |
|---|---|
`
	flagsHead = "\n| Flag | Default | Meaning |\n|---|---|---|\n"
)

var update = flag.Bool("update", false, "write docs/commands.md afresh")

func TestCommandReferenceIsCurrent(t *testing.T) {
	root := newRootCommand()
	root.InitDefaultCompletionCmd()
	var index, sections strings.Builder
	var visit func(*cobra.Command)
	visit = func(parent *cobra.Command) {
		for _, cmd := range parent.Commands() {
			path := cmd.CommandPath()
			fmt.Fprintf(&index, "| [`%s`](#%s) | %s |\n", path, strings.ReplaceAll(path, " ", "-"), cmd.Short)
			if cmd.Name() == "completion" { // its parts are cobra's, and alike
				fmt.Fprintf(&sections, "\n## %s\n\n    %[1]s bash|zsh|fish|powershell\n", path)
				continue
			}
			describeCommand(&sections, cmd)
			visit(cmd)
		}
	}
	visit(root)
	sections.WriteString("\n## Flags for NATS\n" + flagsHead)
	run, _, _ := root.Find([]string{"run"})
	run.Flags().VisitAll(func(f *pflag.Flag) {
		if isNATS(f) {
			describeFlag(&sections, f)
		}
	})
	want := referenceHead + index.String() + sections.String()
	if *update {
		if err := os.WriteFile(referencePath, []byte(want), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if got, err := os.ReadFile(referencePath); err != nil || string(got) != want {
		t.Errorf("docs/commands.md is stale (%v): run go generate ./cmd/ackd", err)
	}
}

func describeCommand(w *strings.Builder, cmd *cobra.Command) {
	fmt.Fprintf(w, "\n## %s\n\n    %s\n", cmd.CommandPath(), cmd.UseLine())
	if cmd.Long != "" {
		fmt.Fprintf(w, "\n%s\n", asMarkdown(cmd.Long))
	}
	var rows strings.Builder
	own := func(f *pflag.Flag) {
		if !isNATS(f) && (f.Name != "data" || !strings.Contains(cmd.Use, "--data DIR")) {
			describeFlag(&rows, f)
		}
	}
	cmd.LocalFlags().VisitAll(own)
	cmd.InheritedFlags().VisitAll(own)
	if rows.Len() > 0 {
		w.WriteString(flagsHead + rows.String())
	}
	if cmd.Flag("nats") != nil {
		w.WriteString("\nIt also takes the [flags for NATS](#flags-for-nats).\n")
	}
	if cmd.Example != "" {
		fmt.Fprintf(w, "\n```sh\n%s\n```\n", strings.TrimPrefix(strings.ReplaceAll(cmd.Example, "\n  ", "\n"), "  "))
	}
}

// isNATS picks the flags that several commands share, and that are listed once.
func isNATS(f *pflag.Flag) bool { return strings.HasPrefix(f.Name, "nats") }

func describeFlag(w *strings.Builder, f *pflag.Flag) {
	if f.Hidden {
		return
	}
	value, usage := pflag.UnquoteUsage(f)
	name, byDefault := strings.TrimSpace("--"+f.Name+" "+value), ""
	if f.Shorthand != "" {
		name = "-" + f.Shorthand + ", " + name
	}
	switch f.DefValue {
	case "", "[]", "false", "0", "0s":
	default:
		byDefault = "`" + f.DefValue + "`"
	}
	if f.Annotations[cobra.BashCompOneRequiredFlag] != nil {
		byDefault = "required"
	}
	cell := strings.NewReplacer("|", `\|`)
	fmt.Fprintf(w, "| `%s` | %s | %s |\n", cell.Replace(name), byDefault, cell.Replace(asMarkdown(usage)))
}
