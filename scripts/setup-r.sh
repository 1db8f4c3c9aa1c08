#!/bin/sh
# Provide R, the R packages and the rpy2 that tests/r needs, as far as this machine allows.
set -eu

python=${VENV:-.venv}/bin/python
packages='"MASS", "statmod", "gnm", "sandwich", "lmtest", "mgcv", "car", "emmeans", "AER", "broom"'
debian_packages="r-base-core r-cran-mass r-cran-statmod r-cran-gnm r-cran-sandwich r-cran-lmtest r-cran-mgcv r-cran-car r-cran-emmeans r-cran-aer r-cran-broom"

give_up() {
    echo "$1" >&2
    if [ -n "${EQLPY_REQUIRE_R:-}" ]; then
        echo "EQLPY_REQUIRE_R is set, so this is a failure." >&2
        exit 1
    fi
    echo "The tests that need it will be skipped; all the others run." >&2
}

has_r() {
    command -v Rscript >/dev/null
}

has_r_packages() {
    has_r && Rscript -e "for (p in c($packages)) find.package(p)" >/dev/null 2>&1
}

rpy2_imports() {
    sh scripts/with-r.sh "$python" -c 'from rpy2 import robjects; robjects.r("1")'
}

if ! has_r_packages; then
    echo "The tests compare with R and its packages $packages, which are not all installed."
    sh scripts/apt-install.sh $debian_packages || true
    has_r_packages || give_up "Could not install them. As root on Debian or Ubuntu:
    apt-get install $debian_packages
Elsewhere get R from https://www.r-project.org, then run in R:
    install.packages(c($packages))"
fi

has_r || exit 0
rpy2_imports >/dev/null 2>&1 && exit 0

rpy2="rpy2==3.5.17" # which starts on every R from 4.2 to 4.6
echo "Installing $rpy2."
# In ABI mode rpy2 needs no compiler and no headers. A cached build could be tied to another R.
RPY2_CFFI_MODE=ABI "$python" -m pip install --quiet --disable-pip-version-check --no-cache-dir "$rpy2" &&
    rpy2_imports || give_up "Could not get an rpy2 that works with this R; the reason is above."
