"""Move rows of an array between ranks, without any rank holding the whole of it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from cosskwc_fenicsx.runtime.parallel import count_before

if TYPE_CHECKING:
    from mpi4py import MPI


def send_rows(comm: MPI.Comm, rows: np.ndarray, destinations: np.ndarray) -> np.ndarray:
    """Send each row to its rank. Rows arrive ordered by sender, then in the sender's order."""
    outgoing = np.ascontiguousarray(rows[np.argsort(destinations, kind="stable")])
    sent = np.bincount(destinations, minlength=comm.size)
    received = np.array(comm.alltoall(sent.tolist()))
    incoming = np.empty((received.sum(), *rows.shape[1:]), dtype=rows.dtype)
    width = int(np.prod(rows.shape[1:]))
    comm.Alltoallv([outgoing, sent * width], [incoming, received * width])
    return incoming


def evenly(comm: MPI.Comm, rows: np.ndarray) -> np.ndarray:
    """This rank's equal part of every rank's rows, laid end to end."""
    places = count_before(comm, len(rows)) + np.arange(len(rows))
    return send_rows(comm, rows, places * comm.size // max(comm.allreduce(len(rows)), 1))


def homes_of(numbers: np.ndarray, ranks: int) -> np.ndarray:
    """A rank for each number, scattered so that no pattern in them burdens one."""
    return (mixed(numbers) % np.uint64(ranks)).astype(np.int64)


def mixed(numbers: np.ndarray) -> np.ndarray:
    """Fibonacci hashes, of 32 bits."""
    return numbers.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)


def answers(
    comm: MPI.Comm,
    questions: np.ndarray,
    owners: np.ndarray,
    answer: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """For each integer, what `answer` makes of it on the rank that owns it."""
    requests = np.column_stack([questions, np.full(len(questions), comm.rank)])
    asked, askers = send_rows(comm, requests, owners).T
    return send_rows(comm, answer(asked), askers)[np.argsort(np.argsort(owners, kind="stable"))]


class Route:
    """Brings the same rows again and again, from the array that is made of every rank's `count`
    rows, laid end to end in rank order. `asked` are those that this rank must supply."""

    def __init__(self, comm: MPI.Comm, count: int, wanted: np.ndarray) -> None:
        starts = np.cumsum([0, *comm.allgather(count)])
        owners = np.searchsorted(starts, wanted, side="right") - 1
        requests = np.column_stack([wanted, np.full(len(wanted), comm.rank)]).astype(np.int64)
        asked, askers = send_rows(comm, requests, owners).T
        self.asked = asked - starts[comm.rank]
        self._comm, self._places = comm, np.argsort(np.argsort(owners, kind="stable"))
        self._sent, self._received = (np.bincount(r, minlength=comm.size) for r in (askers, owners))

    def deliver(self, rows: np.ndarray) -> np.ndarray:
        """The wanted rows, given the asked ones."""
        incoming = np.empty((len(self._places), *rows.shape[1:]), dtype=rows.dtype)
        width = int(np.prod(rows.shape[1:]))
        self._comm.Alltoallv(
            [np.ascontiguousarray(rows), self._sent * width], [incoming, self._received * width]
        )
        return incoming.take(self._places, axis=0)


def fetch_rows(comm: MPI.Comm, rows: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Index the array that is made of every rank's `rows`, laid end to end in rank order."""
    route = Route(comm, len(rows), wanted)
    return route.deliver(rows[route.asked])
