#!/bin/sh
# Runs queuecast with the fastest of the image's kernels that this CPU can run. Numba keys its cache on the exact
# CPU, and would else compile them again on any machine but the one that built the image.
set -eu

has_x86_64_v3() {
    for flag in avx avx2 bmi1 bmi2 f16c fma abm movbe xsave; do
        grep -qsw "$flag" /proc/cpuinfo || return 1
    done
}

if [ -z "${NUMBA_CPU_NAME:-}" ]; then
    if has_x86_64_v3; then NUMBA_CPU_NAME=x86-64-v3; else NUMBA_CPU_NAME=generic; fi
fi
export NUMBA_CPU_NAME NUMBA_CPU_FEATURES=""
exec queuecast "$@"
