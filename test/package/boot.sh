#!/bin/sh
# Boots systemd on a throw-away copy of the root file system, with no service but
# the journal. Run it as the first process of new PID, mount and cgroup namespaces.
#
# usage: boot.sh EMPTY_DIR FILE    FILE appears inside as /ackd.deb
set -eu
mount -t tmpfs scratch "$1"
cd "$1"
mkdir upper work root
mount -t overlay -o lowerdir=/,upperdir=upper,workdir=work overlay root
cd root
cp "$2" ackd.deb

# Nothing in it may reach the machine's own devices or settings.
mount -t proc proc proc
mount --bind -o ro proc/sys proc/sys
mount -t sysfs -o ro sysfs sys
mount -t cgroup2 cgroup sys/fs/cgroup
for dir in dev run tmp; do mount -t tmpfs $dir $dir; done
for device in null zero full random urandom tty; do cp -a /dev/$device dev; done
mkdir dev/shm dev/pts
mount -t devpts -o newinstance,ptmxmode=666 devpts dev/pts
ln -s pts/ptmx dev/ptmx
ln -s /proc/self/fd dev/fd

units=lib/systemd/system
rm -rf $units lib/systemd/system-generators etc/systemd/system
mkdir $units etc/systemd/system
cp /$units/systemd-journald.service /$units/systemd-journald.socket $units
printf '[Journal]\nReadKMsg=no\nAudit=\n' >etc/systemd/journald.conf
for target in sysinit basic multi-user; do printf '[Unit]\nWants=systemd-journald.service\n' >$units/$target.target; done
tr -d - </proc/sys/kernel/random/uuid >etc/machine-id

# Container images forbid packages to start services, and leave out their manuals.
rm -f usr/sbin/policy-rc.d etc/dpkg/dpkg.cfg.d/*
rm -f var/lib/man-db/auto-update # indexing every manual takes long

mkdir old
pivot_root . old
umount -l /old
exec env -i container=ackd-test /lib/systemd/systemd --unit=multi-user.target
