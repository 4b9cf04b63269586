# Sourced by run and test: `use_venv FOLDER [EXTRAS]` makes that environment once and activates it.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# Installs with the environment's pip. Of its many lines, only those that show progress are kept.
pip_install() {
  "$venv/bin/python" -m pip install --progress-bar off "$@" | while IFS= read -r line; do
    case "$line" in
      "Collecting "*) line=${line#Collecting }; echo "  fetching ${line%%[^[:alnum:]._-]*}" >&2 ;;
      "Installing collected packages"*) echo "  unpacking" >&2 ;;
    esac
  done
}

use_venv() {
  local venv="$root/$1" extras="${2:-}" python="${PYTHON:-python3}" wanted sources
  wanted="$(cksum <"$root/pyproject.toml") $root $extras"
  if [ "$(cat "$venv/.installed" 2>/dev/null)" != "$wanted" ]; then
    if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
      echo "beam-env needs Python 3.11 or later. Set PYTHON to its path." >&2
      exit 1
    fi
    echo "Installing into $venv. This happens once, and takes a minute or more" >&2
    "$python" -m venv --clear "$venv"
    if [[ $extras == *rl* ]]; then
      pip_install torch==2.13.0
    fi
    pip_install --editable "$root$extras"
    if [[ $extras == *peers* ]]; then
      # Without its requirements, which would hold NumPy back for everything else.
      pip_install --no-deps 'deepmimo>=4,<5'
    fi
    echo "$wanted" >"$venv/.installed"
  fi
  export PATH="$venv/bin:$PATH"
}
