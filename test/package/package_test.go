//go:build linux

package packaging

import (
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"ackd/test/internal/lab"
)

const (
	asLogger = "--user-data=role=logger"
	brokered = "--partition=held"
)

func runIn(t *testing.T, dir string, env []string, name string, args ...string) {
	t.Helper()
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), env...)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, output)
	}
}

// wantDelivery lets the role arrive, which must get each sample once and in order.
func wantDelivery(t *testing.T, desk *lab.Host, want lab.Numbers, wait func()) {
	t.Helper()
	reader := desk.Subscriber(lab.FastDDS, asLogger, brokered)
	reader.AwaitSamples(want)
	wait()
	if got := reader.Samples().Numbers(); !slices.Equal(got, want) {
		t.Errorf("the reader got %v, want %v", got, want)
	}
}

func buildPackage(t *testing.T) (deb string) {
	t.Helper()
	lab.NeedTools(t, "dpkg-deb")
	out := t.TempDir()
	runIn(t, out, []string{"OUT=" + out, "VERSION=1.2.3-rc1"}, filepath.Join(lab.Root(), "cmd/ackd/packaging/build"), runtime.GOARCH)
	binary, err := elf.Open(filepath.Join(out, "ackd-linux-"+runtime.GOARCH))
	if err != nil {
		t.Fatal(err)
	}
	defer binary.Close()
	if slices.ContainsFunc(binary.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
		t.Error("the binary is not static")
	}
	return filepath.Join(out, "ackd_1.2.3~rc1_"+runtime.GOARCH+".deb")
}

func TestThePackageDoesTheMainJobUnderSystemd(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	robot, desk := l.Host("robot"), l.Host("desk")
	m := boot(t, l, robot, buildPackage(t))

	m.must("dpkg --install /ackd.deb", "systemctl enable --now ackd")
	checkFiles(m)
	m.must("systemctl is-active ackd || true", "inactive")
	m.must(`echo 'ACKD_OPTIONS="--serve-partition held"' >>/etc/default/ackd; systemctl enable --now ackd`)
	m.must("ackd status --data /var/lib/ackd") // started means ready
	checkConfinement(m)

	// The examples in the file work once their comment marks are gone, and a bad reload changes nothing.
	m.must(`sed -i 's/^  #/  /; s/^  \+[A-Z].*//' /etc/ackd/ackd.yaml; systemctl reload ackd`)
	l.Await("the reload", func() bool { return strings.Contains(m.must("ackd require list --data /var/lib/ackd"), "logger") })
	m.must("ackd require remove --data /var/lib/ackd /recorder") // or wait would wait for it
	m.must("echo 'topcis: []' >>/etc/ackd/ackd.yaml; if systemctl reload ackd; then exit 1; fi; sed -i '$d' /etc/ackd/ackd.yaml")

	// A volatile writer goes on through an upgrade and a crash. It would drop
	// what it had written for a daemon that said goodbye.
	writer := robot.Publisher(lab.Cyclone)
	writer.AwaitAckd()
	writer.Stream()
	for _, script := range []string{"dpkg --install /ackd.deb", "systemctl kill --signal=KILL ackd"} {
		writer.AwaitMore(20)
		before := m.service("MainPID")
		m.must(script)
		l.Await("a new daemon after "+script, func() bool {
			pid := m.service("MainPID")
			return pid != before && pid != "0" && m.service("ActiveState") == "active"
		})
	}
	writer.AwaitMore(20)
	written := writer.Pause()
	writer.Flush()
	writer.Stop()

	if result := m.run("ackd wait --data /var/lib/ackd --timeout 200ms"); result.Status != 1 {
		t.Errorf("with the role absent, wait gave %s", result)
	}
	wantDelivery(t, desk, lab.Span(1, written), func() { m.must("ackd wait --data /var/lib/ackd --timeout 30s") })

	started := m.service("WatchdogTimestampMonotonic")
	l.Await("a sign of life for the watchdog", func() bool { return m.service("WatchdogTimestampMonotonic") != started })
	m.must("systemctl show ackd --property NRestarts", "NRestarts=1")

	// The manual's ways to do without capabilities, and to look into a stopped store.
	m.must(`mkdir /run/systemd/system/ackd.service.d; cd /run/systemd/system/ackd.service.d
		printf '[Service]\nAmbientCapabilities=\nCapabilityBoundingSet=\n' >bare.conf
		systemctl daemon-reload; systemctl stop ackd
		setpriv --reuid ackd ackd verify --data /var/lib/ackd; systemctl start ackd`)
	m.must("ackd status --data /var/lib/ackd; cat /proc/"+m.service("MainPID")+"/status", "readings", "CapEff:\t0000000000000000")

	m.must("dpkg --purge ackd", "/var/lib/ackd is kept")
	m.must(`test -d /var/lib/ackd; test ! -e /etc/ackd; test ! -e /usr/bin/ackd
		test -z "$(find /etc/systemd -name 'ackd*')$(grep -lx ackd /proc/[0-9]*/comm)"`)
}

