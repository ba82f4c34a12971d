package demo

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"ackd/ack"
	"ackd/cmd/ackd/internal/report"
	"ackd/rtps"
)

// tone is an ANSI graphic rendition.
type tone string

const bold, faint, red, green tone = "1", "2", "31", "32"

// narrator words the story.
type narrator struct {
	out   io.Writer
	color bool
	began time.Time
}

func (n *narrator) printf(format string, args ...any) { _, _ = fmt.Fprintf(n.out, format, args...) }

func (n *narrator) in(t tone, text string) string {
	if !n.color {
		return text
	}
	return "\x1b[" + string(t) + "m" + text + "\x1b[0m"
}

func (n *narrator) introduce(domain uint32) {
	n.printf(`DDS forgets a reader that goes away. Here two of them do, and ackd is told to
remember one. All four speak RTPS over UDP, on loopback in domain %d.

  publisher  writes numbered readings, reliable and volatile
  display    an ordinary subscriber
  logger     a subscriber with role=%s in its USER_DATA, in the partition %q
  ackd       as by: ackd run --require %[2]s@%[4]s --serve-partition %[3]s
`, domain, role, partition, topic)
}

func (n *narrator) heading(text string) { n.printf("\n%s\n", n.in(bold, text)) }

func (n *narrator) say(who, format string, args ...any) {
	elapsed := fmt.Sprintf("%5.1fs", time.Since(n.began).Seconds())
	n.printf("%s  %-9s  %s\n", n.in(faint, elapsed), who, fmt.Sprintf(format, args...))
}

func (n *narrator) sayReceived(who string, readings []rtps.SequenceNumber) {
	if len(readings) == 0 {
		n.say(who, "gets nothing")
	} else {
		n.say(who, "gets %s", setOf(readings))
	}
}

// conclude shows what each subscriber got over both of its lives.
func (n *narrator) conclude(written rtps.SequenceNumber, display, logger []rtps.SequenceNumber) error {
	n.heading("In the end")
	n.tally("display", written, display)
	if !n.tally("logger", written, logger) {
		return ErrUndelivered
	}
	n.printf("\nFor your own system, see 'ackd run --help'.\n")
	return nil
}

// tally reports whether the readings are all that were written, once and in order.
func (n *narrator) tally(who string, written rtps.SequenceNumber, readings []rtps.SequenceNumber) bool {
	got := setOf(readings)
	var bar strings.Builder
	for reading := rtps.SequenceNumber(1); reading <= written; reading++ {
		if got.Contains(reading) {
			bar.WriteString(n.in(green, "#"))
		} else {
			bar.WriteString(n.in(red, "."))
		}
	}
	verdict, whole := "each once and in order", false
	switch missing := ack.SetOf(ack.Range{First: 1, Last: written}).Minus(got); {
	case !missing.Empty():
		verdict = "never got " + missing.String()
	case len(readings) > int(written):
		verdict = "with " + report.Count(int64(len(readings))-int64(written), "repeat")
	case !slices.IsSorted(readings):
		verdict = "out of order"
	default:
		whole = true
	}
	n.printf("  %-7s  %s  %d of %d, %s\n", who, bar.String(), got.Len(), written, verdict)
	return whole
}

func setOf(readings []rtps.SequenceNumber) (set ack.Set) {
	for _, reading := range readings {
		set.Add(ack.Range{First: reading, Last: reading})
	}
	return set
}
