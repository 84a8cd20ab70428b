"""How a command ends: one message and one exit status, on any number of ranks."""

from __future__ import annotations

import os
import sys
import time
import traceback
from collections.abc import Callable
from typing import TYPE_CHECKING

import typer

from cosskwc_fenicsx.runtime.errors import InputError
from cosskwc_fenicsx.runtime.launcher import refuse_foreign_launcher, this_launch
from cosskwc_fenicsx.runtime.lone_failure import abort, all_ranks_arrive, explain

if TYPE_CHECKING:
    from mpi4py import MPI

_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
# A launcher may kill the first rank, unheard, when another one exits.
_HEARING_S = 1.0

_ranks: MPI.Comm | None = None


def join_ranks() -> None:
    """From here on, a failure on any rank ends all of them. Call it on every rank."""
    global _ranks
    from mpi4py import MPI

    try:
        refuse_foreign_launcher(MPI.COMM_WORLD.size)
    except InputError:
        if (launch := this_launch()) is None or launch.task == 0:
            raise
        time.sleep(_HEARING_S)
        raise typer.Exit(2) from None
    if MPI.COMM_WORLD.size > 1:
        # A communicator of our own cannot be confused with a collective that others are stuck in.
        _ranks = MPI.COMM_WORLD.Dup()


def is_first_rank() -> bool:
    """Before MPI starts, or without it, the launcher's environment tells."""
    if _ranks is not None:
        return _ranks.rank == 0
    return all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES)


def run_guarded(command: Callable[[], object]) -> int:
    """Run a command line, and return its exit status."""
    try:
        status = command()
    except Exception as error:
        return _fail(*_explain(error))
    if status == 130:  # how Typer reports Ctrl-C
        return _fail("interrupted", 1)
    return status if isinstance(status, int) else 0


def _explain(error: Exception) -> tuple[str, int]:
    if os.environ.get("COSSKWC_TRACEBACK"):
        traceback.print_exception(error)
    if isinstance(error, InputError):
        return str(error), 2
    if isinstance(error, typer.TyperException):
        command = getattr(getattr(error, "ctx", None), "command_path", "cosskwc")
        return f"{error.format_message()} See {command} --help.", 2
    return explain(error), 1


def _fail(message: str, status: int) -> int:
    if _ranks is not None and not all_ranks_arrive(_ranks):
        say(f"{message} (on rank {_ranks.rank})")
        abort(_ranks, status)
    if _ranks is not None:
        status = _ranks.bcast(status)
    if is_first_rank():
        say(message)
    elif _ranks is None:
        time.sleep(_HEARING_S)
    return status


def say(message: str, kind: str = "error") -> None:
    # Text from a user's file must not act as terminal escapes.
    shown = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in message)
    print(f"{kind}: {shown}", file=sys.stderr, flush=True)
