"""Units that keep the numbers on a picture short."""

import math

import numpy as np
from numpy.typing import ArrayLike

_PREFIXES = {-4: "p", -3: "n", -2: "µ", -1: "m", 0: "", 1: "k", 2: "M", 3: "G"}
_PREFIX_RANGE = {"m": (-4, 0), "s": (-4, 0), "Pa": (0, 3), "J/m³": (0, 3)}
_NOISE = {"Pa": 100.0, "°": 1e-4, "rad": 1e-6, "m⁻²": 1e6, "": 1e-9}
_FLAT = 1e-4
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def readable(values: ArrayLike, unit: str) -> tuple[float, str]:
    """The size and name of a multiple of `unit` that suits these values."""
    largest = float(np.max(np.abs(np.nan_to_num(values)), initial=0))
    if largest == 0 or unit in ("°", "K"):
        return 1.0, unit
    power = math.floor(math.log10(largest) + 1e-6)
    if unit == "s" and largest >= 7200:
        return 3600.0, "h"
    if unit == "s" and largest >= 0.1:
        return 1.0, unit
    if unit in _PREFIX_RANGE:
        lowest, highest = _PREFIX_RANGE[unit]
        step = min(max(power // 3, lowest), highest)
        return 1000.0**step, _PREFIXES[step] + unit
    if -2 <= power <= 3:
        return 1.0, unit
    return 10.0**power, f"10{str(power).translate(_SUPERSCRIPTS)} {unit}".strip()


def axis_label(title: str, values: ArrayLike, unit: str) -> tuple[float, str]:
    """What to divide the values by, and a title that names the unit."""
    size, name = readable(values, unit)
    return size, f"{title} ({name})" if name else title


def moment(stage: str, time: float) -> str:
    size, unit = readable(time, "s")
    return f"{short_name(stage)}, t = {time / size:.4g} {unit}"


def short_name(stage: str) -> str:
    text = "".join(character if character.isprintable() else " " for character in stage)
    return text if len(text) <= 24 else f"{text[:23]}…"


def is_flat(values: np.ndarray, unit: str) -> bool:
    """Whether SI values differ by no more than the solver's noise, from row to row."""
    values = values[np.isfinite(values.reshape(len(values), -1)).all(axis=1)]
    if not len(values):
        return True
    return np.ptp(values, axis=0).max() <= max(_NOISE.get(unit, 0), _FLAT * np.abs(values).max())


def limits_for(low: float, high: float) -> tuple[float, float]:
    """Limits wide enough that rounding noise draws no pattern."""
    margin = max(_FLAT * max(abs(low), abs(high)) - (high - low), 0) / 2
    return (0.0, 1.0) if low == high == 0 else (low - margin, high + margin)
