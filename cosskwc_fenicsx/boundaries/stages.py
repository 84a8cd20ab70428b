"""What running a stage involves under every boundary model: its clock, stops and frames."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from cosskwc_fenicsx.case import Case
from cosskwc_fenicsx.case.settings import FRAMES_PER_STAGE
from cosskwc_fenicsx.discretization.reporting import Observation
from cosskwc_fenicsx.discretization.state import Record
from cosskwc_fenicsx.mechanics.schedule import schedule_of
from cosskwc_fenicsx.solver.step_control import StepControl
from cosskwc_fenicsx.solver.time_loop import StepReport

_EARLIEST = 1e-14  # share of a stage, before which a stop is at its start
_FEWEST_STEPS = 20
_ELASTIC_SHARE = 1e-2
# The first step, and the one at which a run gives up, beside the stage's shortest time scale.
_FIRST_STEP, SHORTEST_STEP = 1e-2, 1e-9


@dataclass(frozen=True)
class Outcome:
    """An accepted step, or a whole `relax` stage."""

    report: StepReport
    observation: Observation
    dissipation_rate: float = 0.0
    temperature: float | None = None
    wants_frame: bool = True


class Observed(Protocol):
    """The last accepted step."""

    observation: Observation
    dissipation_rate: float


class StageRunner(ABC):
    """Runs the stage that the record names, from wherever the record stands in it."""

    def __init__(self, case: Case, record: Record) -> None:
        self._case, self._record, self._index = case, record, record.stage
        self._stage = case.stage[record.stage]
        self._schedule = schedule_of(case, record.stage, record.early_ends).bent(record.ramp_bends)

    def begin(self) -> Observation:
        """Prepare the state, and forget the last stage's rates."""
        record, seen = self._record, self._prepare()
        record.time_in_stage = record.next_step = record.next_inner_step = 0.0
        record.past_steps, record.step_ceiling, record.dissipation_rate = [], None, None
        record.time_at_start, record.stage_has_begun = record.time, True
        return seen

    @abstractmethod
    def relax(self, after_step: Callable[[StepReport], None]) -> Outcome:
        """Run a whole `relax` stage."""

    @abstractmethod
    def evolve(self) -> Generator[Outcome]:
        """The steps up to the stage's end. Closing it early frees the solvers."""

    @abstractmethod
    def _prepare(self) -> Observation:
        """Add the nuclei, and note the free energy and where the loads start from."""

    def _relaxed(self, report: StepReport, seen: Observation) -> Outcome:
        return Outcome(report, seen, temperature=self._schedule.temperature_at(1.0))

    def _temperature(self, time: float) -> float | None:
        return self._schedule.temperature_at(time / self._stage.seconds)

    def _control(self, time_scale: float, can_slip: bool = False) -> StepControl:
        """`time_scale` is that on which the boundaries respond."""
        record, stage = self._record, self._stage
        span = min(stage.seconds, stage.period or np.inf)
        # The first steps have no error estimate, so they must end before the crystal yields.
        quickest = min(time_scale, span * (_ELASTIC_SHARE if can_slip else 1))
        record.next_step = record.next_step or stage.time_step or _FIRST_STEP * quickest
        stops = [
            *self._frame_times,
            *self._schedule.corners,
            record.batch_time,
            record.due_time or 0,
        ]
        return StepControl(
            record,
            stops=_merged(stops, stage.seconds),
            longest=stage.time_step or stage.max_time_step or span / _FEWEST_STEPS,
            shortest=SHORTEST_STEP * quickest,
            fixed=stage.time_step,
            has_jumps=can_slip,
        )

    def _outcome(self, report: StepReport, step: Observed) -> Outcome:
        """Count a step that the time loop has accepted."""
        record, stage, now = self._record, self._stage, self._record.time_in_stage
        record.time = record.time_at_start + now
        record.steps += 1
        earliest, latest = now - report.dt * (1 - 1e-6), now + report.dt * 1e-6
        wants_frame = now >= stage.seconds or any(earliest < t <= latest for t in self._frame_times)
        temperature = self._schedule.temperature_at(now / stage.seconds)
        return Outcome(report, step.observation, step.dissipation_rate, temperature, wants_frame)

    @cached_property
    def _frame_times(self) -> list[float]:
        """Times into the stage at which fields are written, besides its end."""
        stage, every = self._stage, self._case.output.fields_every
        start = self._record.time_at_start
        if every is None:
            every, start = stage.seconds / FRAMES_PER_STAGE, 0.0
            if stage.time_step is not None:
                every = np.ceil(every / stage.time_step - 1e-9) * stage.time_step
        multiples = np.arange(np.floor(start / every) + 1, (start + stage.seconds) / every)
        return (multiples * every - start).tolist()


def _merged(times: list[float], duration: float) -> list[float]:
    """The times inside the stage, then its end, with none so near another as to force a sliver."""
    stops = [_EARLIEST * duration]
    for time in sorted(times):
        if stops[-1] * (1 + 1e-9) < time < duration * (1 - 1e-9):
            stops.append(time)
    return [*stops[1:], duration]
