package required_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"ackd/required"
	"ackd/rtps"
)

func rolesIn(p required.Policy) string {
	var list []string
	for _, r := range p.Required {
		list = append(list, required.Spec{Role: r.Role, Quorum: r.Quorum}.String())
	}
	return strings.Join(list, " ")
}

func TestASpecReadsBackAsWritten(t *testing.T) {
	for text, want := range map[string]required.Spec{
		"logger":              {Role: "logger", Quorum: 1},
		"logger:2@readings":   {Role: "logger", Quorum: 2, Topic: readings},
		"/recorder@/camera/*": {Role: "/recorder", Quorum: 1, Topic: "/camera/*"},
		"logger@a::b@c":       {Role: "logger", Quorum: 1, Topic: "a::b@c"},
	} {
		equal(t, text, specOf(text), want)
		equal(t, "written", want.String(), text)
	}
}

func TestABadSpecNamesItsFault(t *testing.T) {
	for text, cause := range map[string]string{
		"@readings": "role is missing", "logger@": "topic after @", "logger:0": "quorum", "logger:two": "quorum", "logger:1025": "quorum",
	} {
		if _, err := required.ParseSpec(text); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %v, want an error about %q", text, err, cause)
		}
	}
}

func TestAGlobCrossesSlashesAndFitsEitherNameOfAROSTopic(t *testing.T) {
	for c, want := range map[[2]string]bool{
		{"read*", readings}: true, {"read", readings}: false, {"a[1]", "a[1]"}: true,
		{"/camera/*", "rt/camera/left/raw"}: true, {"rt/camera/*", "rt/camera/left"}: true, {"/scan", "rt/scan"}: true,
		{"scan", "rt/scan"}: false, {"/scan", "scan"}: false,
	} {
		equal(t, fmt.Sprint(c), required.MatchTopic(c[0], c[1]), want)
	}
}

func TestTheMachineryOfROSIsHeldOnlyWhenNamedExactly(t *testing.T) {
	for topic, name := range map[string]string{
		"rt/rosout": "/rosout", "rt/parameter_events": "/parameter_events", "ros_discovery_info": "ros_discovery_info",
		"rq/addRequest": "/add", "rr/addReply": "/add", "rt/dock/_action/status": "/dock/_action/status",
	} {
		equal(t, topic+" by a glob or implied", rolesIn(requiring("a@*", "b").For(topic, []string{"b"})), "")
		equal(t, topic+" by name", rolesIn(requiring("a@"+name, "b@"+topic).For(topic, nil)), "a b")
	}
}

func TestAnExactNameBeatsAGlobAndOtherwiseTheFirstWinsWhileRolesAddUp(t *testing.T) {
	rules := requiring("a:2@r*", "b@*", "a:3@readings", "c@readings")
	for i := range 3 {
		rules.Topics[i].Settings = &required.Settings{HistoryDepth: i + 1}
	}
	for topic, want := range map[string]string{readings: "3 a:3 c b", "rates": "1 a:2 b", "other": "2 b"} {
		p := rules.For(topic, nil)
		equal(t, topic, fmt.Sprint(p.HistoryDepth, " ", rolesIn(p)), want)
	}
}

func TestTheStrictFlagMakesEveryTopicStrict(t *testing.T) {
	rules := rulesOf(required.Settings{})
	rules.Strict = true
	equal(t, "strict", rules.For(readings, nil).Strict && rules.For("other", nil).Strict, true)
}

func TestARoleWithNoTopicCoversForGoodWhatItHasRead(t *testing.T) {
	s := newScene(t, requiring("logger"))
	s.topic().Imply([]string{"display"})
	equal(t, "held for another reader", s.topic().Held(), false)
	s.topic().Imply([]string{"logger"})
	s.restart()
	equal(t, "roles", rolesIn(s.topic().Policy()), "logger")
	equal(t, "when full", s.topic().Policy().Limits.WhenFull, required.DropOldest)
	equal(t, "a held topic is forgotten", s.ledger.Forget(s.topic()), false)
	equal(t, "another is forgotten", s.ledger.Forget(s.ledger.Topic("other")), true)
	s.add("audit@read*")
	equal(t, "when full, once named", s.topic().Policy().Limits.WhenFull, required.Block)
}

func TestOverridesStandOverTheConfigurationUntilUndone(t *testing.T) {
	s := newScene(t, requiring("logger@*", "audit@readings"))
	s.remove("logger@readings")
	s.add("audit:2@readings")
	s.add("backup@other")
	s.restart()
	s.ledger.SetRules(s.rules)
	equal(t, "roles", rolesIn(s.topic().Policy()), "audit:2")
	equal(t, "roles elsewhere", rolesIn(s.ledger.Topic("other").Policy()), "logger backup")
	equal(t, "list", fmt.Sprint(s.ledger.Rules().List()),
		"[{logger@* flag false} {logger@readings ackd require true} {audit:2@readings ackd require false} {backup@other ackd require false}]")

	s.add("logger@readings")
	s.remove("audit")
	s.restart()
	equal(t, "roles", rolesIn(s.topic().Policy()), "logger")
}

