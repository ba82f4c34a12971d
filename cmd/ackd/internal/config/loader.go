package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

const (
	maxFaultsShown = 10
	// maxSteps bounds the work that YAML aliases and XML inheritance can multiply.
	maxSteps = 1_000_000
)

// A Remark is something said about a line of a file, or with line 0 about all of it.
type Remark struct {
	File string
	Line int
	Text string
}

// String returns the form FILE:LINE: TEXT, which editors can jump to.
func (r Remark) String() string {
	if r.Line == 0 {
		return r.File + ": " + printable(r.Text)
	}
	return fmt.Sprintf("%s:%d: %s", r.File, r.Line, printable(r.Text))
}

// printable replaces the control characters in a file's text, which a terminal would act
// on.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsGraphic(r) {
			return '?'
		}
		return r
	}, text)
}

// A loader goes on after a fault, so that one run shows them all. It numbers lines as if
// the files were concatenated, so that one int locates a value: see [loader.locate].
type loader struct {
	files    []file
	before   []int // how many lines come before each file
	config   Config
	faults   []Remark
	remarked map[Remark]bool // what is inherited is read more than once
	entries  map[string]bool // by name
	steps    int
}

func newLoader(files []file) *loader {
	l := &loader{files: files, remarked: map[Remark]bool{}, entries: map[string]bool{}}
	lines := 0
	for _, f := range files {
		l.before = append(l.before, lines)
		lines += strings.Count(f.text, "\n") + 1
	}
	return l
}

// locate returns a line's file, and its number there. Line 0 stays 0, of the first file.
func (l *loader) locate(line int) (string, int) {
	i, _ := slices.BinarySearch(l.before, line)
	i = max(i-1, 0)
	return l.files[i].name, line - l.before[i]
}

func (l *loader) remark(list *[]Remark, line int, text string) {
	name, line := l.locate(line)
	if r := (Remark{name, line, text}); !l.remarked[r] {
		l.remarked[r] = true
		*list = append(*list, r)
	}
}

func (l *loader) failf(line int, format string, args ...any) {
	l.remark(&l.faults, line, fmt.Sprintf(format, args...))
}

func (l *loader) warnf(line int, format string, args ...any) {
	l.remark(&l.config.Warnings, line, fmt.Sprintf(format, args...))
}

// spend counts work, and reports whether there is budget for it.
func (l *loader) spend(steps int) bool {
	if l.steps += steps; l.steps > maxSteps {
		l.failf(0, "the file expands to more than %d values: use fewer topics, aliases or base profiles", maxSteps)
	}
	return l.steps <= maxSteps
}

func (l *loader) origin(line int) string {
	name, line := l.locate(line)
	return fmt.Sprintf("%s:%d", name, line)
}

func (l *loader) err() error {
	var lines []string
	for _, fault := range byLine(l.faults)[:min(len(l.faults), maxFaultsShown)] {
		lines = append(lines, fault.String())
	}
	if more := len(l.faults) - maxFaultsShown; more > 0 {
		lines = append(lines, fmt.Sprintf("and %d more", more))
	}
	return errors.New(strings.Join(lines, "\n"))
}

func byLine(remarks []Remark) []Remark {
	slices.SortStableFunc(remarks, func(a, b Remark) int { return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line)) })
	return remarks
}
