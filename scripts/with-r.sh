#!/bin/sh
# Run a command so that rpy2 can start the R on the PATH, whichever R it was installed with.
set -eu

if command -v R >/dev/null; then
    export RPY2_CFFI_MODE=ABI
    # An R from conda needs its own C++ library, and numpy would load the system's older one first.
    own=$(R RHOME | tail -n 1)/../libstdc++.so.6
    if [ -f "$own" ]; then
        export LD_PRELOAD="$own${LD_PRELOAD:+ $LD_PRELOAD}"
    fi
fi
exec "$@"
