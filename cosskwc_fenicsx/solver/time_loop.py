"""Drive a stage with PETSc's TS, whose type is one of our own methods."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace

from mpi4py import MPI
from petsc4py import PETSc

from cosskwc_fenicsx.runtime.errors import RunError
from cosskwc_fenicsx.runtime.lone_failure import before_cleaning_up
from cosskwc_fenicsx.solver.options import translated, using_options
from cosskwc_fenicsx.solver.step_control import StepControl
from cosskwc_fenicsx.solver.steps import Tolerance

ABSOLUTE_TOLERANCE = 1e-4


@dataclass(frozen=True)
class StepReport:
    """An accepted step. The counts include its rejected attempts."""

    dt: float
    newton_iterations: int = 0
    linear_iterations: int = 0
    cut_from: float | None = None  # the fixed step, if this one had to be shorter


class TimeLoop(ABC):
    """Takes a stage's steps one at a time, as its caller asks for them."""

    def __init__(
        self, comm: MPI.Comm, tolerance: float, control: StepControl, in_real_time: bool = True
    ) -> None:
        self._comm, self._control = comm, control
        self._tolerance = Tolerance(tolerance, ABSOLUTE_TOLERANCE)
        self._in_real_time = in_real_time
        self._result: StepReport | BaseException

    @contextmanager
    def stepping(self) -> Iterator[Iterator[StepReport]]:
        """Give the accepted steps up to the stage's end. The solvers last as long as the block."""
        ts = PETSc.TS().createPython(self, comm=self._comm)
        try:
            with self._solving(ts) as solution, before_cleaning_up():
                ts.setSolution(solution)
                ts.setUp()
                try:
                    yield self._steps(ts)
                except GeneratorExit:
                    _sign_off(ts)
                    raise
                _sign_off(ts)
        except PETSc.Error as error:
            raise translated(error) from error
        finally:
            ts.destroy()

    def step(self, ts: PETSc.TS) -> None:
        """PETSc's hook. An exception must not cross its C frames, so it waits outside."""
        try:
            fixed, planned = self._control.fixed, self._control.fixed_step()
            with before_cleaning_up():
                report = self._take_step()
            was_cut = report.dt < planned * (1 - 1e-5)
            self._result = replace(report, cut_from=fixed) if was_cut else report
            ts.setTime(self._control.clock.time_in_stage)
            ts.setTimeStep(self._control.clock.next_step)
        except BaseException as error:
            self._discard()
            self._result = error

    def _steps(self, ts: PETSc.TS) -> Iterator[StepReport]:
        while self._control.clock.time_in_stage < self._control.stops[-1]:
            if ts.getStepNumber() >= ts.getMaxSteps():
                raise RunError(f"the stage reached -ts_max_steps {ts.getMaxSteps()}")
            ts.monitor(ts.getStepNumber(), ts.getTime())
            ts.step()
            if isinstance(self._result, BaseException):
                raise self._result
            yield self._result

    @abstractmethod
    def _solving(self, ts: PETSc.TS) -> AbstractContextManager[PETSc.Vec]:
        """Set the method up, calling `_configure`, and give the vector of unknowns."""

    @abstractmethod
    def _take_step(self) -> StepReport:
        """Attempt steps until one is accepted."""

    @abstractmethod
    def _discard(self) -> None:
        """Leave no trace of an attempt that was cut short."""

    def _configure(self, ts: PETSc.TS) -> None:
        control = self._control
        ts.setTolerances(rtol=self._tolerance.relative, atol=self._tolerance.absolute)
        ts.setTimeStep(control.clock.next_step)
        with using_options({"ts_type": "python"}, override=True):
            ts.setFromOptions()
        self._tolerance = Tolerance(*ts.getTolerances())
        if self._in_real_time:
            self._control = _with_step_options(control, PETSc.Options(), ts.getTimeStep())
        ts.setTime(control.clock.time_in_stage)
        ts.setMaxTime(control.stops[-1])
        ts.setExactFinalTime(ts.ExactFinalTime.STEPOVER)


def _sign_off(ts: PETSc.TS) -> None:
    """A solve with no time left takes no step, and serves -ts_view and the last -ts_monitor."""
    ts.setMaxTime(ts.getTime())
    ts.solve(ts.getSolution())


def _with_step_options(control: StepControl, options: PETSc.Options, dt: float) -> StepControl:
    """Apply the options that PETSc's own step controllers would read."""
    given = "ts_dt" in options or "ts_time_step" in options
    fixed = control.fixed
    if options.getString("ts_adapt_type", "basic") == "none":
        fixed = dt if given else fixed or control.longest
    elif given and fixed is not None:
        fixed = dt
    if control.clock.time_in_stage == 0:
        control.clock.next_step = fixed or dt
    return replace(
        control,
        fixed=fixed,
        longest=options.getReal("ts_adapt_dt_max", fixed or control.longest),
        shortest=options.getReal("ts_adapt_dt_min", control.shortest),
    )
