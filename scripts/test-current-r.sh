#!/bin/sh
# Run the live tests under the current versions of R, from conda-forge. They are installed in build/.
set -eu

if ! command -v micromamba >/dev/null; then
    echo "micromamba is not installed, so the live tests were NOT run under R 4.5 and 4.6." >&2
    exit 0
fi

under() (
    version=$1 required=$2 packages=$3
    home=$PWD/build/r-$version
    if [ "$(cat "$home/asked-for" 2>/dev/null)" != "r-base $packages" ]; then
        echo "Installing R $version in $home."
        micromamba create --yes --quiet --prefix "$home" --override-channels --channel conda-forge \
            "r-base=$version" $packages
        echo "r-base $packages" >"$home/asked-for"
    fi
    export PATH="$home/bin:$PATH" R_HOME="$home/lib/R" EQLPY_REQUIRE_R="$required"
    echo "The live tests under $(R --version | head -n 1):"
    sh scripts/with-r.sh "${VENV:-.venv}/bin/pytest" -n 2 -q tests/r
)

under 4.5 1 "r-mass r-statmod r-gnm r-sandwich r-lmtest r-mgcv r-car r-emmeans r-aer r-broom r-haven r-foreign"
# conda-forge has no packages for R 4.6 yet, so the tests that need one are skipped.
under 4.6 base ""
