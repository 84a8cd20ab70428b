"""How much of the deformed material has recrystallised, and the JMAK law that fits it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cosskwc_fenicsx.runtime.errors import InputError

_LEAST_DEFORMED = 1e-9
_DEFORMING = 0.01  # a smaller loss of clean material may be that of nuclei that shrank
_FITTED_POINTS = 50


@dataclass(frozen=True)
class Jmak:
    """The law X = 1 − exp(−(k (t − t₀))ⁿ) of Johnson, Mehl, Avrami and Kolmogorov.

    Attributes:
        exponent: The Avrami exponent n.
        rate: k, in 1/s.
        start: t₀, in s.
        largest_gap: From the fractions that were fitted.

    Example:
        >>> from cosskwc_fenicsx.analysis.kinetics import Jmak
        >>> law = Jmak(exponent=2.0, rate=0.1, start=0.0, largest_gap=0.0)
        >>> print(law.fractions([0, 10, 20]).round(2))
        [0.   0.63 0.98]
    """

    exponent: float
    rate: float
    start: float
    largest_gap: float

    def fractions(self, times: ArrayLike) -> np.ndarray:
        """The law's X.

        Args:
            times: In s, from the start of the stage.
        """
        elapsed = np.maximum(np.subtract(times, self.start), 0)
        return -np.expm1(-((self.rate * elapsed) ** self.exponent))


@dataclass(frozen=True, eq=False)
class Recrystallisation:
    """The recrystallised fraction of the deformed metal against time, in one stage.

    Attributes:
        stage: Its name.
        times: In s, from its start.
        fractions: From 0 to 1.
        first_fraction: That before the stage, and before its nuclei.

    Example:
        >>> import numpy as np
        >>> from cosskwc_fenicsx.analysis.kinetics import Recrystallisation
        >>> times = np.linspace(0, 20, 101)
        >>> curve = Recrystallisation("anneal", times, 1 - np.exp(-((times / 10) ** 3)), 0.0)
        >>> print(f"{curve.jmak().exponent:.1f}")
        3.0
    """

    stage: str
    times: np.ndarray
    fractions: np.ndarray
    first_fraction: float = 0.0

    def jmak(self, low: float = 0.1, high: float = 0.9, start: float = 0.0) -> Jmak:
        """Fit a line to ln(−ln(1 − X)) against ln(t − t₀), at evenly spaced times.

        Args:
            low: The least fraction that is fitted.
            high: The largest.
            start: t₀, in s. For nuclei of radius r that grow at v, give −r/v.

        Raises:
            InputError: If fewer than three steps lie between `low` and `high`.
        """
        if not 0 < low < high < 1:
            raise InputError(f"low and high must rise between 0 and 1, not {low} and {high}")
        used = (low <= self.fractions) & (self.fractions <= high) & (self.times > start)
        if used.sum() < 3 or np.ptp(self.fractions[used]) == 0:
            raise InputError(
                f'stage "{self.stage}" has too few steps with a fraction from {low:g} to {high:g} '
                f"to fit; it reaches {self.fractions.max():.3g}"
            )
        times, fractions = self.times[used], self.fractions[used]
        # Steps crowd where the solver needs them, which must not weigh in the fit.
        even = np.log(np.linspace(times[0], times[-1], _FITTED_POINTS) - start)
        avrami = np.interp(even, np.log(times - start), np.log(-np.log1p(-fractions)))
        exponent, offset = map(float, np.polyfit(even, avrami, 1))
        law = Jmak(exponent, float(np.exp(offset / exponent)), start, 0.0)
        return Jmak(
            exponent, law.rate, start, float(np.abs(law.fractions(times) - fractions).max())
        )


def recrystallisation(
    history: Mapping[str, np.ndarray], clean_at_start: float, stage: str | None
) -> Recrystallisation:
    if not len(history.get("recrystallised_fraction", ())):
        raise InputError("the history has no recrystallised fraction yet")
    clean, names, times = (history[n] for n in ("recrystallised_fraction", "stage", "time_s"))
    deformed = 1 - _least_clean(clean, names, min(clean_at_start, clean[0]))
    fractions = (clean - (1 - deformed)) / np.maximum(deformed, _LEAST_DEFORMED)
    if stage is None:
        gains = np.diff(fractions, prepend=0) * (np.diff(times, prepend=0) > 0)
        stage = str(max(reversed(dict.fromkeys(names)), key=lambda n: gains[names == n].sum()))
    rows = rows_of(history, stage)
    if deformed[rows[-1]] < _LEAST_DEFORMED:
        raise InputError(f'nothing has been deformed by the end of stage "{stage}"')
    fractions = fractions.clip(0, 1)
    start, first = (times[rows[0] - 1], fractions[rows[0] - 1]) if rows[0] else (0.0, 0.0)
    return Recrystallisation(stage, times[rows] - start, fractions[rows], float(first))


def _least_clean(clean: np.ndarray, names: np.ndarray, at_start: float) -> np.ndarray:
    """For each row, the least since the start of the last stage that deformed clean material."""
    parts, least, before = [], at_start, at_start
    for stage in np.split(clean, np.flatnonzero(names[1:] != names[:-1]) + 1):
        least = before if stage[-1] < before - _DEFORMING else least
        parts.append(np.minimum(np.minimum.accumulate(stage), least))
        least, before = parts[-1][-1], stage[-1]
    return np.concatenate(parts)


def rows_of(history: Mapping[str, np.ndarray], stage: str) -> np.ndarray:
    rows = np.flatnonzero(history["stage"] == stage)
    if not len(rows):
        names = ", ".join(f'"{name}"' for name in dict.fromkeys(history["stage"]))
        raise InputError(f'the history has no stage "{stage}"; it has {names}')
    return rows
