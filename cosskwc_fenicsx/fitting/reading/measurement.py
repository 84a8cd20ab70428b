"""A user's data, and what the file does not say about them."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from cosskwc_fenicsx.case.arguments import read
from cosskwc_fenicsx.case.section import suggestion
from cosskwc_fenicsx.formats.table.table import Table, read_table, table_of
from cosskwc_fenicsx.runtime.errors import InputError

_CHOICES = {
    "test": ("tension", "compression"),
    "measure": ("true", "engineering"),
    "strain_unit": ("%", "1"),
}


@dataclass(frozen=True, eq=False)
class Measurement:
    """A flow curve, or a table of anneals. Give only what its titles do not tell.

    Args:
        source: A file, or columns of numbers by their titles, as in a pandas DataFrame.
        temperature: Of the test or the anneal, as in `"298 K"`.
        rate: The true strain rate, as in `"1e-3 1/s"`.
        test: `"tension"` or `"compression"`.
        measure: `"true"` or `"engineering"`.
        stress_unit: Such as `"MPa"`.
        strain_unit: `"%"` or `"1"`.
        section: The specimen's first cross-section, as in `"20 mm^2"`, for a column of forces.
        gauge_length: Its first length or height, as in `"50 mm"`, for a column of extensions.
        columns: Those of the strain and the stress, by title or counted from 1.
        strains: The least and the largest true strain to fit.
        hold_out: Whether to predict these data, and leave them out of the fit.

    Example:
        >>> from cosskwc_fenicsx.fitting import Measurement
        >>> curve = Measurement("gleeble.d01", section="78.5 mm^2", gauge_length="15 mm")
        >>> curve.hold_out
        False
    """

    source: str | PathLike[str] | Mapping[str, Any]
    _: KW_ONLY
    temperature: str | float | None = None
    rate: str | float | None = None
    test: str | None = None
    measure: str | None = None
    stress_unit: str | None = None
    strain_unit: str | None = None
    section: str | float | None = None
    gauge_length: str | float | None = None
    columns: Sequence[int | str] | None = None
    strains: Sequence[float] | None = None
    hold_out: bool = False


def table_in(measurement: Measurement, number: int) -> Table:
    source = measurement.source
    if isinstance(source, str | PathLike):
        table = read_table(Path(source))
    else:
        table = table_of(source, f"measurement {number}")
    for key, choices in _CHOICES.items():
        if (value := getattr(measurement, key)) not in (None, *choices):
            raise InputError(
                f'{table.name}: {key} cannot be "{value}"; {suggestion(value, choices)}'
            )
    return table


def quantity_in(measurement: Measurement, table: Table, key: str, unit: str) -> float | None:
    text = getattr(measurement, key)
    return None if text is None else read(f"{table.name}: {key}", text, unit)
