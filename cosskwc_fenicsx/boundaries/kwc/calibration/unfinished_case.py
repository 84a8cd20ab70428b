"""Read a case that still lacks the values which a calibration is to find."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from cosskwc_fenicsx.case.case import Case, load_completed
from cosskwc_fenicsx.case.merging import merged

_STAND_INS: dict[str, dict[str, Any]] = {
    "kwc": {
        "boundary": {"f0": "1 MPa", "a": "1 um", "s": "1 um", "epsilon": "1 um"},
        "mobility": {"c_star": "1 um"},
        "dislocations": {"recovery_length": "1 um"},
    },
    # Such a case is then refused for its model, and not for a missing key.
    "vector": {
        "boundary": {"energy": "1 J/m^2", "width": "1 um"},
        "mobility": {"high_angle": "1 m^4/(J s)"},
    },
}


def load_unfinished_case(path: str | PathLike[str]) -> Case:
    """Its boundary parameters, cell size and stages may be missing. Raises InputError."""
    return load_completed(path, _completed)


def _completed(tables: dict[str, Any]) -> dict[str, Any]:
    boundary, mesh = _table(_table(tables, "material"), "boundary"), _table(tables, "mesh")
    model = "vector" if boundary.get("model") == "vector" else "kwc"
    stand_ins: dict[str, Any] = {"material": _STAND_INS[model], "stage": [{"type": "relax"}]}
    if not mesh.keys() & {"cells", "cell_size", "file"}:
        stand_ins["mesh"] = {"cell_size": "1 m"}
    return merged(stand_ins, tables)


def _table(tables: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    return table if isinstance(table := tables.get(key), Mapping) else {}
