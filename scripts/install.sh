#!/bin/sh
# Create .venv if there is none, and install the project into it with the tested versions.
# PYTHON names the interpreter to use; EXTRAS replaces the list of extras.
set -eu
cd "$(dirname "$0")/.."
extras=${EXTRAS:-fenics,ebsd,dev,docs}

fail() {
    echo "error: $*" >&2
    exit 1
}

# Being on PATH is not enough: a pyenv shim fails when its version is not selected.
has_uv() { uv --version >/dev/null 2>&1; }

suits() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' >/dev/null 2>&1
}

# The forms are compiled into Python extension modules.
has_headers() {
    "$1" -c 'import os, sys, sysconfig
sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))'
}

# Tested versions come first.
candidates() {
    versions=$(pyenv root 2>/dev/null || echo "${PYENV_ROOT:-${HOME:-}/.pyenv}")/versions
    for version in 3.12 3.13; do
        printf '%s\n' "python$version" "$versions/$version"*/bin/python
        if has_uv; then uv python find --system "$version" 2>/dev/null || true; fi
    done
    printf '%s\n' python3 python python3.14 "$versions"/*/bin/python
}

find_python() {
    found=$(candidates | while IFS= read -r candidate; do
        if suits "$candidate"; then echo "$candidate"; fi
    done)
    # One without headers is better than none: it gets the more useful message.
    printf '%s\n' "$found" | while IFS= read -r candidate; do
        if [ -n "$candidate" ] && has_headers "$candidate"; then echo "$candidate"; fi
    done
    printf '%s\n' "$found"
}

case ",$extras," in
*,fenics,*)
    [ "$(uname -sm)" = "Linux x86_64" ] ||
        fail "the DOLFINx wheel needs Linux on x86-64; docs/install.md has other routes"
    ;;
esac

compiler=${CC:-gcc}
echo '#include <math.h>' | $compiler -E -x c - >/dev/null 2>&1 ||
    fail "no C compiler ($compiler), which the forms need; on Debian or Ubuntu: apt install build-essential"

if ! suits .venv/bin/python; then
    if [ -n "${PYTHON:-}" ]; then
        python=$PYTHON
        suits "$python" || fail "PYTHON=$python is not a working Python 3.12 or newer"
    else
        python=$(find_python | sed -n 1p)
        [ -n "$python" ] || fail "no Python 3.12 or newer was found. Install one with" \
            "'uv python install 3.12', 'pyenv install 3.12' or your package manager" \
            "(with its -dev and -venv packages), or name one: make PYTHON=/path/to/python"
    fi
    has_headers "$python" ||
        fail "$python lacks Python.h, which the forms need; on Debian or Ubuntu: apt install python3-dev"
    echo "Creating .venv with $python"
    "$python" -m venv --clear --without-pip .venv
fi

if has_uv; then
    uv pip install --python .venv/bin/python --constraint constraints.txt --editable ".[$extras]"
else
    .venv/bin/python -m pip --version >/dev/null 2>&1 || .venv/bin/python -m ensurepip >/dev/null ||
        fail "this Python has no pip; install uv, or on Debian or Ubuntu: apt install python3-venv"
    .venv/bin/python -m pip install --constraint constraints.txt --editable ".[$extras]"
fi
