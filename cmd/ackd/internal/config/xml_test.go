package config

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"ackd/required"
	"ackd/rtps"
)

// library returns a file with one profile to a line, from line 2.
func library(profiles ...string) string {
	return "<dds><qos_library name=\"L\">\n" + strings.Join(profiles, "\n") + "\n</qos_library></dds>"
}

func profile(name, attributes string, body ...string) string {
	return fmt.Sprintf("<qos_profile name=%q %s>%s</qos_profile>", name, attributes, strings.Join(body, ""))
}

func writer(attributes string, body ...string) string {
	return "<datawriter_qos " + attributes + ">" + strings.Join(body, "") + "</datawriter_qos>"
}

// nest wraps text in elements, outermost first.
func nest(path, text string) string {
	if path == "" {
		return text
	}
	name, rest, _ := strings.Cut(path, "/")
	return "<" + name + ">" + nest(rest, text) + "</" + name + ">"
}

func roles(name string) string {
	return nest("availability/required_matched_endpoint_groups/element/role_name", name)
}

func depth(n int) string { return nest("history/depth", fmt.Sprint(n)) }

func TestXMLReachesEveryField(t *testing.T) {
	c := mustParse(t, readFile(t, "testdata/plant.xml"), "")
	wantRules(t, c,
		required.TopicRule{Name: "alarms", Settings: &required.Settings{
			Durability: required.Durability{Kind: rtps.Transient}, HistoryDepth: 1, WriterRole: "store",
		}},
		required.TopicRule{Name: "alarms", Required: []required.Requirement{{Role: "audit", Quorum: 1}}},
		required.TopicRule{Name: "readings", Required: []required.Requirement{{Role: "logger", Quorum: 2}}, Settings: &required.Settings{
			Durability:   required.Durability{Kind: rtps.Persistent, WriterDepth: 2, CleanupDelay: rtps.Infinite},
			HistoryDepth: 5, Limits: required.Limits{MaxSamples: 1000},
			Order: required.Order{BySource: true}, Deadline: 500 * time.Millisecond,
		}},
		required.TopicRule{Name: "Küche/*", Settings: &required.Settings{Availability: required.Availability{
			DataWait: new(2 * time.Second), Groups: []required.WriterGroup{{Role: "relay", Quorum: 2}},
		}}})
	wantParts(t, described(t, c), "profile Plant::Site", "persistence service Store",
		"line 9   participant_qos\n", "line 31  datawriter_qos/batch\n", "domain_id: give the domain with --domain")
	if len(c.Warnings) > 0 {
		t.Error(warnings(c))
	}
}

func TestInheritanceAndFilters(t *testing.T) {
	file := library(
		profile("One", "", writer("", depth(1))),
		profile("Two", "", writer(`name="W"`, depth(2))),
		profile("Snippets", `base_name="One"`, nest("base_name/element", "L::Two")),
		profile("Own", `base_name="L::One"`, nest("base_name/element", "Two"), writer("", depth(3))),
		profile("EntityBase", `base_name="One"`, writer(`base_name="L::Two::W"`)),
		profile("Builtin", `base_name="One"`, nest("base_name/element", "BuiltinQosSnippetLib::QosPolicy.History.KeepAll")),
		profile("Filters", "", writer("", depth(4)), writer(`topic_filter="a*"`, depth(5)), writer(`topic_filter="ab"`, depth(6))),
		profile("Heir", `base_name="Filters"`, writer(`topic_filter="abc,x"`, nest("deadline/period/sec", "1"))),
	)
	for _, c := range []struct {
		profile, topic string
		depth          int
	}{
		{"Snippets", "t", 2}, {"Own", "t", 3}, {"L::EntityBase", "t", 2}, {"Builtin", "t", 0},
		{"Filters", "t", 4}, {"Filters", "az", 5},
		{"Filters", "ab", 5}, // the first filter that fits, even before an exact one
		{"Heir", "abc", 5}, {"Heir", "x", 4}, {"Heir", "az", 5},
	} {
		if got := mustParse(t, file, c.profile).Rules.For(c.topic, nil); got.HistoryDepth != c.depth || !got.Named {
			t.Errorf("%+v: depth %d, named %v", c, got.HistoryDepth, got.Named)
		}
	}
}

