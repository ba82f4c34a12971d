package main

import (
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"ackd/cmd/ackd/internal/daemon"
	"ackd/rtps"
)

func registerData(cmd *cobra.Command, dir *string) {
	cmd.Flags().StringVar(dir, "data", "", "the daemon's data directory, `DIR`")
	cobra.CheckErr(cmd.MarkFlagRequired("data"))
	cobra.CheckErr(cmd.MarkFlagDirname("data"))
}

// storageFlags say where samples are kept.
type storageFlags struct{ storage daemon.Storage }

func (f *storageFlags) register(cmd *cobra.Command) {
	flags, cluster := cmd.Flags(), &f.storage.Cluster
	registerData(cmd, &f.storage.Dir)
	registerDomain(cmd, &f.storage.Domain)
	flags.StringVar(&cluster.URL, "nats", "", "keep samples in NATS JetStream at these `URLS`, with commas between them")
	flags.StringVar(&cluster.CredsFile, "nats-creds", "", "a NATS credentials `FILE`")
	flags.StringVar(&cluster.CAFile, "nats-ca", "", "check the NATS servers against the authorities in `FILE`")
	flags.StringVar(&cluster.CertFile, "nats-cert", "", "the client certificate for NATS, a `FILE`")
	flags.StringVar(&cluster.KeyFile, "nats-key", "", "the key of that certificate, a `FILE`")
}

func (f *storageFlags) load(cmd *cobra.Command) (daemon.Storage, error) {
	storage := f.storage
	err := loadDomain(cmd, &storage.Domain)
	return storage, err
}

func registerDomain(cmd *cobra.Command, domain *uint32) {
	cmd.Flags().Uint32Var(domain, "domain", 0, "the DDS domain `N` (default $ROS_DOMAIN_ID, or 0)")
}

// loadDomain checks --domain, or else takes ROS_DOMAIN_ID.
func loadDomain(cmd *cobra.Command, domain *uint32) error {
	origin := "--domain"
	if text := strings.TrimSpace(os.Getenv("ROS_DOMAIN_ID")); text != "" && !cmd.Flags().Changed("domain") {
		n, err := strconv.ParseUint(text, 10, 32)
		if err != nil {
			return fmt.Errorf("ROS_DOMAIN_ID is %q: it must be a number from 0 to %d", text, rtps.MaxDomain)
		}
		*domain, origin = uint32(n), "ROS_DOMAIN_ID"
	}
	if *domain > rtps.MaxDomain {
		return fmt.Errorf("%s is %d: it must be from 0 to %d", origin, *domain, rtps.MaxDomain)
	}
	return nil
}
