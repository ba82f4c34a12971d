package required

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"ackd/rtps"
)

// Rules say which topics have which roles and policies.
type Rules struct {
	Topics    []TopicRule
	Overrides []Override // stand over Topics, later ones over earlier ones
	Strict    bool       // makes every topic strict
	Keep      Keep
}

// removes reports whether an operator has removed a role from a topic.
func (r Rules) removes(role, topic string) bool {
	return slices.ContainsFunc(r.Overrides, func(o Override) bool {
		return o.Removed && o.Spec.Role == role && (o.Spec.Topic == "" || MatchTopic(o.Spec.Topic, topic))
	})
}

// TopicRule is one entry of a configuration.
type TopicRule struct {
	// Name is a glob, in which * also crosses a slash. With no name, each role
	// covers the topics on which it has ever had a reliable reader.
	Name     string
	Required []Requirement
	Settings *Settings // nil in an entry that only adds roles
}

// Override is a change of roles made while the daemon runs.
type Override struct {
	Spec    Spec `json:"spec"`
	Removed bool `json:"removed,omitempty"`
}

// Policy is what the rules come to for one topic.
type Policy struct {
	Settings
	Required []Requirement
	Named    bool // an entry names the topic
}

func (p *Policy) durable() bool { return p.Durability.Kind > rtps.Volatile }

func (p *Policy) blocks() bool { return p.Limits.WhenFull == Block }

// For resolves the rules for a topic, given by its name on the wire. implied
// lists the roles that have had a reliable reader on it.
func (r Rules) For(topic string, implied []string) Policy {
	covers := func(name, role string) bool {
		if name == "" {
			return slices.Contains(implied, role) && !rtps.IsROSInternal(topic)
		}
		return fit(name, topic) != noFit
	}
	var policy Policy
	var settings *Settings
	for _, rule := range r.byFit(topic) {
		policy.Named = policy.Named || rule.Name != ""
		if settings == nil && rule.Name != "" {
			settings = rule.Settings
		}
		for _, requirement := range rule.Required {
			if covers(rule.Name, requirement.Role) {
				policy.require(requirement)
			}
		}
	}
	for _, override := range r.Overrides {
		if spec := override.Spec; covers(spec.Topic, spec.Role) || override.Removed && spec.Topic == "" {
			policy.override(override)
		}
	}
	if settings != nil {
		policy.Settings = *settings
	}
	policy.Strict = policy.Strict || r.Strict
	return policy
}

// byFit lists the entries that apply to a topic, strongest first.
func (r Rules) byFit(topic string) []TopicRule {
	var exact, globs, unnamed []TopicRule
	for _, rule := range r.Topics {
		switch how := fit(rule.Name, topic); {
		case rule.Name == "":
			unnamed = append(unnamed, rule)
		case how == exactFit:
			exact = append(exact, rule)
		case how == globFit:
			globs = append(globs, rule)
		}
	}
	return slices.Concat(exact, globs, unnamed)
}

func (p *Policy) index(role string) int {
	return slices.IndexFunc(p.Required, func(r Requirement) bool { return r.Role == role })
}

// require adds a role. If a stronger entry has it already, this one only fills in
// the selector, the rewind and the networks that the other leaves open.
func (p *Policy) require(r Requirement) {
	i := p.index(r.Role)
	if i < 0 {
		r.Quorum = max(r.Quorum, 1)
		p.Required = append(p.Required, r)
		return
	}
	stronger := &p.Required[i]
	stronger.Match, stronger.Rewind = cmp.Or(stronger.Match, r.Match), cmp.Or(stronger.Rewind, r.Rewind)
	if len(stronger.Allow) == 0 {
		stronger.Allow = r.Allow
	}
}

func (p *Policy) override(o Override) {
	i := p.index(o.Spec.Role)
	switch {
	case o.Removed && i >= 0:
		p.Required = slices.Delete(p.Required, i, i+1)
	case o.Removed:
	case i >= 0:
		p.Required[i].Quorum, p.Required[i].Origin = o.Spec.Quorum, overrideOrigin
	default:
		p.Required = append(p.Required, Requirement{Role: o.Spec.Role, Quorum: o.Spec.Quorum, Origin: overrideOrigin})
	}
	p.Named = p.Named || !o.Removed && o.Spec.Topic != ""
}

