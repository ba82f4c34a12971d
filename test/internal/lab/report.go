package lab

import "slices"

// Report is the JSON of status, watch and replay. It is declared here a second
// time, as a script would, so that a change to the names fails the tests.
type Report struct {
	Schema  int `json:"schema"`
	Packets struct {
		Frames    int `json:"frames"`
		RTPS      int `json:"rtps"`
		Malformed int `json:"malformed"`
		Dropped   int `json:"dropped"`
	} `json:"packets"`
	Submessages map[string]int `json:"submessages"`
	Daemon      struct {
		Domain       int    `json:"domain"`
		Prefix       string `json:"guid_prefix"`
		Ready        bool   `json:"ready"`
		Problem      string `json:"problem"`
		Participants int    `json:"participants"`
	} `json:"daemon"`
	Tap struct {
		Path   string `json:"path"`
		Reason string `json:"reason"`
	} `json:"tap"`
	Writers  []Writer  `json:"writers"`
	Findings []Finding `json:"findings"`
	Topics   []Topic   `json:"topics"`
}

// Writer is an application's writer in a Report.
type Writer struct {
	GUID     GUID       `json:"guid"`
	Topic    string     `json:"topic"`
	Type     string     `json:"type"`
	Last     int        `json:"last"`
	Readers  []Reader   `json:"readers"`
	Required []Required `json:"required"`
}

// Reader is what one reader has of a Writer's samples.
type Reader struct {
	GUID      GUID     `json:"guid"`
	Roles     []string `json:"roles"`
	Node      string   `json:"node"`
	Host      string   `json:"host"`
	Address   string   `json:"address"`
	Process   string   `json:"process"`
	State     string   `json:"state"`
	Reason    string   `json:"reason"`
	Path      string   `json:"path"`
	Received  Numbers  `json:"received"`
	Uncertain Numbers  `json:"uncertain"`
	Missing   Numbers  `json:"missing"`
	Lag       Lag      `json:"lag"`
	Traffic   struct {
		HeartbeatRate float64 `json:"heartbeat_rate"`
		AckNackRate   float64 `json:"acknack_rate"`
	} `json:"traffic"`
}

// Required is how far one role has a Writer's samples.
type Required struct {
	Role      string  `json:"role"`
	Quorum    int     `json:"quorum"`
	Satisfied Numbers `json:"satisfied"`
	Uncertain Numbers `json:"uncertain"`
	Held      Numbers `json:"held"`
}

// Finding is one thing that a Report says went wrong.
type Finding struct {
	Kind     string `json:"kind"`
	Severity string `json:"severity"`
	Topic    string `json:"topic"`
	Role     string `json:"role"`
	Writer   GUID   `json:"writer"`
	Reader   GUID   `json:"reader"`
	Message  string `json:"message"`
	Advice   string `json:"advice"`
}

// Topic is what the daemon holds of one topic.
type Topic struct {
	Name            string         `json:"name"`
	Accepted        int            `json:"accepted"`
	Stored          int            `json:"stored"`
	Held            int            `json:"held"`
	Kept            int            `json:"kept"`
	Recovered       int            `json:"recovered"`
	Lost            map[string]int `json:"lost"`
	Rejected        map[string]int `json:"rejected"`
	Blocked         string         `json:"blocked"`
	Instances       int            `json:"instances"`
	KeptWhole       bool           `json:"kept_whole"`
	Standby         bool           `json:"standby"`
	DeadlinesMissed int            `json:"deadlines_missed"`
	LateInstances   map[string]int `json:"late_instances"`
	Roles           []Role         `json:"roles"`
}

// Role is how a required role stands on a Topic.
type Role struct {
	Name    string   `json:"name"`
	Present int      `json:"present"`
	Held    int      `json:"held"`
	Members []Member `json:"members"`
}

// Member is one of those that a Role's quorum counts.
type Member struct {
	Name   string `json:"name"`
	State  string `json:"state"`
	Path   string `json:"path"`
	Lag    Lag    `json:"lag"`
	Reader struct {
		GUID GUID `json:"guid"`
	} `json:"reader"`
	Pace      float64 `json:"pace"`
	CatchUpIn float64 `json:"catch_up_in"`
}

// Lag is how many samples a reader lacks, and the age of the oldest.
type Lag struct {
	Samples int     `json:"samples"`
	Seconds float64 `json:"seconds"`
}

// Topic is the topic with this name on the wire, or else the zero Topic.
func (r Report) Topic(name string) Topic {
	return find(r.Topics, func(t Topic) bool { return t.Name == name })
}

// Writer is the writer with this GUID, or else the zero Writer.
func (r Report) Writer(guid GUID) Writer {
	return find(r.Writers, func(w Writer) bool { return w.GUID == guid })
}

// Finding is the first finding of a kind, or else the zero Finding.
func (r Report) Finding(kind string) Finding {
	return find(r.Findings, func(f Finding) bool { return f.Kind == kind })
}

// Reader is the reader with this GUID, or else the zero Reader.
func (w Writer) Reader(guid GUID) Reader {
	return find(w.Readers, func(r Reader) bool { return r.GUID == guid })
}

// Role is the role with this name, or else the zero Required.
func (w Writer) Role(name string) Required {
	return find(w.Required, func(r Required) bool { return r.Role == name })
}

// Role is the role with this name, or else the zero Role.
func (t Topic) Role(name string) Role {
	return find(t.Roles, func(r Role) bool { return r.Name == name })
}

// TotalLost is the samples given up, for whatever reason.
func (t Topic) TotalLost() int {
	total := 0
	for _, n := range t.Lost {
		total += n
	}
	return total
}

func find[T any](list []T, test func(T) bool) (found T) {
	if i := slices.IndexFunc(list, test); i >= 0 {
		return list[i]
	}
	return found
}
