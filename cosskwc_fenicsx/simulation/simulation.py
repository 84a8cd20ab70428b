"""The object that a script steps."""

from array import array
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Self

from cosskwc_fenicsx.runtime.backend import one_thread_per_rank

# isort: split
import dolfinx
import numpy as np
from mpi4py import MPI

from cosskwc_fenicsx.case import Case, load_case
from cosskwc_fenicsx.checks.report import check_case
from cosskwc_fenicsx.runtime.errors import InputError, RunError
from cosskwc_fenicsx.runtime.launcher import refuse_foreign_launcher
from cosskwc_fenicsx.runtime.lone_failure import abort_if_alone, watching
from cosskwc_fenicsx.runtime.parallel import failing_together, on_root
from cosskwc_fenicsx.runtime.progress import Progress
from cosskwc_fenicsx.simulation.columns import Row
from cosskwc_fenicsx.simulation.fields import Fields
from cosskwc_fenicsx.simulation.job import FolderJob, Job
from cosskwc_fenicsx.simulation.preflight import load_domain, try_loads, try_options
from cosskwc_fenicsx.simulation.stage_loop import StageLoop, free_what_lay_on
from cosskwc_fenicsx.solver.options import RunOptions, parse_options


@dataclass(frozen=True)
class Step:
    """One step of a `Simulation`: an accepted time step, or a whole `relax` stage.

    Attributes:
        stage: Its stage's name.
        time: At its end, in s.
        time_step: Its length, in s.
        history: Its row of the history, by column.

    Example:
        >>> from cosskwc_fenicsx import Simulation
        >>> with Simulation("case.toml", quiet=True) as simulation:
        ...     step = next(simulation.steps())
        >>> print(step.stage, step.time)
        relax 0.0
    """

    stage: str
    time: float
    time_step: float
    history: Row


