package config

import (
	"bytes"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"ackd/required"
	"ackd/rtps"
)

func readFile(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func parseBytes(data []byte, profile string) (Config, error) {
	f, err := decode("f", data)
	if err != nil {
		return Config{}, err
	}
	return parse([]file{f}, profile)
}

func mustParse(t *testing.T, text, profile string) Config {
	t.Helper()
	c, err := parseBytes([]byte(text), profile)
	if err != nil {
		t.Fatalf("%v\nin:\n%s", err, text)
	}
	return c
}

func described(t *testing.T, c Config) string {
	t.Helper()
	var out strings.Builder
	if err := c.Describe(&out); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

// wantRules compares all but the origins.
func wantRules(t *testing.T, c Config, want ...required.TopicRule) {
	t.Helper()
	for _, rule := range c.Rules.Topics {
		for i := range rule.Required {
			rule.Required[i].Origin = ""
		}
	}
	if !reflect.DeepEqual(c.Rules.Topics, want) {
		t.Errorf("got:\n%s\nwant:\n%s", described(t, c), described(t, Config{Rules: required.Rules{Topics: want}}))
	}
}

func wantParts(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in:\n%s", part, text)
		}
	}
}

func wantFault(t *testing.T, text, profile string, parts ...string) {
	t.Helper()
	if _, err := parseBytes([]byte(text), profile); err == nil {
		t.Errorf("accepted:\n%.500s", text)
	} else {
		wantParts(t, err.Error(), parts...)
	}
}

func warnings(c Config) string {
	var lines []string
	for _, w := range c.Warnings {
		lines = append(lines, w.String())
	}
	return strings.Join(lines, "\n")
}

func TestEveryYAMLKeyReachesItsField(t *testing.T) {
	c := mustParse(t, readFile(t, "testdata/plant.yaml"), "")
	if origin := c.Rules.Topics[0].Required[1].Origin; origin != "f:9" {
		t.Errorf("the role audit comes from %q", origin)
	}
	network := netip.MustParsePrefix
	if want := []netip.Prefix{network("10.0.0.0/24"), network("fd00::7/128")}; !reflect.DeepEqual(c.Allow, want) {
		t.Errorf("allow is %v", c.Allow)
	}
	key, _ := rtps.ParseKeyLayout([]string{"key uint32"})
	wantRules(t, c, required.TopicRule{
		Name: "readings",
		Required: []required.Requirement{{Role: "logger", Quorum: 2}, {
			Role: "audit", Quorum: 1,
			Match: required.Selector{Host: "10.0.0.7", Process: "audit*"}, Allow: []netip.Prefix{network("10.0.0.7/32")},
		}},
		Settings: &required.Settings{
			Key: key, Strict: true, CatchUpRate: 500, HistoryDepth: 5,
			Durability: required.Durability{Kind: rtps.Persistent, WriterDepth: 2, CleanupDelay: time.Minute},
			Limits: required.Limits{
				MaxSamples: 1000, MaxInstances: 100, MaxSamplesPerInstance: 10, MaxBytes: 3 << 29,
				WhenFull: required.DropOldest, ReplaceOldestInstance: true,
			},
			Order:    required.Order{BySource: true, WriterTolerance: explicitZero, ReaderTolerance: 5 * time.Second},
			Deadline: 500 * time.Millisecond, Lifespan: time.Hour,
		},
	}, required.TopicRule{Name: "Küche/*", Settings: &required.Settings{
		Availability: required.Availability{
			DataWait: new(2 * time.Second), EndpointWait: new(rtps.Infinite),
			Groups: []required.WriterGroup{{Role: "relay", Quorum: 2}},
		},
		Share:      required.Share{Modulo: 2, Remainder: 1},
		Relay:      required.Relay{From: []string{"edge-*"}, Role: "hub", Only: true},
		WriterRole: "relay",
	}}, required.TopicRule{Required: []required.Requirement{{Role: "/recorder", Quorum: 1}}})
	if len(c.Warnings) > 0 {
		t.Error(warnings(c))
	}
}

func TestFilesReadTheSameHoweverSaved(t *testing.T) {
	for _, file := range []string{"testdata/plant.yaml", "testdata/plant.xml"} {
		text := readFile(t, file)
		want := described(t, mustParse(t, text, ""))
		encode := func(e encoding.Encoding, text string) string {
			encoded, err := e.NewEncoder().String(text)
			if err != nil {
				t.Fatal(err)
			}
			return encoded
		}
		forms := map[string]string{
			"byte-order mark":         "\ufeff" + text,
			"UTF-16LE":                encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), text),
			"UTF-16BE":                encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM), text),
			"UTF-16LE with no mark":   encode(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), text),
			"UTF-32":                  encode(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), text),
			"CRLF":                    strings.ReplaceAll(text, "\n", "\r\n"),
			"CR":                      strings.ReplaceAll(text, "\n", "\r"),
			"no-break spaces":         strings.ReplaceAll(text, "  ", "\u00a0 "),
			"Latin-1 in a comment":    strings.Replace(text, "Zürich", "Z\xfcrich", 1),
			"wrongly called UTF-16":   strings.Replace(text, "UTF-8", "utf-16", 1),
			"end-of-file mark of DOS": text + "\x1a",
		}
		if filepath.Ext(file) == ".xml" {
			forms["Latin-1"] = encode(charmap.ISO8859_1, strings.Replace(text, "UTF-8", "ISO-8859-1", 1))
		}
		for name, form := range forms {
			if got := described(t, mustParse(t, form, "")); got != want {
				t.Errorf("%s as %s:\n%s", file, name, got)
			}
		}
		wantFault(t, encode(charmap.ISO8859_1, text), "", "save the file as UTF-8")
	}
}

