#!/bin/sh
# Install the named Debian packages. Fails, having changed nothing, without apt or the right to use it.
set -eu

command -v apt-get >/dev/null || exit 1
if [ "$(id -u)" = 0 ]; then
    as_root=
elif ! command -v sudo >/dev/null; then
    exit 1
elif [ -t 0 ]; then
    as_root=sudo
else
    as_root="sudo -n" # nobody is there to type a password
fi

echo "Installing with ${as_root:+sudo }apt-get: $*"
# One unreachable source fails the update, though the others may have all that is needed.
$as_root apt-get update -qq || echo "apt-get update failed; trying with the package lists at hand." >&2
$as_root env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends -o DPkg::Lock::Timeout=120 "$@" </dev/null
