package main

import (
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
	"github.com/spf13/pflag"
)

func newManCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "man DIR",
		Short:             "Write the man pages into a directory",
		Example:           "  sudo ackd man /usr/local/share/man/man1",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := os.MkdirAll(args[0], 0o755); err != nil {
				return err
			}
			escapeHelp(cmd.Root())
			header := doc.GenManHeader{Section: "1", Source: "ackd " + version(), Manual: "ackd manual"}
			return doc.GenManTree(cmd.Root(), &header, args[0])
		},
	}
}

var markdown = strings.NewReplacer(`\`, `\\`, "*", `\*`, "_", `\_`, "<", `\<`, "[", `\[`)

// escapeHelp keeps the generator, which reads Markdown, from taking a glob for emphasis.
func escapeHelp(cmd *cobra.Command) {
	cmd.DisableAutoGenTag = true
	cmd.Long = asMarkdown(cmd.Long)
	cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) { flag.Usage = markdown.Replace(flag.Usage) })
	for _, sub := range cmd.Commands() {
		escapeHelp(sub)
	}
}

func asMarkdown(help string) string {
	lines := strings.Split(help, "\n")
	for i, line := range lines {
		if strings.HasPrefix(line, " ") || strings.HasPrefix(line, "\t") {
			lines[i] = "    " + line // a code block, which is printed verbatim
		} else {
			lines[i] = markdown.Replace(line)
		}
	}
	return strings.Join(lines, "\n")
}