func TestChoiceOfProfile(t *testing.T) {
	const marked = `is_default_qos="true"`
	plain, withRole := profile("A", ""), profile("B", "", writer("", roles("r")))
	for want, file := range map[string]string{
		"L::A":      library(plain),
		"L::B":      library(plain, withRole),
		"L::Second": library(profile("First", marked), profile("Second", marked), withRole),
	} {
		wantParts(t, described(t, mustParse(t, file, "")), "Using the profile "+want)
	}
	wantParts(t, warnings(mustParse(t, library(profile("A", marked), withRole), "")), "names no roles", "--profile L::B")
	wantParts(t, warnings(mustParse(t, library(plain, profile("C", "")), "")), "none is used", "L::A or L::C")
	wantFault(t, library(withRole, profile("C", "", writer("", roles("s")))), "", "f:3:", "--profile L::B or L::C")
	wantFault(t, library(plain), "Z", `no profile "Z"`, "--profile L::A")

	services := `<dds><persistence_service name="S"/><persistence_service name="T"/></dds>`
	wantFault(t, services, "", "--profile S or T")
	wantParts(t, described(t, mustParse(t, services, "T")), "persistence service T")
}

func TestVariables(t *testing.T) {
	t.Setenv("PLANT_LOGGERS", "3")
	if roles := mustParse(t, readFile(t, "testdata/plant.xml"), "").Rules.For("readings", nil).Required; roles[0].Quorum != 3 {
		t.Errorf("the environment does not stand over the file: %+v", roles)
	}
	c := mustParse(t, library(profile("A", "", writer("", nest("history/depth", "$(PLANT_UNSET)")))), "")
	wantRules(t, c, required.TopicRule{Name: "*", Settings: &required.Settings{}})
	wantParts(t, warnings(c), "f:2:", "PLANT_UNSET is not set")
	wantFault(t, library(profile("A", "", writer("", roles("$(PLANT_UNSET)")))), "", "f:2:", "needs the variable PLANT_UNSET")
}

func TestXMLFaultsGiveLineRuleAndFix(t *testing.T) {
	one := func(body ...string) string { return library(profile("A", "", body...)) }
	for text, parts := range map[string][]string{
		one(writer("", nest("durability/kind", "2"))):                                                                {"f:2:", "use volatile, transient_local"},
		one(writer("", nest("durability", "PERSISTENT"))):                                                            {"f:2:", "put the value in <kind>"},
		one(writer("", nest("availabbility", ""))):                                                                   {"f:2:", "did you mean availability?"},
		one(writer("", nest("resource_limits/max_sample", "1"))):                                                     {"f:2:", "did you mean max_samples?"},
		one(writer("", nest("deadline/period/secs", "1"))):                                                           {"f:2:", "did you mean sec?"},
		one(writer("", nest("deadline/period/sec", "0.5"))):                                                          {"f:2:", "whole number"},
		one(writer("", depth(5), nest("resource_limits/max_samples", "4"))):                                          {"f:2:", "rule R2"},
		one(writer("", nest(strings.ReplaceAll(groupsPath, ".", "/")+"/role_name", "r"))):                            {"f:2:", "in an <element>"},
		one(writer(`topic_filter="a[bc]"`)):                                                                          {"f:2:", "only * and ?"},
		one(nest("data_writer_qos", "")):                                                                             {"f:2:", "did you mean datawriter_qos?"},
		one(nest(readerQoS, nest("deadline/period/sec", "1")+nest("time_based_filter/minimum_separation/sec", "2"))): {"f:2:", "rule D3"},
		library(profile("A", `base_name="Other::B"`)):                                                                {"f:2:", "Other::B is in no file", "another --config"},
		library(profile("A", `base_name="B" is_default_qos="1"`), profile("B", `base_name="A"`)):                     {"inherits from itself"},
		library(profile("A", ""), profile("A", "")):                                                                  {"f:3:", "already defined at f:2"},
		"<dds>\n<qos_library>\n</dds>":                                                                               {"f:3:", "not valid XML"},
		"<CycloneDDS/>":                                                                                              {"Cyclone DDS configuration"},
		"<dds><profiles/></dds>":                                                                                     {"Fast DDS profile file"},
		strings.Repeat("<a>", 100):                                                                                   {"nested more than"},
		`<!DOCTYPE dds [<!ENTITY e "x">]><dds>&e;</dds>`:                                                             {"not valid XML"},
		nest("dds/persistence_service/participant/durable_subscriptions/element/role_name", "r"):                     {"needs a <topic_name>"},
	} {
		wantFault(t, text, "", parts...)
	}
}

