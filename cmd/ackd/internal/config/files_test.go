package config

import (
	"strings"
	"testing"

	"ackd/rtps"
)

const (
	siteXML        = "testdata/site.xml"
	applicationXML = "testdata/application.xml"
	plantYAML      = "testdata/plant.yaml"
)

func TestABaseMayBeInAnotherFile(t *testing.T) {
	for _, paths := range [][]string{
		{siteXML, applicationXML}, {applicationXML, siteXML}, {siteXML, applicationXML, "./" + siteXML}, {"absent.yaml", siteXML, applicationXML},
	} {
		c, err := Load(paths, "")
		if err != nil {
			t.Fatalf("%v: %v", paths, err)
		}
		if kind := c.Rules.For("orders", nil).Durability.Kind; kind != rtps.Persistent {
			t.Errorf("%v: the durability is %s", paths, kind)
		}
		if text := described(t, c); !strings.Contains(text, "site.xml:3") {
			t.Errorf("%v: the transport is not listed at its line:\n%s", paths, text)
		}
	}
}

func TestRolesAndFaultsNameTheirOwnFileAndLine(t *testing.T) {
	heir := file{"heir", library(profile("A", `base_name="Site::B" is_default_qos="true"`))}
	base := func(quorum string) file {
		return file{"base", `<dds><qos_library name="Site"><qos_profile name="B"><datawriter_qos><availability>
			<required_matched_endpoint_groups><element><role_name>logger</role_name><quorum_count>` + quorum +
			`</quorum_count></element></required_matched_endpoint_groups></availability></datawriter_qos></qos_profile></qos_library></dds>`}
	}
	for _, files := range [][]file{{heir, base("2")}, {base("2"), heir}} {
		c, err := parse(files, "")
		if roles := c.Rules.For("any", nil).Required; err != nil || len(roles) != 1 || roles[0].Quorum != 2 || roles[0].Origin != "base:2" {
			t.Errorf("got %+v, %v", roles, err)
		}
	}
	for want, second := range map[string]file{
		"base:2: bad quorum_count": base("many"), "cut:1: this is not valid XML": {"cut", "<dds>"}, "already defined at heir:2": {"copy", heir.text},
	} {
		if _, err := parse([]file{heir, second}, ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestAYAMLFileStandsAlone(t *testing.T) {
	alone, err := Load([]string{plantYAML}, "")
	if err != nil {
		t.Fatal(err)
	}
	c, err := Load([]string{applicationXML, plantYAML}, "")
	if err != nil || described(t, c) != described(t, alone) || len(c.Unused) != 1 || c.Unused[0].File != applicationXML {
		t.Errorf("got %v, with the warnings %v", err, c.Warnings)
	}
}

func TestOtherProgramsFilesAreRefusedByName(t *testing.T) {
	for text, name := range map[string]string{
		`<profiles xmlns="http://www.eprosima.com"><data_writer profile_name="a"/></profiles>`: "Fast DDS profile file",
		`<dds xmlns="http://www.eProsima.com"><log/></dds>`:                                    "Fast DDS profile file",
		`<CycloneDDS xmlns="https://cdds.io/config"><Domain Id="any"/></CycloneDDS>`:           "Cyclone DDS configuration",
		"<General/><Discovery/>":                                                                           "Cyclone DDS configuration",
		"/scan:\n  durability: volatile\n  history: keep_last\n":                                           "ROS 2 QoS override file",
		"scan: {reliability: best_effort}":                                                                 "ROS 2 QoS override file",
		"/**:\n  ros__parameters:\n    qos_overrides:\n      /scan: {publisher: {depth: 5}}\n":             "ROS 2 QoS override file",
		"robot:\n  node:\n    ros__parameters:\n      qos_overrides./scan.publisher.reliability: reliable": "ROS 2 QoS override file",
		"planner:\n  ros__parameters: {rate: 5}\n":                                                         "ROS 2 parameter file",
	} {
		wantFault(t, text, "", "f:1: this is a "+name, "--require")
	}
}

func TestAFileMayComeWithItsMarkdownFence(t *testing.T) {
	c := mustParse(t, "```yaml\ntopics: [{name: map, required: [logger]}]\n```\n", "")
	if roles := c.Rules.For("map", nil).Required; len(roles) != 1 || roles[0].Origin != "f:2" {
		t.Errorf("got %+v", roles)
	}
}
