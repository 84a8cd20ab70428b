"""From a case and its measurements to a fit, and its folder."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from cosskwc_fenicsx.case.history_columns import refusal
from cosskwc_fenicsx.fitting.hot_model import HotModel, is_through_peaks
from cosskwc_fenicsx.fitting.reading.flow_tests import read_tests
from cosskwc_fenicsx.fitting.trial import fitted
from cosskwc_fenicsx.runtime.backend import one_thread_per_rank

# isort: split
import numpy as np
from mpi4py import MPI

from cosskwc_fenicsx.case import Case
from cosskwc_fenicsx.case.case import load_completed, with_tables
from cosskwc_fenicsx.case.choices.choice import at
from cosskwc_fenicsx.case.phase_tables import material_tables
from cosskwc_fenicsx.checks.report import check_case
from cosskwc_fenicsx.fitting.anneal_model import AnnealModel
from cosskwc_fenicsx.fitting.estimation import Model, estimate
from cosskwc_fenicsx.fitting.outcome import Fit
from cosskwc_fenicsx.fitting.reading.anneal_table import is_of_anneals
from cosskwc_fenicsx.fitting.reading.curve_columns import STRESS
from cosskwc_fenicsx.fitting.reading.measurement import Measurement, table_in
from cosskwc_fenicsx.fitting.slip_model import SlipModel
from cosskwc_fenicsx.formats.table.table import Table
from cosskwc_fenicsx.output import files
from cosskwc_fenicsx.plots.canvas import drawing
from cosskwc_fenicsx.runtime.errors import InputError, option, option_name
from cosskwc_fenicsx.runtime.parallel import failing_together, on_root
from cosskwc_fenicsx.runtime.progress import Progress
from cosskwc_fenicsx.simulation.preflight import load_domain

type Data = Measurement | str | PathLike[str] | Mapping[str, Any]

_TABLE, _PICTURE = "fit.toml", "fit.png"


def fit(
    case: Case | str | PathLike[str],
    data: Data | Sequence[Data],
    constants: Sequence[str] = (),
    output: str | PathLike[str] | None = None,
    *,
    own_grains: bool = False,
    phase: str | None = None,
    overwrite: bool = False,
    comm: MPI.Comm | None = None,
    quiet: bool = False,
) -> Fit:
    """Fit a case's constants to flow curves, or to anneals. Call it on every rank of `comm`.

    Args:
        case: A case, or the path of its file. The fit starts from its values.
        data: One `Measurement` or several. A bare file serves if its titles tell enough.
        constants: Keys of the slip law, the mobility or nucleation. Left out, the usual ones.
        output: A folder for the table and the picture. With none, nothing is written.
        own_grains: Whether the flow curves are those of the case's own grains, loaded along x,
            and not of a polycrystal without texture.
        phase: In a case of several, the one whose constants are fitted. Flow curves are then those
            of the whole sample, and anneals those of this phase.
        overwrite: Whether a fit that the folder holds may be replaced.
        comm: The ranks that make the full-field runs; all by default.
        quiet: Whether to print only warnings.

    Raises:
        InputError: If the case, the data or a constant cannot be used.
        RunError: If a run fails.
    """
    comm = comm or MPI.COMM_WORLD
    folder = None if output is None else Path(output)
    names = constants.split(",") if isinstance(constants, str) else list(constants)
    with one_thread_per_rank(), Progress(comm, quiet=quiet) as progress:
        with failing_together(comm):
            case = case if isinstance(case, Case) else load_completed(case, _completed)
            case, tables = _led_by(case, phase), _tables(data)
        own_grains |= bool(case.phase)
        is_anneal = _are_anneals([table for _, table in tables])
        load_domain(case, comm)
        case = case if is_anneal else _at_own_grain_size(case, comm)
        model: Model
        if is_anneal:
            model = AnnealModel(case, tables, names, comm, progress)
        elif is_through_peaks(case, tests := read_tests(case, tables, progress), names):
            model = HotModel(case, tests, names, comm, progress)
        else:
            model = SlipModel(case, tests, names, own_grains, comm, progress)
        if is_anneal or own_grains:
            first = case.updated(fitted(case, model.tables(model.starts)))
            for warning in on_root(comm, lambda: check_case(first, ranks=comm.size).warnings):
                progress.warn(warning)
        if folder is not None:
            on_root(comm, lambda: _claim(folder, overwrite))
        found = Fit(case, model, estimate(model, comm, progress))
        for warning in found.warnings:
            progress.warn(warning)
        progress.note(f"\n{found.to_toml()}")
        if folder is not None:
            on_root(comm, lambda: _write(found, folder))
    return found


def _led_by(case: Case, phase: str | None) -> Case:
    """The phase that comes first is the case's `material`, and so the one that is fitted."""
    names = [each.name for each in case.phases_in() if each.name and each.material.plasticity]
    if phase is None and len(names) < 2:
        return case
    if phase not in names:
        listed = f"the case's phases that slip are {', '.join(names)}" if names else "it has none"
        problem = (
            "say which phase to fit" if phase is None else f'there is no phase "{phase}" to fit'
        )
        raise refusal(case, option_name("phase"), f"{problem}; {listed}")
    written = case.written["phase"]
    return with_tables(case, {"phase": {phase: written[phase]} | written})


