#!/bin/sh
# Installs those of the named Debian packages that are missing, and a browser if there is none.
set -eu

if ! command -v apt-get >/dev/null; then
    echo "There is no apt-get here. The tests need Chromium, and what Debian calls: $*" >&2
    exit
fi

missing=
for package in "$@"; do
    dpkg-query --show --showformat '${db:Status-Status}\n' "$package" 2>/dev/null |
        grep -qx installed || missing="$missing $package"
done
# On Ubuntu this name leads to the snap.
command -v chromium >/dev/null || command -v chromium-browser >/dev/null ||
    missing="$missing chromium"
[ -n "$missing" ] || exit 0

sudo=
if [ "$(id -u)" != 0 ]; then
    sudo=sudo
    if ! command -v sudo >/dev/null; then
        echo "The tests need more packages, and there is no sudo. As root, run:" \
            "apt-get update && apt-get install$missing" >&2
        exit 1
    fi
fi
echo "Installing$missing" >&2
# One unreachable third-party source fails the update, and need not stop the install.
$sudo apt-get update -qq || true
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes --no-install-recommends $missing
