package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"regexp"
	"runtime/pprof"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"ackd/cmd/ackd/internal/daemon"
	"ackd/cmd/ackd/internal/engine"
	"ackd/cmd/ackd/internal/tapping"
	"ackd/cmd/ackd/internal/web"
)

// daemonRing is the size of the tap's ring in MiB, for some 15,000 packets. It is
// smaller than that of watch, as it stays resident for the daemon's life, and is mapped
// twice.
const daemonRing = "2"

type runFlags struct {
	storage storageFlags
	network networkFlags
	served  servedFlags
	policy  policyFlags
	logs    logFlags
	tap     tapping.Flags
	tapOff  bool

	options     daemon.Options
	listen      string
	listenNames []string
	cpuProfile  string
}

func newRunCommand() *cobra.Command {
	var f runFlags
	cmd := &cobra.Command{
		Use:   "run --data DIR",
		Short: "Hold samples for required readers, and deliver them when they return",
		Long: `Run joins a DDS domain, keeps on disk what required roles have not received, and
delivers it when they return. Run it on the publisher's host.

SIGHUP reads the configuration again. SIGTERM and SIGINT leave the domain. SIGUSR1
stops for a restart: writers wait, and lose nothing if ackd is back within its lease.`,
		Example: `  ackd run --data /var/lib/ackd --require logger@readings
  ackd run --data /var/lib/ackd --require '/recorder@/camera/*' --listen 9464
  ackd run --data /var/lib/ackd --config plant.yaml --serve-partition held`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	f.storage.register(cmd)
	f.network.register(cmd)
	f.served.register(cmd)
	f.policy.register(cmd)
	f.logs.register(cmd)
	flags := cmd.Flags()
	f.tap.Register(flags)
	ring := flags.Lookup("tap-ring")
	ring.DefValue = daemonRing
	cobra.CheckErr(ring.Value.Set(daemonRing))
	tap := flags.Lookup("tap")
	tap.Value, tap.Usage = orOff{tap.Value, &f.tapOff}, tap.Usage+"; or off"
	flags.StringArrayVar(&f.options.ServePartitions, "serve-partition", nil, "also offer each held topic in partition `P`, for brokered readers")
	flags.StringVar(&f.options.ServeSuffix, "serve-suffix", "", "also offer each held topic under its name plus `S`, for brokered readers")
	flags.DurationVar(&f.options.Lease, "lease", 10*time.Second, "how long writers wait for ackd after a crash; 30s with a Discovery Server")
	flags.DurationVar(&f.options.SyncDelay, "sync-delay", engine.DefaultSyncDelay, "how long samples are gathered for one sync while nobody waits for them")
	flags.StringVar(&f.options.Name, "name", "", "the `NAME` by which other daemons know this one (default the host's)")
	flags.StringVar(&f.listen, "listen", "", "serve the live page and metrics at `ADDR`; a bare port means loopback")
	flags.StringArrayVar(&f.listenNames, "listen-name", nil, "also answer HTTP requests for the host `NAME`; may repeat")
	flags.StringVar(&f.cpuProfile, "cpu-profile", "", "write a Go CPU profile of the whole run to `FILE`")
	return cmd
}

// orOff lets a flag also take the value "off".
type orOff struct {
	pflag.Value
	off *bool
}

func (v orOff) Set(text string) error {
	if *v.off = text == "off"; *v.off {
		return nil
	}
	return v.Value.Set(text)
}

var validName = regexp.MustCompile(`^[\w.-]{1,64}$`)

// load returns the daemon's options, with the configuration file read afresh.
func (f *runFlags) load(cmd *cobra.Command, log *slog.Logger) (o daemon.Options, err error) {
	o = f.options
	host, _ := os.Hostname() // the fallback is as good
	o.Name, o.Version, o.Logger = cmp.Or(o.Name, validName.FindString(host), "ackd"), version(), log
	o.LogDropped = f.logs.queue.Dropped
	if !validName.MatchString(o.Name) {
		return o, fmt.Errorf("--name is %q: use up to 64 letters, digits, dots, hyphens and underscores", o.Name)
	}
	if o.Lease < time.Second || o.Lease > time.Hour {
		return o, fmt.Errorf("--lease is %s: it must be from 1s to 1h", o.Lease)
	}
	if o.SyncDelay < 0 || o.SyncDelay > 5*time.Second {
		return o, fmt.Errorf("--sync-delay is %s: it must be from 0 to 5s", o.SyncDelay)
	}
	o.SyncDelay = max(o.SyncDelay, time.Nanosecond) // zero would be the default
	if o.Storage, err = f.storage.load(cmd); err != nil {
		return o, err
	}
	if o.Network, err = f.network.load(); err != nil {
		return o, err
	}
	if len(o.Network.Servers) > 0 && !cmd.Flags().Changed("lease") {
		o.Lease = leaseWithServer
	}
	config, err := f.policy.load()
	if err != nil {
		return o, err
	}
	o.Rules, o.Network.Allow = config.Rules, slices.Concat(o.Network.Allow, config.Allow)
	if tap := f.tap.Options(o.Network.Interfaces...); !f.tapOff {
		o.Tap = &tap
	}
	o.Served, err = f.served.load(cmd, o.Storage.Domain, o.Network)
	return o, err
}

func (f *runFlags) run(cmd *cobra.Command) error {
	signals := make(chan os.Signal, 4)
	signal.Notify(signals, syscall.SIGHUP, syscall.SIGTERM, os.Interrupt, restartSignal)
	log, err := f.logs.load(cmd)
	if err != nil {
		return err
	}
	slog.SetDefault(log)
	options, err := f.load(cmd, log)
	if err != nil {
		return err
	}
	var page *web.Server
	if f.listen != "" {
		if page, err = web.Listen(f.listen, f.listenNames...); err != nil {
			return err
		}
		defer page.Close()
	}
	stopProfile, err := profileTo(f.cpuProfile)
	if err != nil {
		return err
	}
	defer stopProfile()

	starting, started := signal.NotifyContext(cmd.Context(), syscall.SIGTERM, os.Interrupt, restartSignal)
	d, err := daemon.Start(starting, options)
	started()
	if errors.Is(err, context.Canceled) {
		return nil
	} else if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(cmd.Context())
	defer cancel()
	go d.Supervise(ctx)
	if page != nil {
		log.Info("serving the live page and metrics", "url", page.URL())
		go func() {
			if err := page.Serve(ctx, d.Report, log); err != nil && ctx.Err() == nil {
				log.Error("the live page has stopped", "cause", err)
			}
		}()
	}
	for {
		if received := <-signals; received != syscall.SIGHUP {
			cancel()
			return d.Stop(received != restartSignal)
		}
		if options, err := f.load(cmd, log); err != nil {
			log.Error("the configuration was not reloaded, and the old one stays in force", "cause", err)
		} else {
			d.Reconfigure(options.Rules, options.Network, options.Served)
			log.Info("the configuration was reloaded")
		}
	}
}

func profileTo(path string) (stop func(), err error) {
	if path == "" {
		return func() {}, nil
	}
	file, err := os.Create(path)
	if err != nil {
		return nil, fmt.Errorf("--cpu-profile: %w", err)
	}
	return func() {
		pprof.StopCPUProfile()
		_ = file.Close() // only the profile is at stake
	}, pprof.StartCPUProfile(file)
}
