#!/bin/sh
# Create the virtual environment and install this checkout in it; with the argument "dev", the tools too.
set -eu

venv=${VENV:-.venv}
extra=${1:-}

is_recent() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null
}

find_python() {
    if [ -n "${PYTHON:-}" ]; then set -- "$PYTHON"; else set -- python3 python3.14 python3.13 python3.12 python3.11 python; fi
    for candidate; do
        if is_recent "$candidate"; then
            echo "$candidate"
            return
        fi
    done
    echo "eqlpy needs Python 3.11 or later, and found none (tried: $*)." >&2
    echo "Install one, and if it is not on the PATH name it: make demo PYTHON=/path/to/python3" >&2
    return 1
}

# A copy of pyproject.toml records what was installed; unlike a date, it survives a change of branch.
stamp=$venv/installed${extra:+-$extra}.toml
if cmp -s pyproject.toml "$stamp" && is_recent "$venv/bin/python"; then
    exit 0
fi

if ! is_recent "$venv/bin/python" || ! "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
    python=$(find_python)
    echo "Creating $venv with $python."
    if ! "$python" -m venv "$venv" || ! is_recent "$venv/bin/python"; then
        echo "Could not create $venv. Delete it if it is left from another Python." >&2
        echo "On Debian and Ubuntu, Python needs: apt-get install python3-venv" >&2
        exit 1
    fi
fi

echo "Installing eqlpy${extra:+ and its development tools} in $venv."
"$venv/bin/python" -m pip install --quiet --disable-pip-version-check --no-compile --editable ".${extra:+[$extra]}"
# pip would compile on one core, and the libraries' own tests too. Like pip, pass over a file that does not compile.
"$venv/bin/python" -m compileall -qq -j 0 -x 'site-packages/.*/tests/' "$venv/lib" || true
cp pyproject.toml "$stamp"
cp pyproject.toml "$venv/installed.toml"
