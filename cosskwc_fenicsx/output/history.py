"""history.csv: one row for each accepted step, written before the next step begins."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING

from cosskwc_fenicsx.output.files import HISTORY, write_whole, writing
from cosskwc_fenicsx.output.table import Cell, encode_row, split_row, whole_rows
from cosskwc_fenicsx.runtime.errors import InputError, RunError
from cosskwc_fenicsx.runtime.parallel import failing_together, on_root

if TYPE_CHECKING:
    from mpi4py import MPI


class HistoryWriter:
    """Every rank makes every call; rank 0 writes. Rows after the first `keep_rows` are dropped."""

    def __init__(self, directory: str | os.PathLike, comm: MPI.Comm, keep_rows: int = 0) -> None:
        self._path, self._comm = Path(directory) / HISTORY, comm
        self._columns = on_root(comm, lambda: self._keep(keep_rows))
        self.rows = keep_rows

    def append(self, row: Mapping[str, Cell]) -> None:
        with failing_together(self._comm):
            _refuse_non_finite(row)
            if self._comm.rank == 0:
                self._add_columns([name for name in row if name not in self._columns])
                self._write(encode_row(row.get(name) for name in self._columns))
        self.rows += 1

    def flush(self) -> None:
        """Make the rows so far survive a power cut. Those after a checkpoint need not."""

        def to_disk() -> None:
            with writing(self._path), self._path.open("rb+") as file:
                os.fsync(file.fileno())

        if self.rows:
            on_root(self._comm, to_disk)

    def _keep(self, count: int) -> list[str]:
        if count == 0:
            with writing(self._path):
                self._path.unlink(missing_ok=True)
            return []
        rows = whole_rows(self._path) if self._path.is_file() else iter(())
        header = next(rows, b"")
        lengths = [len(row) for row in islice(rows, count)]
        if len(lengths) < count:
            raise InputError(
                f"cannot resume: {self._path} has {len(lengths)} whole rows of the {count} "
                "that the run had written"
            )
        with writing(self._path):
            os.truncate(self._path, len(header) + sum(lengths))
        return split_row(header)

    def _add_columns(self, names: list[str]) -> None:
        """Stages added on resuming may bring a column, which earlier rows then leave empty."""
        if not names:
            return
        earlier = islice(whole_rows(self._path), 1, None) if self._columns else ()
        padded = (row.rstrip(b"\r\n") + b"," * len(names) + b"\n" for row in earlier)
        write_whole(self._path, chain([encode_row(self._columns + names)], padded))
        self._columns += names

    def _write(self, row: bytes) -> None:
        with writing(self._path):
            whole_length = self._path.stat().st_size
            try:
                with self._path.open("ab") as file:
                    file.write(row)
            except OSError:
                os.truncate(self._path, whole_length)
                raise


def _refuse_non_finite(row: Mapping[str, Cell]) -> None:
    for name, cell in row.items():
        if not (cell is None or isinstance(cell, str) or math.isfinite(cell)):
            raise RunError(
                f"stage {row.get('stage')!r}, at t = {row.get('time_s')} s: {name} is {cell}; "
                "the step was not written"
            )