const overrideOrigin = "ackd require"

// RolesOf lists the roles of a reader of a topic: those that it claims, and
// those that the rules give it, less those that its address may not have.
func (r Rules) RolesOf(topic string, who Identity) []string {
	roles := slices.Clone(who.Claims)
	var mentioned []string
	for _, listed := range r.List() {
		mentioned = append(mentioned, listed.Spec.Role)
	}
	for _, requirement := range r.For(topic, mentioned).Required {
		switch {
		case !who.within(requirement.Allow):
			roles = slices.DeleteFunc(roles, func(role string) bool { return role == requirement.Role })
		case requirement.Role == who.Node || requirement.Match.matches(who):
			roles = append(roles, requirement.Role)
		}
	}
	slices.Sort(roles)
	return slices.Compact(roles)
}

// Listed is a requirement in force, and where it came from.
type Listed struct {
	Spec    Spec   `json:"spec"`
	Origin  string `json:"origin"`
	Removed bool   `json:"removed,omitempty"` // an exception to a broader requirement
}

// List returns the requirements, with the overrides applied.
func (r Rules) List() []Listed {
	var list []Listed
	for _, rule := range r.Topics {
		for _, requirement := range rule.Required {
			spec := Spec{Role: requirement.Role, Quorum: max(requirement.Quorum, 1), Topic: rule.Name}
			list = append(list, Listed{Spec: spec, Origin: requirement.Origin})
		}
	}
	for _, o := range r.Overrides {
		list = slices.DeleteFunc(list, func(l Listed) bool {
			return l.Spec.Role == o.Spec.Role && (l.Spec.Topic == o.Spec.Topic || o.Removed && o.Spec.Topic == "")
		})
		sameRole := func(l Listed) bool { return l.Spec.Role == o.Spec.Role }
		if !o.Removed || slices.ContainsFunc(list, sameRole) {
			list = append(list, Listed{Spec: o.Spec, Origin: overrideOrigin, Removed: o.Removed})
		}
	}
	return list
}

// Spec is a requirement in its short form, ROLE[:QUORUM][@TOPIC].
type Spec struct {
	Role   string `json:"role"`
	Quorum int    `json:"quorum"`
	Topic  string `json:"topic,omitempty"`
}

// ParseSpec reads a requirement such as logger:2@readings.
func ParseSpec(text string) (Spec, error) {
	head, topic, hasTopic := strings.Cut(strings.TrimSpace(text), "@")
	role, quorum, hasQuorum := strings.Cut(head, ":")
	spec := Spec{Role: role, Quorum: 1, Topic: topic}
	var err error
	if hasQuorum {
		spec.Quorum, err = strconv.Atoi(quorum)
	}
	switch {
	case role == "":
		err = errors.New("the role is missing")
	case len(role) > MaxRoleLength:
		err = fmt.Errorf("the role is longer than %d characters", MaxRoleLength)
	case err != nil || spec.Quorum < 1 || spec.Quorum > MaxQuorum:
		err = fmt.Errorf("the quorum must be a number from 1 to %d", MaxQuorum)
	case hasTopic && topic == "":
		err = errors.New("the topic after @ is missing")
	default:
		return spec, nil
	}
	return Spec{}, fmt.Errorf("bad requirement %q: %w (write ROLE[:QUORUM][@TOPIC], as in logger:2@readings)", text, err)
}

// String returns the form that ParseSpec reads.
func (s Spec) String() string {
	text := s.Role
	if s.Quorum > 1 {
		text += ":" + strconv.Itoa(s.Quorum)
	}
	if s.Topic != "" {
		text += "@" + s.Topic
	}
	return text
}

// Rule returns the entry that adds the requirement to a configuration.
func (s Spec) Rule(origin string) TopicRule {
	return TopicRule{Name: s.Topic, Required: []Requirement{{Role: s.Role, Quorum: s.Quorum, Origin: origin}}}
}
