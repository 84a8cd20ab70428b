"""Failing together: an error on one rank is raised on all of them, so none is left waiting."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from cosskwc_fenicsx.runtime.errors import InputError, RunError

if TYPE_CHECKING:
    from mpi4py import MPI


@contextmanager
def failing_together(comm: MPI.Comm) -> Iterator[None]:
    """Run a block that makes no collective call; if any rank fails in it, every rank raises."""
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    reports = [report for report in comm.allgather(_describe(failure)) if report is not None]
    if reports:
        kind, message = reports[0]
        raise kind(message) from failure


def on_root[T](comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Run `action` on rank 0 and give its result, or its error, to every rank."""
    result = None
    with failing_together(comm):
        if comm.rank == 0:
            result = action()
    return comm.bcast(result)


def count_before(comm: MPI.Comm, count: int) -> int:
    """The sum of `count` over the lower ranks."""
    return sum(comm.allgather(count)[: comm.rank])


def share_of(comm: MPI.Comm, count: int) -> range:
    """This rank's equal run of so many things."""
    return range(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


def _describe(error: Exception | None) -> tuple[type[Exception], str] | None:
    if error is None:
        return None
    if isinstance(error, InputError | RunError):
        return type(error), str(error)
    if isinstance(error, OSError) and error.strerror:
        place = f"{error.filename}: " if error.filename else ""
        return RunError, f"{place}{error.strerror}"
    return RunError, f"{type(error).__name__}: {error}"