func TestXMLWarnings(t *testing.T) {
	deadline := func(seconds string) string { return nest("deadline/period/sec", seconds) }
	for want, body := range map[string]string{
		"rule A4": writer("", roles("r"), nest("availability/enable_required_subscriptions", "false")),
		"rule A5": writer("", roles("r"), nest("reliability/kind", "BEST_EFFORT_RELIABILITY_QOS")),
		"rule D4": writer("", deadline("2")) + nest(readerQoS, deadline("3")+nest("time_based_filter/minimum_separation/sec", "2")),
		"deadline: the writer offers 2s, the reader requests 1s": writer("", deadline("2")) + nest(readerQoS, deadline("1")),
		"t also has the role r of the filter *":                  writer("", roles("r")) + writer(`topic_filter="t"`, roles("s")),
		"does not know what BuiltinQosLib::Pattern.Status sets":  writer(`base_name="BuiltinQosLib::Pattern.Status"`),
	} {
		wantParts(t, warnings(mustParse(t, library(profile("A", "", body)), "")), want)
	}
}

func TestAWritersOwnDurabilityDoesNotFillTheStore(t *testing.T) {
	c := mustParse(t, library(profile("A", "", writer("", roles("r"), nest("durability/kind", "TRANSIENT_LOCAL_DURABILITY_QOS")))), "")
	wantRules(t, c, required.TopicRule{Name: "*", Required: []required.Requirement{{Role: "r", Quorum: 1}}, Settings: &required.Settings{}})
	wantParts(t, described(t, c), "use TRANSIENT")
}

func TestInheritanceCannotMultiplyWithoutLimit(t *testing.T) {
	profiles := []string{profile("P0", "")}
	for i := 1; i < 20; i++ {
		profiles = append(profiles, profile(fmt.Sprint("P", i), "", nest("base_name", strings.Repeat(nest("element", fmt.Sprint("P", i-1)), 4))))
	}
	wantFault(t, library(profiles...), "P19", "expands to more than")
}

func TestPublicProfilesLoad(t *testing.T) {
	dir := os.Getenv("ACKD_CONNEXT_FILES") + "/"
	if dir == "/" {
		t.Skip("ACKD_CONNEXT_FILES names no folder of public profiles, which are not ours to include")
	}
	for file, profiles := range map[string]int{"ice_library.xml": 9, "perftest_qos_profiles.xml": 20, "persistenceService_cfg.xml": 4} {
		text := readFile(t, dir+file)
		mustParse(t, text, "")
		decoded, _ := decodeText([]byte(text))
		all := new(loader).parseXML(decoded, 0).all("qos_library", "qos_profile")
		for _, p := range all {
			mustParse(t, text, fullName(p))
		}
		if len(all) != profiles {
			t.Errorf("%s has %d profiles, want %d", file, len(all), profiles)
		}
	}
	wantRules(t, mustParse(t, readFile(t, dir+"ice_library.xml"), "waveform_data"),
		required.TopicRule{Name: "*", Settings: &required.Settings{Lifespan: 15 * time.Second}})

	t.Setenv("THROUGHPUT_QOS_MAX_SAMPLES", "50")
	rules := mustParse(t, readFile(t, dir+"persistenceService_cfg.xml"), "").Rules
	if fast, slow := rules.For("Throughput", nil), rules.For("Latency", nil); fast.Limits.MaxSamples != 50 || slow.Limits.MaxSamples != 0 {
		t.Errorf("Throughput has %+v, and Latency %+v", fast.Limits, slow.Limits)
	}
}
