"""End all ranks when one fails alone, since the others would wait for it for ever."""

from __future__ import annotations

import math
import os
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, NoReturn

from cosskwc_fenicsx.runtime.errors import InputError, RunError

if TYPE_CHECKING:
    from mpi4py import MPI

# How long a rank that has failed waits to learn whether all the others have too.
_PATIENCE_S = 5.0


@dataclass(eq=False)
class _Watch:
    ranks: MPI.Comm
    shared: BaseException | None = None  # the last error that all ranks were found to have


# One for each run that is open. A script may have several, and close them in any order.
_watches: list[_Watch] = []


@contextmanager
def watching(comm: MPI.Comm) -> Iterator[None]:
    """An error leaves this block on all ranks, or else ends the job."""
    if comm.size == 1:
        yield
        return
    _abort_on_uncaught_errors()
    # A communicator of our own cannot be confused with a collective that others are stuck in.
    _watches.append(watch := _Watch(comm.Dup()))
    try:
        yield
    except BaseException as error:
        _meet(watch, error)
        raise
    finally:
        _watches.remove(watch)
        watch.ranks.Free()


@contextmanager
def before_cleaning_up() -> Iterator[None]:
    """Put it inside a block whose exit is collective, which a rank must not reach alone."""
    try:
        yield
    except (InputError, RunError, GeneratorExit):  # these come on all ranks
        raise
    except BaseException as error:
        abort_if_alone(error)
        raise


def abort_if_alone(error: BaseException) -> None:
    """Call it before any collective clean-up on the way out of `watching`."""
    if _watches:
        _meet(_watches[-1], error)


def _meet(watch: _Watch, error: BaseException) -> None:
    """Ranks meet once over each error, since cleaning up after it may take some of them long."""
    causes = [error]
    while (cause := causes[-1].__cause__) is not None and cause not in causes:
        causes.append(cause)
    ranks, is_new, watch.shared = watch.ranks, watch.shared not in causes, error
    if is_new and not all_ranks_arrive(ranks):
        if os.environ.get("COSSKWC_TRACEBACK"):
            traceback.print_exception(error)
        print(f"error: {explain(error)} (on rank {ranks.rank})", file=sys.stderr, flush=True)
        abort(ranks, 2 if isinstance(error, InputError) else 1)


def explain(error: BaseException) -> str:
    """Any error as one line for the user."""
    if isinstance(error, InputError | RunError):
        return str(error)
    if type(error).__module__.startswith("petsc4py") and error.__cause__ is not None:
        return explain(error.__cause__)  # what a callback raised
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    if isinstance(error, MemoryError):
        return "out of memory; use fewer cells, or more machines"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return f"unexpected {type(error).__name__}: {error} (COSSKWC_TRACEBACK=1 shows where)"


def all_ranks_arrive(ranks: MPI.Comm) -> bool:
    barrier = ranks.Ibarrier()
    # Lower ranks give up sooner, so that one of several that failed speaks for them.
    deadline = time.monotonic() + _PATIENCE_S + math.log2(1 + ranks.rank)
    while not barrier.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


def abort(ranks: MPI.Comm, status: int) -> NoReturn:
    time.sleep(0.2)  # lets the launcher pass the message on
    ranks.Abort(status)


@cache
def _abort_on_uncaught_errors() -> None:
    """A script that fails between two runs would otherwise wait for its other ranks at exit."""
    from mpi4py import MPI

    show, world = sys.excepthook, MPI.COMM_WORLD

    def show_and_abort(*error: Any) -> None:
        time.sleep(min(world.rank, 2))  # if all fail, the first rank's traceback is enough
        show(*error)
        for stream in (sys.stdout, sys.stderr):
            stream.flush()
        abort(world, 1)

    sys.excepthook = show_and_abort
