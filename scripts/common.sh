# shellcheck shell=bash
# Shared by the scripts in this folder. Changes to the top of the source tree.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

top=$PWD
builds=${DCCP_BUILDS:-$top/build}
python=/usr/bin/python3 # the one that sees the distribution's modules
export PATH=$PATH:/usr/sbin:/sbin PYTHONDONTWRITEBYTECODE=1
export CONFIG_SHELL=/bin/sh # configure, make and libtool are a third faster than under bash

die() {
    echo "${0##*/}: $*" >&2
    exit 1
}

# as_root [NAME=VALUE]... COMMAND...
as_root() {
    if [ "$(id -u)" = 0 ]; then
        env "$@"
    else
        command -v sudo >/dev/null || die "this needs root, and sudo is missing; run it as root"
        sudo env PYTHONDONTWRITEBYTECODE=1 "$@"
    fi
}

# install_packages LIST...: installs what is missing from those files of scripts/packages.
install_packages() {
    local package missing=() options=(-o DPkg::Lock::Timeout=300)
    if ! command -v apt-get >/dev/null; then
        echo "${0##*/}: no apt-get; assuming the equivalents of scripts/packages: $*" >&2
        return
    fi
    while read -r package; do
        dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null | grep -qx installed ||
            missing+=("$package")
    done < <(cd scripts/packages && grep -hv '^#' "$@" | sort -u)
    [ ${#missing[@]} -gt 0 ] || return 0
    echo "Installing ${missing[*]}"
    # A CI machine need not survive a power cut, so dpkg need not wait for the disk after each file.
    [ -z "${CI:-}" ] || options+=(-o DPkg::Options::=--force-unsafe-io)
    as_root apt-get update -qq </dev/null
    as_root DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends \
        "${options[@]}" "${missing[@]}" </dev/null >/dev/null
}

# quietly COMMAND...: shows its output only if it fails.
quietly() {
    local output
    output=$("$@" 2>&1) || { echo "$output" >&2; return 1; }
}

# configure_build NAME [FLAG]...: prepares $builds/NAME. Later, make keeps it up to date.
configure_build() {
    local directory=$builds/$1
    shift
    # CI builds once, so it need not know which headers each object depends on.
    [ -z "${CI:-}" ] || set -- --disable-dependency-tracking "$@"
    [ -x configure ] || quietly autoreconf --install || return
    [ -f "$directory/Makefile" ] && return
    mkdir -p "$directory" && (cd "$directory" && quietly "$top/configure" "$@")
}

# make_in NAME [TARGET]...
make_in() {
    make -s -j"$(nproc)" -C "$builds/$1" "${@:2}"
}

# run_in_lab MODULE [ARGUMENT]...: runs a module of tests/ on an ordinary optimised build.
run_in_lab() {
    as_root DCCP_BUILD="${DCCP_BUILD:-$builds/release}" PYTHONPATH="$top/tests" "$python" -m "$@"
}