def _at_own_grain_size(case: Case, comm: MPI.Comm) -> Case:
    """The flow curves are taken to be those of grains as large as the case's."""
    slip, grains, leading = case.material.plasticity, case.domain.grains, case.phases_in().leading
    given = at(material_tables(case.written)[leading.key], "plasticity.reference_grain_size")
    if given or not (slip and slip.hall_petch_slope):
        return case
    is_own = (grains.phases == leading.number) & (grains.volumes() > 0)
    size = np.average(grains.sizes()[is_own] ** -0.5, weights=grains.volumes()[is_own]) ** -2
    case = case.updated(fitted(case, {"plasticity": {"reference_grain_size": f"{size:.3g} m"}}))
    load_domain(case, comm)
    return case


def _completed(tables: dict[str, Any]) -> dict[str, Any]:
    """For flow curves, a file needs only its [material]."""
    stand_ins: dict[str, Any] = {"kinematics": "spatial"} if set(tables) == {"material"} else {}
    if not tables.keys() & {"mesh", "microstructure"}:
        stand_ins["mesh"] = {"size": ["10 um"] * 2, "cells": [4, 4]}
        stand_ins["microstructure"] = {"type": "single_crystal"}
    return stand_ins | {"stage": [{"type": "relax"}]} | tables


def _tables(data: Data | Sequence[Data]) -> list[tuple[Measurement, Table]]:
    listed: Any = data if isinstance(data, list | tuple) else [data]
    given = [each if isinstance(each, Measurement) else Measurement(each) for each in listed]
    if all(each.hold_out for each in given):
        raise InputError("there are no data to fit; give at least one file that is not held out")
    return [(each, table_in(each, number)) for number, each in enumerate(given, 1)]


def _are_anneals(tables: Sequence[Table]) -> bool:
    kinds = {is_of_anneals(table) and not table.titled(STRESS): table for table in tables}
    if len(kinds) > 1:
        raise InputError(
            f"{kinds[True].name} is of an anneal, and {kinds[False].name} is taken for a flow "
            "curve; fit the slip law first, and then the anneal"
        )
    return True in kinds


def _claim(folder: Path, overwrite: bool) -> None:
    found = [name for name in (_TABLE, _PICTURE) if (folder / name).exists()]
    if found and not overwrite:
        raise InputError(
            f"{folder} already holds {' and '.join(found)}; choose another folder, or replace the "
            f"fit with {option('overwrite')}"
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be the output folder: {error.strerror}") from None


def _write(found: Fit, folder: Path) -> None:
    files.write_whole(folder / _TABLE, [found.to_toml().encode(errors="replace")])
    with drawing(), files.replacing(folder / _PICTURE) as draft:
        found.figure().savefig(draft, format="png", dpi=130)
