package config

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"ackd/required"
)

// topic returns a file whose one topic has these lines, from line 3.
func topic(lines ...string) string {
	return "topics:\n  - name: t\n    " + strings.Join(lines, "\n    ") + "\n"
}

func TestSpellingsMeanTheSame(t *testing.T) {
	for _, spellings := range [][]string{
		{
			"history: {kind: keep_last, depth: 1}", "history: {kind: keep-last}", "history: KEEP_LAST_HISTORY_QOS",
			"History: {Kind: DDS_KEEP_LAST_HISTORY_QOS}", "history: keepLast", "history: {depth: 01}", `history: {depth: "1"}`,
		},
		{"strict: false", "history: {kind: keep_all, depth: 7}", "resource_limits: {max_samples: LENGTH_UNLIMITED}", "required:"},
		{"deadline: {period: 500ms}", "deadline: {period: 0.5s}", "deadline: 500 MS", "deadline: .5 seconds", "deadline: 500000µs"},
		{"lifespan: 36h", "lifespan: 1.5d", "lifespan: {duration: 35 hours 60 min}"},
		{"strict: true", "STRICT: Yes", "strict: DDS_BOOLEAN_TRUE"},
		{"catch_up_rate: 500", "catch-up-rate: 500/s", "catchUpRate: 500.0 Hz"},
		{"resource_limits: {max_samples: 1000}", "resource_limits: {max_samples: 1_000}", "resource_limits: {max_samples: 0x3E8}"},
		{"resource_limits: {max_bytes: 1048576}", "resource_limits: {max_bytes: 1 MiB}", "resource_limits: {max_bytes: 1024ki}"},
		{"resource_limits: {max_bytes: 1500000}", "resource_limits: {max_bytes: 1.5MB}"},
		{"durability: {kind: transient_local}", "durability: TRANSIENT_LOCAL_DURABILITY_QOS"},
		{"destination_order: by-source-timestamp", "destination_order: {kind: BY_SOURCE_TIMESTAMP_DESTINATIONORDER_QOS}"},
		{"required: [{role: r, quorum: 2}]", "required: r:2", `required: ["r:2"]`, "required: {quorum: 2, role: r}"},
		{`leading_members: ["sequence<float, 4>", key string]`, "leading_members: [sequence<float, 4>, key string]"},
	} {
		want := mustParse(t, topic(spellings[0]), "").Rules
		for _, spelling := range spellings[1:] {
			if c := mustParse(t, topic(spelling), ""); !reflect.DeepEqual(c.Rules, want) {
				t.Errorf("%q is not %q:\n%s", spelling, spellings[0], described(t, c))
			}
		}
	}
}

func TestKeepIsReadAndDescribed(t *testing.T) {
	c := mustParse(t, "keep:\n  unverified: 0s\n  max_bytes: 2GiB\n  missing_role: 2d\n", "")
	want := required.Keep{Unverified: explicitZero, MaxBytes: 2 << 30, MissingRole: 48 * time.Hour}
	if text := described(t, c); c.Rules.Keep != want || !strings.Contains(text, "kept for 0s, within 2") {
		t.Errorf("got %+v, described as:\n%s", c.Rules.Keep, text)
	}
}

