# shellcheck shell=sh
# Sourced by the other scripts, which set $root. Makes .venv, and installs into it whatever has changed.

venv="${root:?}/.venv"

find_python() {
    for name in "${PYTHON:-python3}" python3.13 python3.12 python3.11 python; do
        if "$name" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$name"
            return
        fi
    done
    echo "raysamplers needs Python 3.11 or later. Install it, or name it in PYTHON." >&2
    return 1
}

# install NAME EXTRAS: NAME is the stamp that records the install.
install() {
    wanted=$( (echo "$root"; cat "$root/pyproject.toml" "$root/constraints.txt") | cksum)
    [ "$(cat "$venv/.$1" 2>/dev/null)" = "$wanted" ] && return
    echo "Installing into $venv. This happens once, and takes a minute or two." >&2
    if [ ! -x "$venv/bin/pip" ]; then
        python=$(find_python)
        "$python" -m venv "$venv"
    fi
    if ! "$venv/bin/pip" install -c "$root/constraints.txt" -e "$root$2" >"$venv/install.log" 2>&1; then
        tail -n 30 "$venv/install.log" >&2
        return 1
    fi
    echo "$wanted" >"$venv/.$1"
    echo "$wanted" >"$venv/.installed"
}
