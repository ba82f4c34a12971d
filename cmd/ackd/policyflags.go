package main

import (
	"errors"
	"log/slog"

	"github.com/spf13/cobra"

	"ackd/cmd/ackd/internal/config"
	"ackd/required"
)

// policyFlags say who is required, for replay, watch and run alike.
type policyFlags struct {
	files   []string
	profile string
	require []string
	strict  bool
}

func (p *policyFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringArrayVar(&p.files, "config", nil, "read topics and roles from a YAML or Connext XML `FILE`; may repeat for XML")
	p.registerProfile(cmd)
	flags.StringArrayVar(&p.require, "require", nil,
		"require a role, given as a `SPEC` of the form ROLE[:QUORUM][@TOPIC]; may repeat")
	flags.BoolVar(&p.strict, "strict", false, "treat a sample that cannot be proven received as still owed")
	cobra.CheckErr(cmd.MarkFlagFilename("config", configExtensions...))
}

var configExtensions = []string{"yaml", "yml", "xml"}

func (p *policyFlags) registerProfile(cmd *cobra.Command) {
	cmd.Flags().StringVar(&p.profile, "profile", "", "use the QoS profile or persistence service `NAME` of an XML file")
}

// load reads the files afresh, logs their warnings, and adds the flags.
func (p *policyFlags) load() (config.Config, error) {
	var c config.Config
	if len(p.files) > 0 && p.files[len(p.files)-1] != "" { // an empty name takes back an earlier one
		var err error
		if c, err = config.Load(p.files, p.profile); err != nil {
			return config.Config{}, err
		}
	} else if p.profile != "" {
		return config.Config{}, errors.New("--profile picks a profile of an XML file: name the file with --config")
	}
	for _, warning := range c.Warnings {
		slog.Warn("doubtful configuration", "detail", warning.String())
	}
	for _, text := range p.require {
		spec, err := required.ParseSpec(text)
		if err != nil {
			return config.Config{}, err
		}
		c.Rules.Topics = append(c.Rules.Topics, spec.Rule("--require"))
	}
	c.Rules.Strict = c.Rules.Strict || p.strict
	return c, nil
}
