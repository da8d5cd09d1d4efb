#!/bin/sh
# Makes a virtual environment with pip in the folder $1, without root. PYTHON picks the interpreter.
set -eu
venv=$1

fail() {
    echo "$*" >&2
    exit 1
}

find_python() {
    for python in "$@"; do
        "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && return
    done
    fail "bci needs Python 3.11 or later, and none was found (tried: $*). Debian 12 and Ubuntu 24.04" \
        "have it as python3; on Ubuntu 22.04, run 'sudo apt install python3.11-venv'." \
        "To name your own, add PYTHON=/path/to/python to the make command."
}

# Debian keeps ensurepip in python3-venv. Anyone may download the package that holds pip's wheel.
pip_from_debian() (
    cd "$venv" &&
        apt-get download python3-pip-whl &&
        dpkg-deb --extract python3-pip-whl_*.deb pip-package &&
        wheel=$(ls pip-package/usr/share/python-wheels/pip-*.whl) &&
        bin/python "$wheel/pip" install --no-index "$wheel" &&
        rm -r python3-pip-whl_*.deb pip-package
)

"$venv/bin/python" -m pip --version >/dev/null 2>&1 && exit
if [ -n "${PYTHON:-}" ]; then
    find_python "$PYTHON"
else
    find_python python3 python3.14 python3.13 python3.12 python3.11
fi
{
    "$python" -m venv --without-pip "$venv" && {
        "$venv/bin/python" -m ensurepip ||
            "$python" -m pip --python "$venv/bin/python" install pip ||
            pip_from_debian
    }
} >/dev/null 2>&1 ||
    fail "$python cannot make a virtual environment with pip in $venv. Check that you may write" \
        "here, run 'sudo apt update && sudo apt install $(basename "$python")-venv', and try again."