func TestA3AReaderClaimsRolesByItsRoleNameAndItsUserData(t *testing.T) {
	participant := rtps.ParticipantData{UserData: rtps.UserData("enclave=/;role=audit;member=robot;")}
	reader := rtps.EndpointData{Role: "connext", UserData: rtps.UserData("role=logger\x00role=audit;role=;roles=x;junk;member=left;role=last")}
	who := required.IdentityOf(participant, reader, "")
	equal(t, "claims", fmt.Sprint(who.Claims), "[connext audit logger last]")
	equal(t, "member", who.Member, "left")
}

func TestA3ClaimsAreBounded(t *testing.T) {
	data := []byte("role=" + strings.Repeat("r", 256) + ";")
	for i := range 100 {
		data = fmt.Appendf(data, "role=%d;", i)
	}
	claims := required.IdentityOf(rtps.ParticipantData{}, rtps.EndpointData{UserData: data}, "").Claims
	equal(t, "claims", fmt.Sprint(len(claims), " ", claims[0]), "32 0")
}

func TestAVirtualGUIDNamesAMemberOrASourceUnlessItIsTheEndpointsOwn(t *testing.T) {
	var nobody rtps.ParticipantData
	virtual, own := rtps.EndpointData{VirtualGUID: plant}, rtps.EndpointData{GUID: plant, VirtualGUID: plant}
	equal(t, "member", required.IdentityOf(nobody, virtual, "").Member, plant.String())
	equal(t, "member by default", required.IdentityOf(nobody, own, "").Member, "")
	equal(t, "source", required.SourceOf(nobody, virtual), plant)
	equal(t, "source by default", required.SourceOf(nobody, own), rtps.GUID{})
}

func TestWritersThatNameOneSourceShareIt(t *testing.T) {
	sourceOf := func(participant, writer string) rtps.GUID {
		return required.SourceOf(rtps.ParticipantData{UserData: rtps.UserData(participant)}, rtps.EndpointData{UserData: rtps.UserData(writer)})
	}
	equal(t, "by the participant", sourceOf("source=plant;", ""), sourceOf("source=other;", "source=plant"))
	equal(t, "of another name", sourceOf("", "source=other") == sourceOf("", "source=plant"), false)
}

func recorder() required.Identity {
	at := rtps.LocatorOf(netip.MustParseAddrPort("10.0.0.7:7411"))
	return required.IdentityOf(
		rtps.ParticipantData{Name: "station", Host: "desk-2", Process: "record", DefaultUnicast: []rtps.Locator{at}},
		rtps.EndpointData{Name: "tape", QoS: rtps.QoS{Partitions: []string{"east", "west"}}}, "/robot/recorder")
}

func TestA3EachSelectorGivesARole(t *testing.T) {
	for selector, want := range map[required.Selector]bool{
		{}:                 false,
		{Node: "/robot/*"}: true, {Node: "/recorder"}: false,
		{Entity: "tape"}: true, {Entity: "station"}: false,
		{Participant: "sta*"}: true, {Participant: "tape"}: false,
		{Partition: "west"}: true, {Partition: "north"}: false,
		{Process: "record"}: true, {Process: "play"}: false,
		{Host: "desk-?"}: true, {Host: "10.0.0.7"}: true, {Host: "10.0.0.0/24"}: true, {Host: "10.0.*"}: true,
		{Host: "desk"}: false, {Host: "10.0.0.70"}: false, {Host: "10.0.1.0/24"}: false,
		{Entity: "tape", Process: "record"}: true, {Entity: "tape", Process: "play"}: false,
	} {
		rules := requiring("logger@readings")
		rules.Topics[0].Required[0].Match = selector
		equal(t, fmt.Sprintf("%+v", selector), len(rules.RolesOf(readings, recorder())) == 1, want)
		equal(t, "roles on another topic", len(rules.RolesOf("other", recorder())), 0)
		equal(t, "roles of a reader that says nothing", len(rules.RolesOf(readings, required.Identity{})), 0)
	}
}

func TestA3ARoleThatBeginsWithASlashIsThatNode(t *testing.T) {
	equal(t, "roles", fmt.Sprint(requiring("/robot/recorder", "/recorder").RolesOf("rt/scan", recorder())), "[/robot/recorder]")
}

func TestARoleIsOnlyForItsAllowedNetworks(t *testing.T) {
	rules := requiring("logger@readings")
	rules.Topics[0].Required[0].Allow = []netip.Prefix{netip.MustParsePrefix("10.0.0.0/24")}
	who := recorder()
	who.Claims = []string{"logger"}
	equal(t, "inside", len(rules.RolesOf(readings, who)), 1)
	who.Via = []netip.Addr{netip.MustParseAddr("192.0.2.1")}
	equal(t, "outside, whatever it announces", len(rules.RolesOf(readings, who)), 0)
}

func TestNamingARoleAgainKeepsItsSelectorAndItsNetworks(t *testing.T) {
	rules := requiring("logger@*", "logger:2@readings")
	rules.Topics[0].Required[0].Match.Process = "record"
	rules.Topics[0].Required[0].Allow = []netip.Prefix{netip.MustParsePrefix("10.0.0.0/24")}
	equal(t, "by the selector", len(rules.RolesOf(readings, recorder())), 1)
	equal(t, "from elsewhere", len(rules.RolesOf(readings, required.Identity{Claims: []string{"logger"}})), 0)
}