class Simulation:
    """A run that a script steps. Make it, step it and close it on every rank of `comm`.

    Leaving a `with` block closes it. The errors are those of `run`.

    Args:
        case: A case, or the path of its file.
        output: The folder for the results. With none, nothing is written.
        overwrite: Whether results that the folder holds may be replaced.
        resume: Whether to go on from the folder's newest checkpoint.
        petsc_options: Words of a command line, as in `["-ts_rtol", "0.01"]`.
        comm: The ranks that solve it; all by default.
        quiet: Whether to print only warnings.

    Example:
        >>> from cosskwc_fenicsx import Simulation
        >>> with Simulation("case.toml", quiet=True) as simulation:
        ...     for step in simulation.steps():
        ...         if step.time > 0:
        ...             break
        >>> simulation.stage
        'anneal'
    """

    _shows_fields = True

    def __init__(
        self,
        case: Case | str | PathLike,
        output: str | PathLike | None = None,
        *,
        overwrite: bool = False,
        resume: bool = False,
        petsc_options: Sequence[str] = (),
        comm: MPI.Comm | None = None,
        quiet: bool = False,
    ) -> None:
        self._comm = comm = comm or MPI.COMM_WORLD
        refuse_foreign_launcher(MPI.COMM_WORLD.size)
        if output is None and resume:
            raise InputError("resume needs the output folder of the run to go on with")
        self._rows: Generator[Row] | None = None
        self._failure: BaseException | None = None
        self._has_stopped = self._is_closed = False
        with ExitStack() as held:
            held.enter_context(one_thread_per_rank())
            held.enter_context(watching(comm))
            self._progress = progress = held.enter_context(Progress(comm, quiet=quiet))
            self._job = held.enter_context(
                Job(comm, progress)
                if output is None
                else FolderJob(Path(output), comm, progress, overwrite, resume)
            )
            with failing_together(comm):
                self.case = case if isinstance(case, Case) else load_case(Path(case))
                options = dict(self.case.solver.petsc) | parse_options(petsc_options)
                self._options = RunOptions(options)
            held.enter_context(self._options.profiling(comm))
            self.case = self._job.case_to_run(self.case)
            load_domain(self.case, comm)
            self._has_work = self._job.has_work(self.case)
            self._history = {
                name: values.tolist() if name == "stage" else array("d", values)
                for name, values in self._job.earlier_history().items()
            }
            if self._has_work:
                self._check()
            self._show_fields()
            # A communicator of our own cannot be confused with a collective in the user's loop.
            self._voters = comm.Dup()
            held.callback(self._voters.Free)
            self._held = held.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._close(error)

    @property
    def time(self) -> float:
        """In seconds, from the start of the first stage."""
        return self._loop.record.time

    @property
    def stage(self) -> str:
        """The name of the stage that the last step belongs to."""
        return self.case.stage[self._loop.record.stage].name

    @property
    def fields(self) -> Fields:
        """DOLFINx Functions by name, in SI units. Steps renew them, and never read them."""
        return self._loop.fields

    @property
    def mesh(self) -> dolfinx.mesh.Mesh:
        """That of the fields, in metres. With [mesh.adapt], a step may replace it and them."""
        return self.fields.mesh

    @property
    def history(self) -> dict[str, np.ndarray]:
        """The history's columns so far."""
        return {name: np.array(values) for name, values in self._history.items()}

    def steps(self) -> Iterator[Step]:
        """The steps that are left. After a `break`, another call goes on from there."""
        while (row := self._next_row()) is not None:
            for name, value in row.items():
                if name not in self._history:
                    blank = array("d", [np.nan]) * (len(self._history.get("stage", "?")) - 1)
                    self._history[name] = [] if name == "stage" else blank
                self._history[name].append(value)
            for name in self._history.keys() - row.keys():
                self._history[name].append(np.nan)
            yield Step(row["stage"], row["time_s"], row["time_step_s"], row)

    def close(self) -> None:
        """Free the solvers and finish the folder. A run that has not ended can be resumed."""
        self._close(None)

    @cached_property
    def _loop(self) -> StageLoop:
        return StageLoop(self._job.first_polycrystal(self.case), self._progress)

    @property
    def _has_failed(self) -> bool:
        return self._failure is not None

    def _check(self) -> None:
        machines = len(set(self._comm.allgather(MPI.Get_processor_name())))
        sizes = machines, self._comm.size, self._job.stored_stages(self.case), self._job.directory
        report = on_root(self._comm, lambda: check_case(self.case, *sizes))
        for line in report.lines:
            self._progress.note(line)
        for warning in (*report.warnings, *self._options.warnings):
            self._progress.warn(warning)
        try_options(lambda: self._job.first_polycrystal(self.case), self._options.given)
        with self._options.in_force():
            try_loads(self._loop.polycrystal)
            self._loop.columns.check()

    def _show_fields(self) -> None:
        """On several ranks, make them now, so that one rank alone may ask for them."""
        if self._shows_fields and self._comm.size > 1:
            self.fields.make_all()

    def _next_row(self) -> Row | None:
        if self._is_closed or self._has_failed:
            raise RunError(f"this simulation has {'failed' if self._has_failed else 'been closed'}")
        if not self._has_work or not self._all_go_on(True):
            return None
        try:
            with self._options.in_force():
                self._rows = self._rows or self._loop.rows(self._job.begin(self._loop.polycrystal))
                row = next(self._rows, None)
            self._show_fields()
        except BaseException as error:
            self._failure = error
            raise
        return row

    def _all_go_on(self, this_rank: bool) -> bool:
        """A rank that leaves its loop alone ends the others' too, or they would wait for it."""
        if not self._has_stopped:
            self._has_stopped = not self._voters.allreduce(this_rank, MPI.LAND)
        return not self._has_stopped

    def _close(self, error: BaseException | None) -> None:
        if self._is_closed:
            return
        self._is_closed = True
        error = error or self._failure  # which the user may have caught
        if error is None:
            with self._held:
                self._all_go_on(False)
                self._finish(sums_up=True)
            return
        abort_if_alone(error)
        try:
            self._finish(sums_up=False)
        finally:
            self._held.__exit__(type(error), error, error.__traceback__)

    def _finish(self, sums_up: bool) -> None:
        has_run = self._rows is not None and not self._has_failed
        if self._rows is not None:
            with self._options.in_force():
                self._rows.close()
        self._progress.end_stage("stopped")
        if has_run:
            self._loop.keep_if_unfinished()
            if self._loop.record.has_ended(len(self.case.stage)):
                for name in self._options.unused():
                    self._progress.warn(f"PETSc did not use the option -{name}; is it misspelt?")
        if self._shows_fields and not self._has_failed:
            self.fields.make_all()
        if "_loop" in vars(self) and not self._has_failed:
            mesh = self._loop.polycrystal.spaces.mesh
            self._loop.let_go()
            free_what_lay_on(mesh.comm)
        if has_run and sums_up:
            self._job.sum_up(self.case.output.plots)
