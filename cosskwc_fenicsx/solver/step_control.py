"""Choose the length of each step, from the error of the last and from Newton's failures."""

import math
from dataclasses import dataclass
from typing import Protocol

# Steps come from a ladder, so that rounding, which differs with the ranks, does not change them.
_RUNGS_PER_OCTAVE = 4
_SAFETY = 0.85
_CUT_AFTER_FAILURE = 0.35
# After a failure, steps stay below this part of the failed one; the limit then lifts slowly.
_CEILING, _CEILING_GROWTH = 0.7, 1.1


class Clock(Protocol):
    time_in_stage: float
    next_step: float
    past_steps: list[float]
    step_ceiling: float | None


@dataclass(frozen=True)
class StepControl:
    """Steps end on each of `stops`, the last of which ends the stage."""

    clock: Clock
    stops: list[float]
    longest: float
    shortest: float
    fixed: float | None = None
    growth: float = 2.0
    # Slip has jumps whose error does not fall with the step. A boundary's error does, so it must
    # be free to shorten any step: its speed is otherwise up to 7 % off.
    has_jumps: bool = False

    def next_end(self) -> float:
        """When the next attempt ends."""
        now = self.clock.time_in_stage
        stop = next(time for time in self.stops if time > now)
        dt = min(self.clock.next_step, self.longest)
        if stop - now <= dt * (1 + 1e-6):
            return stop
        if stop - now < 2 * dt and self.fixed is None:
            return (now + stop) / 2
        return now + dt

    def fixed_step(self) -> float:
        """How long the next step is if nothing cuts it; 0 under error control."""
        now = self.clock.time_in_stage
        to_stop = next(time for time in self.stops if time > now) - now
        return min(self.fixed or 0.0, self.longest, to_stop)

    def accept(self, end: float, error: float, order: int) -> None:
        clock = self.clock
        dt = end - clock.time_in_stage
        # A stage's first step may hold a jump, which says nothing about the steps to come.
        clock.past_steps = [dt, *clock.past_steps[:1]] if clock.time_in_stage > 0 else []
        clock.time_in_stage = end
        wanted = self.fixed or self._rounded(dt * min(self.growth, _factor(error, order)))
        # The second of two halves before a stop is not halved again, as its own would then be.
        if self.has_jumps and any(abs(stop - end - dt) <= 1e-6 * dt for stop in self.stops):
            wanted = max(wanted, dt)
        if clock.step_ceiling is not None:
            wanted = min(wanted, on_ladder(clock.step_ceiling))
            lifted = clock.step_ceiling * _CEILING_GROWTH
            clock.step_ceiling = lifted if lifted < self.longest else None
        clock.next_step = wanted

    def reject(self, dt: float, error: float, order: int) -> None:
        self.clock.next_step = on_ladder(dt * max(0.2, _factor(error, order)))

    def shorten(self, longest: float) -> None:
        """Make the next attempt shorter than this."""
        self.clock.next_step = on_ladder(_SAFETY * longest)

    def back_off(self, dt: float) -> None:
        self.clock.step_ceiling = _CEILING * dt
        self.clock.next_step = on_ladder(_CUT_AFTER_FAILURE * dt)

    def _rounded(self, dt: float) -> float:
        """The longest step is a rung too, or steps just short of it would miss every stop."""
        is_longest = dt * (1 + 1e-6) >= self.longest
        return max(on_ladder(dt), self.longest if is_longest else 0)

    @property
    def has_collapsed(self) -> bool:
        return self.clock.next_step < self.shortest


def _factor(error: float, order: int) -> float:
    return _SAFETY * max(error, 1e-10) ** (-1 / (order + 1))


def on_ladder(dt: float) -> float:
    return 2 ** (math.floor(math.log2(dt) * _RUNGS_PER_OCTAVE + 1e-6) / _RUNGS_PER_OCTAVE)
