"""Flow curves with the conditions of their tests."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosskwc_fenicsx.case import Case
from cosskwc_fenicsx.case.history_columns import refusal
from cosskwc_fenicsx.case.material.metal import WARM
from cosskwc_fenicsx.fitting.estimation import Series
from cosskwc_fenicsx.fitting.reading.flow_curve import ZERO_KELVIN, read_flow_curve
from cosskwc_fenicsx.fitting.reading.measurement import Measurement, quantity_in
from cosskwc_fenicsx.formats.table.table import Table
from cosskwc_fenicsx.runtime.errors import InputError, option
from cosskwc_fenicsx.runtime.progress import Progress

_YOUNG_OVER_SHEAR = 2.6
_LEAST_SCALE = 0.3  # of the peak stress; relative misfits would let the first points decide


class FlowTest(NamedTuple):
    strain: float
    rate: float  # negative in compression
    temperature: float | None


def read_tests(
    case: Case, data: Sequence[tuple[Measurement, Table]], progress: Progress
) -> dict[Series, FlowTest]:
    """What neither the user nor the file gives is that of the case's first deformation."""
    if (slip := case.material.plasticity) is None:
        cause = "missing; give the law to fit, or plasticity = {} for the preset's"
        raise refusal(case, "material.plasticity", cause)
    modulus, tests = _YOUNG_OVER_SHEAR * case.material.dislocations.shear_modulus, {}
    stage = next((each for each in case.stage if each.gradient_rate is not None), None)
    index = case.stage.index(stage) if stage else 0
    usual = next(iter(case.stage[index].temperatures), case.hottest_in(index))
    usual = usual if stage or (usual or 0) <= WARM else None  # an anneal's is not the test's
    for given, table in data:
        curve = read_flow_curve(given, table, modulus)
        rate, notes = curve.rate, list(curve.notes)
        if rate is None:
            if stage is None or stage.gradient_rate is None or not stage.gradient_rate.any():
                cause = f"the strain rate is missing; give it as in {option('rate', '1e-3 1/s')}"
                raise InputError(f"{table.name}: {cause}")
            rate = float(np.linalg.norm(stage.gradient_rate, 2))
            notes.append(f'at the rate of stage "{stage.name}"')
        temperature = quantity_in(given, table, "temperature", "K")
        if temperature is None and (slip.uses_temperature or (usual or 0) > WARM):
            temperature = _tabulated_temperature(table, curve.rows)
        if temperature is None and usual:
            temperature = usual
            notes.append(f'at the temperature of stage "{case.stage[index].name}"')
        temperature = temperature or slip.slip_law.default_temperature
        if temperature is None and slip.uses_temperature:
            cause = f"the law needs its temperature, as in {option('temperature', '298 K')}"
            raise InputError(f"{table.name}: {cause}")
        conditions = f"{rate:.3g} 1/s" + (f", {temperature:.4g} K" if temperature else "")
        progress.note(
            f"{table.name}: {'tension' if curve.is_tension else 'compression'} at {conditions}, "
            f"from a true strain of {curve.strains[0]:.3g} to {curve.strains[-1]:.3g} "
            f"({'; '.join(notes)})"
        )
        scale = np.maximum(curve.stresses, _LEAST_SCALE * curve.stresses.max())
        name = f"{Path(table.name).name} ({conditions})"
        series = Series(
            name, "stress", curve.strains, curve.stresses, scale, given.hold_out, curve.whole
        )
        sense = 1 if curve.is_tension else -1
        tests[series] = FlowTest(float(curve.strains.max()), sense * rate, temperature)
    return tests


def _tabulated_temperature(table: Table, rows: np.ndarray) -> float | None:
    """During the test. A thermocouple's column comes before the programmed one."""
    columns = table.titled(r"temp(?!s)|^TC ?\d", "rate|room|ambient")
    columns.sort(key=table.titled(r"^ptemp|program|set.?point|command|soll").__contains__)
    for column in columns:
        if (zero := table.unit(column, ZERO_KELVIN)) is not None:
            return round(float(np.nanmedian(table.numbers(column)[rows])) + zero, 2)
    if columns:
        raise InputError(
            f"{table.name}: column {table.described(columns[:1])} has no unit; add K or °C to its "
            f"title, or give it as in {option('temperature', '678 K')}"
        )
    return None