func TestFaultsGiveLineRuleAndFix(t *testing.T) {
	for text, parts := range map[string][]string{
		topic("durabilty: persistent"):                     {"f:3:", `unknown key "durabilty"`, "did you mean durability?"},
		topic("history:", "  dpeth: 3"):                    {"f:4:", "in history", "did you mean depth?"},
		topic("max_samples: 3"):                            {"f:3:", "belongs under resource_limits"},
		topic("colour: red"):                               {"f:3:", "use availability, catch_up_rate,"},
		topic("durability: persistnt"):                     {"f:3:", "did you mean persistent?"},
		topic("deadline: 500"):                             {"f:3:", "with its unit", "rule D1"},
		topic("deadline: 0s"):                              {"f:3:", "above zero", "rule D1"},
		topic("deadline: 400d"):                            {"f:3:", "rule D1", "one year"},
		topic("deadline:"):                                 {"f:3:", "has no value"},
		topic("lifespan: 0,5s"):                            {"f:3:", "0.5s"},
		topic("lifespan: -1s"):                             {"f:3:", "bad lifespan"},
		topic("catch_up_rate: -5"):                         {"f:3:", "samples a second"},
		topic("catch_up_rate: nan"):                        {"f:3:", "samples a second"},
		topic("strict: [true]"):                            {"f:3:", "one value"},
		topic("strict: true", "Strict: false"):             {"f:4:", "already given on line 3"},
		topic("resource_limits: {max_samples: 0}"):         {"f:3:", "1 to 100000000, or unlimited (rule R1)"},
		topic("resource_limits: {max_samples: 1.000}"):     {"f:3:", "whole number"},
		topic("resource_limits: {max_samples: 1,000}"):     {"f:3:", `unknown key "000"`},
		topic("resource_limits: {max_instances: 1000001}"): {"f:3:", "rule R1"},
		topic(`resource_limits: {max_bytes: "1,5GB"}`):     {"f:3:", "1.5GiB"},
		topic("history: {depth: 5}", "resource_limits:", "  max_samples_per_instance: 4"):         {"f:5:", "rule R2", "raise it to 5"},
		topic("resource_limits: {max_samples: 9, max_instances: 5, max_samples_per_instance: 2}"): {"f:3:", "rule R2", "raise it to 10"},
		topic("history: {depth: 1}", "durability: {writer_depth: 2}"):                             {"f:4:", "rule U5", "raise the history depth to 2"},
		topic("required: [{role: r, quorum: 0}]"):                                                 {"f:3:", "bad quorum"},
		topic("required: [{quorum: 2}]"):                                                          {"f:3:", "needs a name"},
		topic("required: [r, r]"):                                                                 {"f:3:", "listed twice"},
		topic("required: [r@t]"):                                                                  {"f:3:", "cannot contain"},
		topic("required: " + strings.Repeat("r", 256)):                                            {"f:3:", "rule A1"},
		topic("required: [{role: r, host: a}]"):                                                   {"f:3:", "belongs under match"},
		topic("required: [{role: r, allow: []}]"):                                                 {"f:3:", "allow is empty"},
		topic("leading_members: [uint32]"):                                                        {"f:3:", "no member is a key"},
		topic("leading_members: [key octet[16]]"):                                                 {"f:3:", "quote the member"},
		topic("share: {modulo: 2, remainder: 2}"):                                                 {"f:3:", "give 0 to 1"},
		topic("share: {modulo: 2}"):                                                               {"f:3:", "both numbers"},
		topic("relay: {only: true}"):                                                              {"f:3:", "daemons to take from"},
		"topics:\n  - strict: true\n":                                                             {"f:2:", "needs a name"},
		"topics:\n  - name: “t”\n":                                                                {"f:2:", "plain quotes"},
		"topics:\n  - name: a,b\n":                                                                {"f:2:", "one name or glob"},
		"topics:\n  - name: *\n":                                                                  {"f:2:", "quote a glob"},
		"topics:\n  - name: a\n  - name: *_raw\n":                                                 {"f:3:", "quote a glob"},
		"topics:\n\t- name: t\n":                                                                  {"f:2:", "not tabs"},
		"topics:\n  - name:t\n":                                                                   {"f:2:", "space after"},
		"topics:\n  - name: t\nhistory: keep_all\n":                                               {"f:3:", "check the indentation"},
		"topics: []\n---\ntopics: []\n":                                                           {"f:2:", "second YAML document"},
		"allow: [10.0.0.0/33]\n":                                                                  {"f:1:", "such as 10.0.0.7"},
		"allow:\n":                                                                                {"f:1:", "allow is empty"},
		"- name: t\n":                                                                             {"f:1:", "use allow, keep, required, strict or topics"},
		"topics: [&a {name: t, <<: *a}]":                                                          {"f:1:", "contain itself"},
		topic("strict: maybe", "deadline: soon"):                                                  {"f:3:", "f:4:"},
	} {
		wantFault(t, text, "", parts...)
	}
}

func TestAFileMayNameNothing(t *testing.T) {
	for _, text := range []string{"# only a comment\n", "---\n", "topics:\n", "topics: []\n---\n"} {
		wantRules(t, mustParse(t, text, ""))
	}
}

func TestAnchorsAndMergesShareSettings(t *testing.T) {
	c := mustParse(t, "topics:\n- &a {name: a, strict: true, history: {depth: 3}}\n- {history: {depth: 4}, <<: *a, name: b}\n", "")
	wantRules(t, c,
		required.TopicRule{Name: "a", Settings: &required.Settings{Strict: true, HistoryDepth: 3}},
		required.TopicRule{Name: "b", Settings: &required.Settings{Strict: true, HistoryDepth: 4}})
}

func TestAliasesCannotMultiplyWithoutLimit(t *testing.T) {
	text := "topics:\n- &a0 {name: t}\n"
	for i := 1; i < 12; i++ {
		text += fmt.Sprintf("- &a%d {<<: [%s]}\n", i, strings.Repeat(fmt.Sprintf("*a%d,", i-1), 10))
	}
	wantFault(t, text, "", "expands to more than")
}

func TestDoubtfulSettingsEarnWarnings(t *testing.T) {
	wantParts(t, warnings(mustParse(t, topic("durability: persistent", "history: keep_all"), "")), "f:3:", "give a writer_depth")
	wantParts(t, warnings(mustParse(t, "topics:\n- t\n- t\n", "")), "f:3:", "only the roles of this one count")
}

func TestALargePlantFits(t *testing.T) {
	const count = 6000
	var text strings.Builder
	text.WriteString("topics:\n")
	for i := range count {
		fmt.Fprintf(&text, "- {name: t%d, required: [logger]}\n", i)
	}
	if got := len(mustParse(t, text.String(), "").Rules.Topics); got != count {
		t.Errorf("%d topics", got)
	}
}
