#!/bin/sh
# Run the static checks, and fail if any does. mypy takes longest, so it has one core and the others share the second.
set -u

bin=${VENV:-.venv}/bin
failed=""

check() {
    echo "$*"
    tool=$1
    shift
    "$bin/$tool" "$@" || failed="$failed $tool"
}

log=$(mktemp) || exit 1
"$bin/mypy" >"$log" 2>&1 &
mypy=$!
trap 'rm -f "$log"' EXIT
trap 'kill "$mypy"; exit 130' HUP INT TERM # a job in the background ignores Ctrl-C

check ruff check
check ruff format --check
check lint-imports
check mkdocs build --strict

# Compile the package and its numba kernels once, or each process of the tests would. The tests report any failure.
"$bin/python" -m compileall -qq eqlpy ttutils
"$bin/python" -c 'import eqlpy.kernels' 2>/dev/null

echo mypy
wait "$mypy" || failed="$failed mypy"
cat "$log"

if [ -n "$failed" ]; then
    echo "These checks failed:$failed" >&2
    exit 1
fi