func TestWhatIsNoConfigurationIsRefused(t *testing.T) {
	wantFault(t, "\xd4\xc3\xb2\xa1\x02\x00\x04\x00rest", "", "not a text file")
	wantFault(t, strings.Repeat("#", maxFileSize+1), "", "larger than 4 MiB")
	wantFault(t, `<?xml version="1.0" encoding="klingon"?><dds/>`, "", `unknown encoding "klingon"`)
	wantFault(t, "\ufeff\n", "", "is empty")
	wantFault(t, "topics: []", "Plant", "is YAML")
	for _, path := range []string{"testdata/absent.yaml", "testdata"} {
		if _, err := Load([]string{path}, ""); err == nil || !strings.Contains(err.Error(), path) {
			t.Errorf("%s: %v", path, err)
		}
	}
}

func TestDescribeGivesEverySetting(t *testing.T) {
	wantParts(t, described(t, mustParse(t, readFile(t, "testdata/plant.yaml"), "")),
		"only to 10.0.0.0/24 fd00::7/128", "Topic readings", "logger, quorum 2",
		"audit, quorum 1, also readers with host 10.0.0.7 and process audit*, only from 10.0.0.7/32",
		"keep_last 5 of each", "persistent, late joiners get the last 2 of each instance, service_cleanup_delay 1m0s",
		"1000 samples, 100 instances, 10 samples an instance, 1536 MiB, a new instance replaces the oldest; when full, drops",
		"key uint32", "500 samples a second", "writer tolerance 0s, reader tolerance 5s", "500ms", "1h0m0s",
		"waits 2s for earlier samples, waits without limit for writers", "relay, quorum 2", "modulo 2 is 1",
		"edge-*, in the role hub, and from no application", "reliable reader\n  required  /recorder")
}

func TestTheManualsExamplesLoad(t *testing.T) {
	manual := readFile(t, "../../../../docs/configuration.md")
	examples := regexp.MustCompile("(?s)```(?:yaml|xml)\n(.*?)```").FindAllStringSubmatch(manual, -1)
	if len(examples) < 2 {
		t.Fatalf("found %d examples", len(examples))
	}
	for _, example := range examples {
		if c := mustParse(t, example[1], ""); len(c.Rules.Topics) == 0 || len(c.Warnings) > 0 {
			t.Errorf("%s\n%s", example[1], warnings(c))
		}
	}
	for path := range new(loader).topicKeys(newEntry(0)) {
		wantParts(t, manual, "`"+path+"`")
	}
}

// fuzz checks that whatever loads is within the rules, and that no message can
// steer a terminal.
func fuzz(f *testing.F, seeds ...string) {
	for _, seed := range seeds {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		c, err := parseBytes(data, "")
		said := described(t, c) + warnings(c)
		if err != nil {
			said = err.Error()
		}
		if bytes.ContainsAny([]byte(said), "\x00\x07\x1b\r\u009b") {
			t.Errorf("control characters in %q", said)
		}
		for _, rule := range c.Rules.Topics {
			for _, r := range rule.Required {
				spec := required.Spec{Role: r.Role, Quorum: r.Quorum, Topic: rule.Name}
				if again, err := required.ParseSpec(spec.String()); err != nil || again != spec {
					t.Errorf("%+v cannot be written as a SPEC: %+v, %v", spec, again, err)
				}
			}
			if s := rule.Settings; s != nil && (rule.Name == "" || s.Deadline < 0 || s.HistoryDepth < 0 ||
				s.Limits.MaxSamples > 0 && s.Limits.MaxSamples < s.HistoryDepth || s.Share.Remainder > max(s.Share.Modulo-1, 0)) {
				t.Errorf("accepted %q with %+v", rule.Name, s)
			}
		}
	})
}

func FuzzYAML(f *testing.F) {
	fuzz(f, readFile(f, "testdata/plant.yaml"), "topics: [&a {name: a, required: [r:2]}, {<<: *a, name: b}]")
}

func FuzzXML(f *testing.F) {
	fuzz(f, readFile(f, "testdata/plant.xml"),
		library(`<qos_profile name="A"><base_name><element>L::B</element></base_name></qos_profile>`,
			profile("B", "", writer("", roles("r")))))
}
