"""What every demo shares: its command line, its runs, its figures and its table of values.

demo = Demo(__file__, __doc__)
results = demo.run(case, "name")                # on every rank
if demo.is_root:
    with demo.figure("curves", columns=2) as (left, right):
        ...
    demo.compare("shear stress, MPa", computed, 46.15, within=0.01)
demo.finish()                                   # on every rank
"""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from mpi4py import MPI
from rich.console import Console
from rich.table import Column, Table

from cosskwc_fenicsx.case import Case
from cosskwc_fenicsx.plots.canvas import clear_legends
from cosskwc_fenicsx.postprocessing.results import Results
from cosskwc_fenicsx.runtime.errors import InputError, RunError
from cosskwc_fenicsx.simulation import run

MICROMETRE = 1e-6
MEGAPASCAL = 1e6


class Demo:
    def __init__(
        self, script: str, description: str, parser: argparse.ArgumentParser | None = None
    ) -> None:
        """`parser` may bring arguments of the demo's own; their values go to `arguments`."""
        parser = parser or argparse.ArgumentParser()
        parser.description = description
        default = Path("results", Path(script).stem)
        parser.add_argument("--output", type=Path, default=default, help=f"default: {default}")
        self.arguments = parser.parse_args()
        self.directory = self.arguments.output
        self.is_root = MPI.COMM_WORLD.rank == 0
        numbers = (Column(name, justify="right") for name in ("computed", "reference", "off by"))
        self._table = Table("quantity", *numbers, "", box=None)
        self._pictures: list[Path] = []
        self._misses = 0
        self._reasons: list[str] = []
        if MPI.COMM_WORLD.size > 1:
            sys.excepthook = _stop_all_ranks

    def run(self, case: Case, name: str, **options: Any) -> Results:
        """Solve a case on all ranks into the folder `name`, replacing an earlier run's results."""
        if self.is_root:
            print(f"\n== {name}", flush=True)
        try:
            return run(case, self.directory / name, overwrite=True, **options)
        except (InputError, RunError) as error:
            if self.is_root:
                print(f"error: {error}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)

    @contextmanager
    def figure(
        self,
        name: str,
        rows: int = 1,
        columns: int = 1,
        panel: tuple[float, float] = (5.0, 3.8),
        **options: Any,
    ) -> Iterator[Any]:
        """Give Matplotlib axes, as `subplots` does, then save them as `name`.png. Root only."""
        figure = Figure(figsize=(panel[0] * columns, panel[1] * rows), layout="constrained")
        yield figure.subplots(rows, columns, **options)
        clear_legends(figure)
        path = self.directory / f"{name}.png"
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=130)
        self._pictures.append(path)

    def compare(
        self,
        quantity: str,
        computed: float,
        reference: float | None = None,
        *,
        within: float | None = None,
        absolute: float | None = None,
        known_miss: tuple[float, str] | None = None,
    ) -> None:
        """Add a row to the table. Root only.

        `within` is a relative tolerance and `absolute` one in the quantity's unit. With neither,
        the row is for information. `known_miss` is a wider tolerance of the same kind, and why the
        value needs it. Within that the demo passes, and prints the reason under the table.
        """
        if reference is None:
            self._table.add_row(quantity, f"{computed:.5g}")
            return
        difference = computed - reference
        if absolute is None and reference != 0:
            difference /= reference
            off, allowed = f"{difference:+.2%}", within
        else:
            off, allowed = f"{difference:+.2g}", absolute
        verdict = "" if allowed is None else "ok" if abs(difference) <= allowed else "MISSED"
        if verdict == "MISSED" and known_miss and abs(difference) <= known_miss[0]:
            self._reasons += [known_miss[1]] * (known_miss[1] not in self._reasons)
            verdict = f"known miss ({self._reasons.index(known_miss[1]) + 1})"
        self._misses += verdict == "MISSED"
        self._table.add_row(quantity, f"{computed:.5g}", f"{reference:.5g}", off, verdict)

    def finish(self) -> None:
        """Print the table and where the pictures are. Exit with 1 if a value missed its mark."""
        if self.is_root:
            print()
            Console(markup=False, width=None if sys.stdout.isatty() else 120).print(self._table)
            for number, reason in enumerate(self._reasons, 1):
                print(f"({number}) {reason}")
            print("\nPictures:", *self._pictures, sep="\n  ", flush=True)
        if MPI.COMM_WORLD.bcast(self._misses):
            sys.exit(1)


def _stop_all_ranks(*error: Any) -> None:
    """The other ranks would wait for ever for one that failed while drawing."""
    sys.__excepthook__(*error)
    MPI.COMM_WORLD.Abort(1)
