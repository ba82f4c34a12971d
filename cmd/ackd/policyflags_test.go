package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"ackd/cmd/ackd/internal/config"
)

func loadPolicy(t *testing.T, args ...string) (config.Config, error) {
	t.Helper()
	var policy policyFlags
	cmd := &cobra.Command{}
	policy.register(cmd)
	if err := cmd.ParseFlags(args); err != nil {
		t.Fatal(err)
	}
	return policy.load()
}

func configFile(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "ackd.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestFlagsAddToTheFile(t *testing.T) {
	file := configFile(t, "topics: [{name: 'read*', required: [logger], history: {depth: 3}}]")
	c, err := loadPolicy(t, "--config", file, "--require", "audit:2@readings", "--strict")
	if err != nil {
		t.Fatal(err)
	}
	policy := c.Rules.For("readings", nil)
	got := fmt.Sprint(policy.HistoryDepth, " ", policy.Strict)
	for _, r := range policy.Required {
		got += fmt.Sprintf(", %s:%d from %s", r.Role, r.Quorum, r.Origin)
	}
	if want := "3 true, audit:2 from --require, logger:1 from " + file + ":1"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestBadPolicyFlagsNameTheCause(t *testing.T) {
	for flag, want := range map[string]string{"--profile=P": "--config", "--require=logger:0": "quorum", "--config=absent.yaml": "absent.yaml"} {
		if _, err := loadPolicy(t, flag); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", flag, err)
		}
	}
}

func TestCheckKeepsWarningsApartFromTheMeaning(t *testing.T) {
	var stdout, stderr strings.Builder
	cmd := newCheckCommand()
	cmd.SetOut(&stdout)
	cmd.SetErr(&stderr)
	cmd.SetArgs([]string{configFile(t, "topics: [{name: map, durability: persistent, history: keep_all}]")})
	err := cmd.Execute()
	if err != nil || !strings.Contains(stdout.String(), "Topic map") || !strings.Contains(stderr.String(), "ackd.yaml:1: ") {
		t.Errorf("%v\n%s\n%s", err, &stdout, &stderr)
	}
}
