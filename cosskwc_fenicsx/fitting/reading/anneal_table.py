"""Recrystallised fractions, grain sizes and hardnesses, against the conditions of an anneal."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosskwc_fenicsx.fitting.estimation import Series
from cosskwc_fenicsx.fitting.heat import Heat
from cosskwc_fenicsx.fitting.reading.flow_curve import SECONDS, ZERO_KELVIN
from cosskwc_fenicsx.fitting.reading.measurement import Measurement, quantity_in
from cosskwc_fenicsx.formats.table.table import Table
from cosskwc_fenicsx.runtime.errors import InputError

_RATE = r"heating ?rate|ramp ?rate|heizrate|(K|C) ?(/|per) ?(s|min|h)"
_TIME = r"time|duration|zeit|dauer|(?-i:^t(?![a-zA-Z]))"
_SIZE = r"size|diameter|korngr|^d(?![a-z])"
_TEMPERATURE = r"temp|(?-i:^T(?![a-zA-Z]))"
_HARDNESS = r"hardness|härte|(?<![a-z])h[vb](?![a-z])"
_REDUCTION = r"reduction|cold.?(work|roll)|walzgrad"
_FRACTION = r"fraction|recrystalli[sz]|rekristalli|(?<![a-z])(rx|rex|x|xv)(?![a-z])"
_EARLIER = r"initial|starting|prior|original|as.?(rolled|received)|before|deformed|ausgangs"
_RECRYSTALLISED = r"recrystalli[sz]|rekristalli|(?<![a-z])(rx|rex)(?![a-z])|deformed"
_PLAIN_WORDS = r"fraction|volume|vol|area|of|the|in|per ?cent|pct|transformed|xv?|\W|_|\d"
# What a title has, and what it must not have: "recrystallisation time" is no fraction.
_TITLES = {
    "time": (_TIME, _RATE),
    "temperature": (_TEMPERATURE, f"{_RATE}|{_TIME}"),
    "heating rate": (_RATE, "$^"),
    "reduction": (_REDUCTION, _HARDNESS),
    "fraction": (_FRACTION, "|".join((_TIME, _TEMPERATURE, _SIZE, _HARDNESS, _REDUCTION))),
    "size": (_SIZE, rf"{_EARLIER}|sub.?grain|cell|particle|step|sample|specimen|area|m\^?2"),
    "hardness": (_HARDNESS, _EARLIER),
}
_NO_VALUE = r"err|std|dev|uncert|±|\+/?-"
_DEFORMED = r"(un|non|not)[- ]?recr|deformed"
_METRES = {"nm": 1e-9, "um|microns?": 1e-6, "mm": 1e-3, "m": 1.0}
_EXAMPLE = '"time (s), temperature (K), recrystallised fraction (%), grain size (um)"'
_ON_THE_RAMP = 2.0  # K


class Anneal(NamedTuple):
    """`reduction` is None where it is the case's own."""

    heat: Heat
    reduction: float | None


def is_of_anneals(table: Table) -> bool:
    return bool(table.titled(f"{_FRACTION}|{_SIZE}|{_HARDNESS}", "strain"))


def read_anneals(
    given: Measurement, table: Table, usual: Heat | None
) -> Iterator[tuple[Series, Anneal]]:
    """Each quantity under each condition, against the time since heating began.

    `usual` is the case's, which serves where the table says nothing else.
    """
    columns = {kind: _column(table, kind) for kind in _TITLES}
    heats, times = _heating(given, table, columns, usual)
    reductions: list[float | None] = [None] * len(times)
    if (column := columns["reduction"]) is not None:
        shares = _shares(table, column)
        _refuse(table, ~((shares > 0) & (shares < 1)), "a reduction lies between 0 and 100 %")
        reductions = shares.tolist()
    measured = _measured(table, columns)
    if not any((np.isfinite(values) & (times > 0)).any() for values in measured.values()):
        raise InputError(f"{table.name}: no row has a measurement after the anneal's start")
    anneals, order = list(map(Anneal, heats, reductions)), np.argsort(times, kind="stable")
    for quantity, values in measured.items():
        is_used = np.isfinite(values) & ((times > 0) | (quantity == "hardness"))
        scales = np.ones(len(values)) if quantity == "fraction" else values
        for anneal in sorted(set(anneals), key=lambda a: (a.reduction or 0, a.heat.kelvins[::-1])):
            if rows := [row for row in order if is_used[row] and anneals[row] == anneal]:
                name = f"{Path(table.name).name} ({quantity}, {_described(anneal)})"
                points = times[rows], values[rows], scales[rows]
                yield Series(name, quantity, *points, given.hold_out), anneal


