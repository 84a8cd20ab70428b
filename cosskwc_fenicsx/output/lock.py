"""One run to a folder.

A cluster's file system may have no locks, or ones that only their own node sees. So the lock is a
lease: a file that names its owner, who keeps touching it. On the owner's host it ends with the
process, and on another when it has not been touched for a minute.
"""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import SoftFileLease, Timeout

from cosskwc_fenicsx.output.files import writing
from cosskwc_fenicsx.runtime.attempts import note
from cosskwc_fenicsx.runtime.errors import InputError

_LOCK = ".cosskwc.lock"
_BEAT_S, _SILENCE_S = 2.0, 60.0


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    path = directory / _LOCK
    lease = SoftFileLease(path, lease_duration=_SILENCE_S, thread_local=False)
    with writing(directory):
        _acquire(lease, path)
    try:
        with _beating(path):
            yield
    finally:
        with suppress(OSError):
            lease.release()


@contextmanager
def _beating(path: Path) -> Iterator[None]:
    program = Path(__file__).with_name("heartbeat.py")
    command = [sys.executable, "-I", "-S", str(program), str(path), str(_BEAT_S)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as heart:
        try:
            yield
        finally:
            heart.kill()


def _acquire(lease: SoftFileLease, path: Path) -> None:
    """Waits until the owner's next beat, or until its lease ends."""
    first, began, has_said = _touched(path), time.monotonic(), False

    def is_alive() -> bool:
        nonlocal has_said
        if time.monotonic() - began > 2 * _BEAT_S and not has_said:
            note(f"waiting up to {_SILENCE_S:g} s to see if the run in {path.parent} has died")
            has_said = True
        return _touched(path) not in (first, None)

    try:
        lease.acquire(timeout=_SILENCE_S + 2 * _BEAT_S, cancel_check=is_alive)
    except Timeout:
        owner = lease.owner
        who = f" (process {owner.pid} on {owner.hostname.partition('?')[0]})" if owner else ""
        raise InputError(
            f"{path.parent} is in use by another run{who}; wait for it or choose another output "
            "folder"
        ) from None


def _touched(path: Path) -> int | None:
    # Opening a file makes NFS ask the server, where stat alone answers from a cache.
    with suppress(FileNotFoundError), path.open("rb") as file:
        return os.fstat(file.fileno()).st_mtime_ns
    return None
