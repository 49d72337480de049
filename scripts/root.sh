#!/usr/bin/env bash
# Builds a minimal Debian root unless it exists, and runs a command in it. Usage: root.sh SUITE FOLDER [COMMAND...]
#
# The command starts in /hearth, which is this checkout with a target/ of the root's own, and has this machine's Rust.
# The mounts belong to a private namespace, so they go when the command ends, however it ends.
set -euo pipefail

if (($# < 2)); then
    echo "usage: root.sh SUITE FOLDER [COMMAND...]" >&2
    exit 2
fi
export CARGO_HOME=${CARGO_HOME:-$HOME/.cargo} RUSTUP_HOME=${RUSTUP_HOME:-$HOME/.rustup}
((EUID == 0)) || exec sudo --preserve-env=CARGO_HOME,RUSTUP_HOME "$0" "$@"

suite=$1
root=$(realpath --canonicalize-missing "$2")
checkout=$(realpath "$(dirname "$0")/..")
shift 2

if [[ ! -e $root/etc/hearth-root ]]; then
    if [[ -n $(ls --almost-all "$root" 2>/dev/null) ]]; then
        echo "root.sh: $root is neither empty nor a finished root. Remove it, or name another folder" >&2
        exit 1
    fi
    # shellcheck disable=SC2016 # The field is apt's to expand.
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Created-By: Packages' | sed -n 1p)
    if [[ -z $mirror ]]; then
        echo "root.sh: apt knows no Debian mirror. Add one to its sources, and run apt-get update" >&2
        exit 1
    fi
    mkdir -p "$root"
    unshare --mount debootstrap --variant=minbase --include=ca-certificates "$suite" "$root" "$mirror"
    # The root reaches the mirror as this machine does, and its packages start no services.
    apt-config dump | sed -En '/^Acquire::(Check-|https?::Proxy)/p' >"$root/etc/apt/apt.conf.d/50host"
    [[ $suite != sid ]] || echo "deb $mirror experimental main" >>"$root/etc/apt/sources.list"
    # Cargo downloads over TLS, so the root also trusts the authorities that were added to this machine.
    if [[ -d /usr/local/share/ca-certificates ]]; then
        cp --recursive --dereference /usr/local/share/ca-certificates "$root/usr/local/share/"
        chroot "$root" env --unset=TMPDIR /usr/sbin/update-ca-certificates
    fi
    printf '#!/bin/sh\nexit 101\n' >"$root/usr/sbin/policy-rc.d"
    chmod +x "$root/usr/sbin/policy-rc.d"
    echo force-unsafe-io >"$root/etc/dpkg/dpkg.cfg.d/unsafe-io"
    echo "$suite" >"$root/etc/hearth-root"
elif [[ $(<"$root/etc/hearth-root") != "$suite" ]]; then
    echo "root.sh: $root is a root of $(<"$root/etc/hearth-root"), not of $suite" >&2
    exit 1
fi
(($#)) || exit 0

enter() {
    share() { mkdir -p "$root$2" && mount --bind "$1" "$root$2"; }
    mount --types proc proc "$root/proc"
    mount --rbind /dev "$root/dev"
    share "$checkout" /hearth
    mkdir -p "$root/var/cache/hearth"
    share "$root/var/cache/hearth" /hearth/target
    for folder in "$CARGO_HOME" "$RUSTUP_HOME"; do
        [[ ! -d $folder ]] || share "$folder" "$folder"
    done
    cp /etc/resolv.conf /etc/hosts "$root/etc/"
    exec chroot "$root" env --chdir=/hearth --unset={PHP,PHP_CONFIG,PHP_FPM,HEARTH_SO,CARGO_TARGET_DIR,TMPDIR} \
        HOME=/root LC_ALL=C.UTF-8 PATH="$CARGO_HOME/bin:/usr/sbin:/usr/bin" "$@"
}
export root checkout
exec unshare --mount bash -euc "$(declare -f enter); enter \"\$@\"" root.sh "$@"
