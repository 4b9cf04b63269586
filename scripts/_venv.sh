# Sourced by run and test: `use_venv FOLDER [EXTRAS]` makes that environment once and activates it.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

use_venv() {
  local venv="$root/$1" extras="${2:-}" python="${PYTHON:-python3}" wanted sources
  wanted="$(cksum <"$root/pyproject.toml") $root $extras"
  if [ "$(cat "$venv/.installed" 2>/dev/null)" != "$wanted" ]; then
    if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
      echo "beam-env needs Python 3.11 or later. Set PYTHON to its path." >&2
      exit 1
    fi
    echo "Installing into $venv ..." >&2
    "$python" -m venv --clear "$venv"
    if [[ $extras == *rl* ]]; then
      "$venv/bin/python" -m pip install --quiet torch==2.13.0 >&2
    fi
    "$venv/bin/python" -m pip install --quiet --editable "$root$extras" >&2
    if [[ $extras == *peers* ]]; then
      # Without its requirements, which would hold NumPy back for everything else.
      "$venv/bin/python" -m pip install --quiet --no-deps 'deepmimo>=4,<5' >&2
    fi
    echo "$wanted" >"$venv/.installed"
  fi
  export PATH="$venv/bin:$PATH"
}
