# shellcheck shell=bash
# Makes and activates the virtual environments of scripts/run and scripts/test, which source it.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
pip_options=(--progress-bar off)

# Installs with the environment's pip. Of its many lines, only those that show progress are kept.
pip_install() {
  "$venv/bin/python" -m pip install "${pip_options[@]}" "$@" | while IFS= read -r line; do
    case "$line" in
      "Collecting "*) line=${line#Collecting }; echo "  fetching ${line%%[^[:alnum:]._-]*}" >&2 ;;
      "Installing collected packages"*) echo "  unpacking" >&2 ;;
    esac
  done
}

# `install_project [EXTRAS]` installs this checkout, with extras such as "[dev]".
install_project() {
  pip_install --editable "$root${1:-}"
}

# `use_venv FOLDER COMMAND...` activates the environment in FOLDER. First it makes that environment
# and fills it with COMMAND, unless this was already done for the present pyproject.toml.
use_venv() {
  local venv="$root/$1" python="${PYTHON:-python3}" wanted
  shift
  wanted="$(cksum <"$root/pyproject.toml") $root $*"
  if [ "$(cat "$venv/.installed" 2>/dev/null)" != "$wanted" ]; then
    if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
      echo "beam-env needs Python 3.11 or later. Set PYTHON to its path." >&2
      exit 1
    fi
    echo "Installing into $venv. This happens once, and takes a minute or more" >&2
    "$python" -m venv --clear "$venv"
    "$@"
    echo "$wanted" >"$venv/.installed"
  fi
  export PATH="$venv/bin:$PATH"
}