def _heating(
    given: Measurement, table: Table, columns: dict[str, int | None], usual: Heat | None
) -> tuple[list[Heat], np.ndarray]:
    """Each row's, and its time since that began."""
    count = len(table.places)
    rates = np.full(count, (usual.rate if usual else None) or 0.0)
    if (column := columns["heating rate"]) is not None:
        rates = table.numbers(column) / table.required_unit(column, SECONDS, "K/s, K/min or K/h")
        _refuse(table, ~(rates > 0), "the heating rate is missing, or not above zero")
    if (column := columns["time"]) is not None:
        times = table.numbers(column) * table.required_unit(column, SECONDS, "s, min or h")
        _refuse(table, ~(times >= 0), "the time is missing or negative")
    elif rates.all() and columns["temperature"] is not None:
        times = np.zeros(count)
    else:
        raise InputError(f"{table.name}: no column is the time; title them as in {_EXAMPLE}")

    if (column := columns["temperature"]) is not None:
        kelvins = table.numbers(column) + table.required_unit(column, ZERO_KELVIN, "K or °C")
        _refuse(table, ~(kelvins > 0), "the temperature is missing, or not above 0 K")
    elif kelvin := quantity_in(given, table, "temperature", "K"):
        kelvins = np.full(count, kelvin)
    elif usual is None:
        raise InputError(f"{table.name}: no column is the temperature; title them as in {_EXAMPLE}")
    elif columns["heating rate"] is None:
        return [usual] * count, times
    else:
        kelvins = np.full(count, usual.kelvins[-1])
    is_usual = usual and columns["heating rate"] is None and np.ptp(kelvins) > 0
    if usual and is_usual and np.abs(usual.at(times) - kelvins).max() < _ON_THE_RAMP:
        return [usual] * count, times
    heats = list(map(Heat.reaching, kelvins.tolist(), rates.tolist()))
    ends = np.array([heat.times[-1] for heat in heats]) + times
    if not times.any():  # specimens that were quenched from one ramp
        heats = [Heat.reaching(float(kelvins.max()), rate) for rate in rates.tolist()]
    return heats, ends


def _measured(table: Table, columns: dict[str, int | None]) -> dict[str, np.ndarray]:
    measured = {}
    if (column := columns["fraction"]) is not None:
        shares = _shares(table, column)
        _refuse(table, np.abs(shares - 0.5) > 0.6, "a fraction lies between 0 and 1, or 100 %")
        measured["fraction"] = 1 - shares if column in table.titled(_DEFORMED) else shares
    if (column := columns["size"]) is not None:
        measured["size"] = table.numbers(column) * table.required_unit(
            column, _METRES, "nm, um or mm"
        )
        _refuse(table, measured["size"] < 0, "the grain size is negative")
        _refuse(table, measured["size"] > 0.1, "the grain size is over 10 cm; check its unit")
        measured["size"][measured["size"] == 0] = np.nan  # there are no new grains yet
    if (column := columns["hardness"]) is not None:
        measured["hardness"] = table.numbers(column)
        _refuse(table, measured["hardness"] <= 0, "the hardness is not above zero")
    return measured


def _shares(table: Table, column: int) -> np.ndarray:
    values = table.numbers(column)
    return values / (
        100 if table.unit(column, {"%|per ?cent|pct": True}) or np.any(values > 2) else 1
    )


def _described(anneal: Anneal) -> str:
    heat, reduction = anneal
    text = f"{heat.kelvins[-1]:.4g} K"
    if len(heat.times) > 1:
        text = f"{heat.rate:.3g} K/s to {text}" if heat.rate else "the case's temperatures"
    return text + (f", after {100 * reduction:g} %" if reduction else "")


def _column(table: Table, kind: str) -> int | None:
    wanted, unwanted = _TITLES[kind]
    found = table.titled(wanted, f"{_NO_VALUE}|{unwanted}")
    if kind == "fraction":  # and not one of twins, say, or of the cube
        named = table.titled(_RECRYSTALLISED)
        found = [
            n for n in found if n in named or not re.sub(_PLAIN_WORDS, "", table.titles[n].lower())
        ]
    if len(found) > 1:
        cause = f"columns {table.described(found)} could each be the {kind}; keep one of them"
        raise InputError(f"{table.name}: {cause}")
    return found[0] if found else None


def _refuse(table: Table, are_wrong: np.ndarray, cause: str) -> None:
    if are_wrong.any():
        raise InputError(f"{table.name}, {table.places[are_wrong.argmax()]}: {cause}")
