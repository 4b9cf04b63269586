"""The file lock that keeps other processes out, on POSIX and on a simulated Windows."""

import errno
import subprocess
import sys
from types import SimpleNamespace

import pytest

from beam_env.common import locks

HOLD = """
import pathlib, sys
from beam_env.common import locks
with locks.exclusive(pathlib.Path(sys.argv[1]), "taken"):
    print(flush=True)
    input()
"""


def test_a_lock_keeps_others_out_until_its_process_is_killed(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD, tmp_path / "lock"], **pipes) as holder:
        holder.stdout.readline()
        for _ in range(2):  # a refusal must leave the lock as it is
            with pytest.raises(ValueError, match="taken"):
                locks.exclusive(tmp_path / "lock", "taken").__enter__()
        holder.kill()
    with locks.exclusive(tmp_path / "lock", "taken"):
        assert (tmp_path / "lock").exists()
    assert not list(tmp_path.iterdir())


def test_the_way_of_windows(tmp_path, monkeypatch):
    """Windows is simulated by a stand-in for `msvcrt`, which refuses a second lock with EACCES."""
    held = []

    def locking(descriptor, mode, size):
        if held:
            raise OSError(errno.EACCES, "Permission denied")
        held.append((mode, size))

    monkeypatch.setattr(locks, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    with locks.exclusive(tmp_path / "lock", "taken"), pytest.raises(ValueError, match="taken"):
        locks.exclusive(tmp_path / "lock", "taken").__enter__()
    assert held == [(2, 1)] and not list(tmp_path.iterdir())
