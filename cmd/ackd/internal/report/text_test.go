package report

import (
	"fmt"
	"strings"
	"testing"
	"unicode/utf8"

	"ackd/ack"
	"ackd/rtps"
)

func set(first, last rtps.SequenceNumber) ack.Set {
	return ack.SetOf(ack.Range{First: first, Last: last})
}

func text(t *testing.T, r *Report, style Style) string {
	var out strings.Builder
	if err := WriteText(&out, r, style); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestNamesCannotActOnATerminal(t *testing.T) {
	const name = "a\x1b[2J\r\n\t\u202e\xff"
	who := Endpoint{Node: name, Host: name, Vendor: name}
	out := text(t, &Report{
		Writers: []Writer{{
			Endpoint: who, Topic: name, Source: name, Last: 1,
			Readers:  []Reader{{Endpoint: who, Roles: []string{name}, Reason: name}},
			Required: []Required{{Role: name, Held: set(1, 1)}},
		}},
		Findings: []Finding{{Topic: name, Message: name, Advice: name}},
		Tap:      &Tap{Reason: name},
	}, Style{})
	if strings.ContainsAny(out, "\x1b\r\t\u202e") || !utf8.ValidString(out) || !strings.Contains(out, `a\x1b[2J\r\n\t\u202e\xff`) {
		t.Errorf("unsafe text: %q", out)
	}
}

func TestWhatIsLackingComesFirstHoweverMuchIsWell(t *testing.T) {
	var r Report
	for i := range 100 {
		w := Writer{
			Topic: fmt.Sprint("topic", i), Last: 9,
			Readers:  []Reader{{Endpoint: Endpoint{Node: "/recorder"}, Roles: []string{"logger"}, State: Live, Received: set(1, 9)}},
			Required: []Required{{Role: "logger", Quorum: 1, Members: 1, Satisfied: set(1, 9)}},
		}
		if i == 77 {
			w.Readers[0].State, w.Readers[0].Received, w.Readers[0].Missing = Gone, set(1, 4), set(5, 9)
			w.Required[0].Satisfied, w.Required[0].Held = set(1, 4), set(5, 9)
		}
		r.Writers = append(r.Writers, w)
	}
	lines := strings.Split(text(t, &r, Style{}), "\n")
	for i, want := range map[int]string{
		0: "HELD       topic77: role logger lacks 5 (5-9) of 9 samples",
		1: "reader /recorder (000000000000..0000) (gone) acknowledged nothing after sample 4",
		2: "SATISFIED  topic0",
		9: "and 92 more, of which 0 lack samples",
	} {
		if !strings.Contains(lines[i], want) {
			t.Errorf("line %d is %q, want %q", i, lines[i], want)
		}
	}
}

func TestTheMachineryOfROSIsShownOnlyOnRequest(t *testing.T) {
	r := &Report{Writers: []Writer{{Topic: "rt/rosout", ROSTopic: "/rosout", Last: 1}}}
	if out := text(t, r, Style{}); strings.Contains(out, "/rosout") || !strings.Contains(out, "Left out: 1 item") {
		t.Errorf("by default:\n%s", out)
	}
	if out := text(t, r, Style{All: true, Color: true}); !strings.Contains(out, string(bold)+"/rosout") {
		t.Errorf("with all, in colour:\n%q", out)
	}
}

func TestDurationHasThreeDigits(t *testing.T) {
	for seconds, want := range map[float64]string{0: "0s", 0.0012345: "1.23ms", 1.256: "1.26s", 59.96: "1m0s", 4000.4: "1h6m40s"} {
		if got := Duration(seconds); got != want {
			t.Errorf("Duration(%v) = %s, want %s", seconds, got, want)
		}
	}
}
