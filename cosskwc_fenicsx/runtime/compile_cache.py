"""Compiled code, cached so that killed and concurrent runs cannot harm one another.

    form = compiled(comm, lambda options: fem.form(ufl_form, jit_options=options))
    library = compiled_library(comm, {"kernel.c": text, **headers}, flags)

FFCx marks a compilation in progress with a file, on which every later run waits until it times
out. Here each compilation has a scratch folder of its own, renamed into the cache once it is
whole. Nothing is locked and no run waits: if two compile the same code, the first to finish wins.
"""

from __future__ import annotations

import ctypes
import hashlib
import os
import platform
import shutil
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosskwc_fenicsx.runtime.compiler import (
    COMPILER_FLAGS,
    compile_library,
    find_compiler,
    target_key,
)
from cosskwc_fenicsx.runtime.errors import RunError
from cosskwc_fenicsx.runtime.parallel import failing_together

if TYPE_CHECKING:
    from mpi4py import MPI

# Seconds after which a scratch folder can only be that of a killed run.
_ABANDONED_AFTER = 24 * 3600

# Each is called before anything is compiled, which can take minutes.
listeners: list[Callable[[], None]] = []


def compiled[T](comm: MPI.Comm, build: Callable[[dict[str, Any]], T]) -> T:
    """Collectively call `build(jit_options)`, which makes DOLFINx forms or expressions."""
    with failing_together(comm):
        directory = cache_directory()
    with failing_together(comm), _scratch(directory) as scratch, _ffcx_using(directory):
        return build({"cache_dir": scratch, "cffi_extra_compile_args": list(COMPILER_FLAGS)})


def compiled_library(comm: MPI.Comm, texts: Mapping[str, str], flags: Sequence[str]) -> ctypes.CDLL:
    """Collectively load a `cached_library`."""
    return in_turns(comm, lambda: ctypes.CDLL(str(cached_library(texts, flags))))


def in_turns[T](comm: MPI.Comm, load: Callable[[], T]) -> T:
    """Collectively call `load`, which compiles what the cache lacks.

    The first rank goes first, for all that share its cache and processor. Then comes one rank of
    each other node, and then the rest, which find nothing left to compile.
    """
    with failing_together(comm):
        place = platform.node(), cache_directory()
    first_here = comm.allgather(place).index(place) == comm.rank
    mine = 0 if comm.rank == 0 else 1 if first_here else 2
    for turn in range(3):
        with failing_together(comm):
            if turn == mine:
                result = load()
    return result


def cached_library(texts: Mapping[str, str], flags: Sequence[str]) -> Path:
    """The library made from texts by file name: a C file, then the headers that it includes."""
    main, recipe = Path(next(iter(texts))), repr([*flags, *texts.values()]).encode()
    entry = cache_directory() / f"{main.stem}_{hashlib.sha256(recipe).hexdigest()[:32]}"
    if not _is_whole(entry):
        _before_compiling()
        with _scratch(entry.parent) as scratch:
            scratch.mkdir()
            for name, text in texts.items():
                (scratch / name).write_text(text, encoding="utf-8")
            compile_library(scratch / main, flags, scratch / "library.so")
            _publish(scratch / "library.so", entry)
    return entry / "library.so"


def cache_directory() -> Path:
    """The writable folder for code built for this processor."""
    key = target_key()
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    preferred = home / "cosskwc-fenicsx" / key
    if home.is_absolute() and _is_writable(preferred):
        return preferred
    fallback = _private_temporary_folder() / key
    if _is_writable(fallback):
        return fallback
    raise RunError(
        f"Cannot write compiled code to {preferred} or {fallback}: "
        "set XDG_CACHE_HOME to a writable folder"
    )


def _before_compiling() -> None:
    find_compiler()
    for listener in listeners:
        listener()


def _is_writable(directory: Path) -> bool:
    with suppress(OSError):
        directory.mkdir(parents=True, exist_ok=True)
        return os.access(directory, os.W_OK | os.X_OK)
    return False


@cache
def _private_temporary_folder() -> Path:
    """A folder that later runs find again, unless another user could have put code in it."""
    folder = Path(tempfile.gettempdir(), f"cosskwc-fenicsx-{os.getuid()}")
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            return folder
    return Path(tempfile.mkdtemp(prefix="cosskwc-fenicsx-"))


@contextmanager
def _scratch(directory: Path) -> Iterator[Path]:
    """A path no other process uses. It is not created, so that a cache hit writes nothing."""
    path = directory / f"scratch-{uuid.uuid4().hex}"
    try:
        yield path
    finally:
        shutil.rmtree(path, ignore_errors=True)


@contextmanager
def _ffcx_using(directory: Path) -> Iterator[None]:
    """Swap FFCx's cache, and the order in which DOLFINx's ranks use it, for ours: neither has
    an option."""
    from cffi import VerificationError
    from ffcx.codegeneration import jit
    from mpi4py import MPI

    dolfinx = sys.modules["dolfinx"]  # which the caller has loaded, to make its forms
    look_up, load, translate = jit.get_cached_module, jit._load_objects, dolfinx.jit.ffcx_jit

    def find(module_name: str, object_names: list[str], cache_dir: Path, timeout: int) -> Any:
        entry = directory / module_name
        if _is_whole(entry):
            return load(entry, module_name, object_names)
        _before_compiling()
        return None, None

    def keep(cache_dir: Path, module_name: str, object_names: list[str]) -> Any:
        (library,) = cache_dir.glob(f"{module_name}*.so")
        _publish(library, directory / module_name)
        return load(directory / module_name, module_name, object_names)

    def alone(*arguments: Any, **options: Any) -> Any:
        try:
            return translate(MPI.COMM_SELF, *arguments, **options)
        except VerificationError as error:
            raise RunError(
                f"The C compiler failed on a form ({error}). Check that Python's headers are "
                f"installed (python3-dev on Debian) and that there is room in {directory}"
            ) from error

    def together(comm: MPI.Comm, *arguments: Any, **options: Any) -> Any:
        return in_turns(comm, lambda: alone(*arguments, **options))

    jit.get_cached_module, jit._load_objects, dolfinx.jit.ffcx_jit = find, keep, together
    try:
        yield
    finally:
        jit.get_cached_module, jit._load_objects, dolfinx.jit.ffcx_jit = look_up, load, translate


def _checksum(library: Path) -> str:
    return hashlib.sha256(library.read_bytes()).hexdigest()


def _is_whole(entry: Path) -> bool:
    """Loading a library that a crash or a bad copy cut short would kill the process."""
    with suppress(OSError, ValueError):
        (library,) = entry.glob("*.so")
        return _checksum(library) == (entry / "checksum").read_text()
    return False


def _publish(library: Path, entry: Path) -> None:
    """Make a fresh library the cache's entry, in one rename, unless another run was faster."""
    with _scratch(entry.parent) as staged, _scratch(entry.parent) as damaged:
        staged.mkdir()
        (staged / "checksum").write_text(_checksum(library))
        library.rename(staged / library.name)
        if entry.exists() and not _is_whole(entry):
            with suppress(FileNotFoundError):
                entry.rename(damaged)
        try:
            staged.rename(entry)
        except OSError:
            if not _is_whole(entry):
                raise
    for leftover in entry.parent.glob("scratch-*"):
        with suppress(OSError):
            if time.time() - leftover.stat().st_mtime > _ABANDONED_AFTER:
                shutil.rmtree(leftover)