func checkFiles(m *machine) {
	m.t.Helper()
	m.must("ackd --version", "1.2.3-rc1")
	m.must("dpkg --verify ackd; ackd check /etc/ackd/ackd.yaml", "is valid")
	m.must("zcat /usr/share/man/man1/ackd-run.1.gz", "--serve-partition", "ROLE[:QUORUM][@TOPIC]")
	m.must(". /usr/share/bash-completion/completions/ackd; complete -p ackd; ackd __complete rep", "__start_ackd", "replay")
	m.must("cat /usr/share/doc/ackd/{install,configuration}.md /usr/share/ackd/alerts.yml", "systemctl", "ackd_")
	if faults := m.must("systemd-analyze verify --man=no ackd.service 2>&1"); faults != "" {
		m.t.Errorf("the unit has faults:\n%s", faults)
	}
}

// checkConfinement checks that the unit's limits are in force, and leave the tap working.
func checkConfinement(m *machine) {
	m.t.Helper()
	const netAdmin, netRaw, perfmon, bpf = 1 << 12, 1 << 13, 1 << 38, 1 << 39
	capabilities := strconv.FormatInt(netAdmin|netRaw|perfmon|bpf, 16)
	process := "/proc/" + m.service("MainPID")
	m.must("cat "+process+"/status", "CapEff:\t000000"+capabilities, "CapBnd:\t000000"+capabilities, "NoNewPrivs:\t1", "Seccomp:\t2")
	m.must("stat -c '%U %a %n' /var/lib/ackd", "ackd 700")
	m.must("cat "+process+"/fdinfo/* 2>/dev/null || true", "prog_tag") // the eBPF program is loaded
	if m.run("nsenter --mount="+process+"/ns/mnt touch /etc/ackd/x").Status == 0 {
		m.t.Error("the daemon's /etc is writable")
	}
}

func TestACloneDoesTheMainJob(t *testing.T) {
	t.Parallel()
	lab.NeedTools(t, "git")
	if _, err := os.Stat(filepath.Join(lab.Root(), ".git")); err != nil {
		t.Skip("this copy of the source is no git repository")
	}
	l := lab.New(t)
	robot, desk := l.Host("robot"), l.Host("desk")
	home := l.TempDir()
	runIn(t, home, nil, "git", "clone", "--depth=1", "file://"+lab.Root(), "source")
	// With the package's settings, the two share what they compile.
	runIn(t, filepath.Join(home, "source"), []string{"GOBIN=" + home, "CGO_ENABLED=0"}, "go", "install", "-trimpath", "./cmd/ackd")
	runIn(t, home, nil, "rm", "-rf", "source")

	const count = 50
	robot.Start("env", "-C", home, "./ackd", "run", "--data=data", "--require=logger@readings", "--serve-partition=held")
	writer := robot.Publisher(lab.Cyclone)
	writer.AwaitAckd()
	writer.Write(count)
	writer.Flush()
	writer.Stop()
	wantDelivery(t, desk, lab.Span(1, count), func() { robot.Shell("cd %s; ./ackd wait --data=data --timeout=30s", home) })
}

func TestTheBuildRefusesWhatItCannotMake(t *testing.T) {
	lab.NeedTools(t, "bash")
	for _, c := range []struct{ version, arch, want string }{{"", "mips", "give amd64, arm64 or both"}, {"latest", "amd64", "such as 1.2.3"}} {
		cmd := exec.Command(filepath.Join(lab.Root(), "cmd/ackd/packaging/build"), c.arch)
		cmd.Env = append(os.Environ(), "VERSION="+c.version, "OUT="+t.TempDir())
		if output, err := cmd.CombinedOutput(); err == nil || !strings.Contains(string(output), c.want) {
			t.Errorf("%+v: %v\n%s", c, err, output)
		}
	}
}
