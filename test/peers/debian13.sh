#!/bin/sh
# Keeps a small Debian 13 in a folder, for its Fast DDS 3 and Cyclone DDS 0.10.5. Needs root.
#   debian13.sh make            makes it, unless it is there: about 850 MB
#   debian13.sh path            prints where it is, or fails if it is not
#   debian13.sh run COMMAND...  runs a command inside, on the working directory
set -eu
root=${PEER_CACHE:-/var/cache/ackd-peers}/trixie
export DEBIAN_FRONTEND=noninteractive LC_ALL=C

# Java needs /proc. In a mount namespace of its own, nothing is left mounted.
run() {
  # shellcheck disable=SC2016 # the inner shell expands it
  unshare --mount sh -ec 'mount -t proc proc "$0/proc"; mount --bind . "$0/mnt"; exec chroot "$0" env -C /mnt "$@"' "$root" "$@"
}

# Prints the mirror that this machine's apt uses.
mirror() {
  # shellcheck disable=SC2016 # apt expands it
  uri=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | head -n 1)
  case $uri in
  '') echo "$0: apt knows no Debian mirror" >&2 && return 1 ;;
  mirror+file:*) awk '!/^#/ && NF { print $1; exit }' "$(echo "${uri%/}" | sed 's|^mirror+file:/*|/|')" ;; # as in cloud images
  *) echo "$uri" ;;
  esac
}

make_tree() {
  [ ! -e "$root/.installed" ] || return 0
  apt-get -qq update
  from=$(mirror)
  eval "$(apt-config shell proxy Acquire::http::Proxy)"
  [ -z "${proxy:-}" ] || export http_proxy="$proxy"
  rm -rf --one-file-system "$root"
  mkdir -p "$root"
  unshare --mount debootstrap --variant=minbase trixie "$root" "$from" >/dev/null
  run apt-get -qq update
  run apt-get -qq install --no-install-recommends -o Dpkg::Options::=--force-unsafe-io -o Dpkg::Use-Pty=0 \
    g++ libfastdds-dev fastddsgen default-jre-headless fastdds-tools cyclonedds-dev cyclonedds-tools >/dev/null
  run apt-get clean
  touch "$root/.installed"
}

case ${1:-} in
make) make_tree ;;
path) [ -e "$root/.installed" ] && echo "$root" ;;
run) shift && run "$@" ;;
*) echo "usage: $0 make | path | run COMMAND..." >&2 && exit 2 ;;
esac
