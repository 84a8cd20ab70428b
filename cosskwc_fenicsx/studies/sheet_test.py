"""Test a run's sheet: tension at 0°, 45° and 90° to RD, and its yield locus."""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from cosskwc_fenicsx.runtime.backend import one_thread_per_rank

# isort: split
import numpy as np
from mpi4py import MPI

from cosskwc_fenicsx.analysis.analysed_store import AnalysedStore
from cosskwc_fenicsx.analysis.stress_strain import PROOF_STRAIN
from cosskwc_fenicsx.case.stages.stage import USUAL_RATE
from cosskwc_fenicsx.checkpoint.starting import last_state_in
from cosskwc_fenicsx.output.files import CHECKPOINTS, PLOTS, RUN_RECORD, SHEET_TABLES
from cosskwc_fenicsx.output.table import write_table
from cosskwc_fenicsx.plots.canvas import drawing, save
from cosskwc_fenicsx.plots.choices import DPI
from cosskwc_fenicsx.postprocessing.report import write_report
from cosskwc_fenicsx.runtime.errors import InputError, option_name
from cosskwc_fenicsx.runtime.parallel import on_root
from cosskwc_fenicsx.runtime.progress import Progress
from cosskwc_fenicsx.studies import curves
from cosskwc_fenicsx.studies.curves import R_STRAINS, TensileTest
from cosskwc_fenicsx.studies.figures import draw_sheet_test
from cosskwc_fenicsx.studies.specimen import Specimen

GRAINS = 250
_ANGLES_DEG, _RAYS = (0, 45, 90), 12
_LONGEST, _LONGEST_RAY = 1.5, 0.2  # an elongation, and a strain
_PAST_PEAK = 0.997  # of the highest load


@dataclass(frozen=True, eq=False)
class SheetTest:
    """A sheet's tensile tests and yield locus, as `sheet_test` finds them.

    Attributes:
        tests: The tensile tests at 0°, 45° and 90° to RD.
        locus: Stresses along RD and TD in Pa, as rows in order around the yield locus. Each has
            the plastic work of Rp0.2 along RD.

    Example:
        >>> from cosskwc_fenicsx.studies import sheet_test
        >>> sheet = sheet_test("rolled", grains=30, quiet=True)
        >>> [round(test.angle_deg) for test in sheet.tests]
        [0, 45, 90]
    """

    tests: tuple[TensileTest, ...]
    locus: np.ndarray

    @property
    def mean_r(self) -> float:
        """The normal anisotropy, (r₀ + 2 r₄₅ + r₉₀)/4."""
        return float(np.dot([each.r for each in self.tests], (1, 2, 1)) / 4)

    @property
    def delta_r(self) -> float:
        """The planar anisotropy, (r₀ - 2 r₄₅ + r₉₀)/2."""
        return float(np.dot([each.r for each in self.tests], (1, -2, 1)) / 2)


def sheet_test(
    run: str | PathLike[str],
    *,
    grains: int = GRAINS,
    comm: MPI.Comm | None = None,
    quiet: bool = False,
) -> SheetTest:
    """Test a run's sheet, and write the tables and the picture into the run's folder.

    Call it on every rank of `comm`.

    Args:
        run: The folder of a run at finite strain, or one of its checkpoints.
        grains: About how many the specimen has. More lessen the scatter, and take longer.
        comm: The ranks that solve the tests; all by default.
        quiet: Whether to print only warnings.

    Raises:
        InputError: If the run cannot be tested.
        RunError: If a test fails.
    """
    comm, source = comm or MPI.COMM_WORLD, Path(run)
    if not 16 <= grains <= 20_000:
        raise InputError(f"{option_name('grains')} must be from 16 to 20,000, not {grains}")
    with one_thread_per_rank(), Progress(comm, quiet=quiet) as progress:
        saved = last_state_in(source, comm, progress.warn)
        specimen = Specimen(saved, grains)
        progress.note(f"A specimen of {specimen.count} grains, with the state in {saved.folder}")
        paths, tests = [], []
        for degrees in _ANGLES_DEG:
            paths.append(_pulled(specimen, np.radians(degrees)))
            tests.append(test := curves.measured(paths[-1], degrees))
            progress.note(_line(test))
            if test.stresses[-1] == test.stresses.max():
                progress.warn(f"at {degrees}° the load still rose at the test's end")
        found = SheetTest(tuple(tests), _locus(specimen, paths))
        progress.note(f"The mean r is {found.mean_r:.2f}, and Δr is {found.delta_r:.2f}")
        suffix = f"_{source.resolve().name}" * (saved.folder == source)
        written = on_root(comm, lambda: _write(found, saved.folder.resolve(), suffix))
        progress.note("\n".join(map(str, written)))
    return found


def _pulled(specimen: Specimen, angle: float) -> curves.Path:
    def has_necked(path: curves.Path) -> bool:
        loads = path.nominal_stresses
        return path.strains[-1, 0, 0] > R_STRAINS[1] and loads[-1] < _PAST_PEAK * loads.max()

    return _followed(specimen, {"tension": {"by": _LONGEST, "angle": angle}}, has_necked, angle)


def _locus(specimen: Specimen, pulled: list[curves.Path]) -> np.ndarray:
    """With the strain rates that would spread the stresses evenly, in von Mises's metal."""
    work = np.interp(PROOF_STRAIN, pulled[0].offsets, pulled[0].plastic_work)
    planar = [(pulled[0], [0, 1]), (pulled[-1], [1, 0])]
    for turn in 2 * np.pi * (np.arange(_RAYS) + 0.5) / _RAYS:
        rates = np.array([[2, -1], [-1, 2]]) @ [np.cos(turn), np.sin(turn)]
        rates *= USUAL_RATE / np.sqrt((rates @ rates + rates.prod()) * 4 / 3)
        load = {
            "strain_rate": dict(zip(("11", "22"), rates.tolist(), strict=True)),
            "mean_stress": dict.fromkeys(("33", "12", "13", "23"), 0.0),
            "duration": _LONGEST_RAY / USUAL_RATE,
        }
        planar.append((_followed(specimen, load, lambda p: p.plastic_work[-1] > work), [0, 1]))
    points = np.array(
        [
            [
                np.interp(work, np.maximum.accumulate(p.plastic_work), p.stresses[:, k, k])
                for k in ks
            ]
            for p, ks in planar
        ]
    )
    return points[np.argsort(np.arctan2(points[:, 1], points[:, 0]))]


def _followed(
    specimen: Specimen,
    load: Mapping[str, Any],
    has_ended: Callable[[curves.Path], bool],
    angle: float = 0.0,
) -> curves.Path:
    seen = []
    with closing(specimen.rows(load)) as rows:
        for row in rows:
            seen.append(row)
            if has_ended(path := curves.Path.of(seen, angle)):
                break
    return path


def _line(test: TensileTest) -> str:
    return (
        f"{test.angle_deg:2g}°: Rp0.2 {test.yield_stress / 1e6:.0f} MPa, tensile strength "
        f"{test.tensile_strength / 1e6:.0f} MPa, uniform elongation "
        f"{100 * test.uniform_elongation:.1f} %, r {test.r:.2f}"
    )


def _write(found: SheetTest, checkpoint: Path, suffix: str) -> list[Path]:
    """Into the run's folder, or beside a checkpoint that has been copied out of it."""
    is_in_run = checkpoint.parent.name == CHECKPOINTS
    folder = checkpoint.parents[1] if is_in_run else checkpoint.parent
    measures = [
        {
            "angle_deg": test.angle_deg,
            "yield_stress_Pa": test.yield_stress,
            "tensile_strength_Pa": test.tensile_strength,
            "uniform_elongation": test.uniform_elongation,
            "r": test.r,
            "mean_r": found.mean_r,
            "delta_r": found.delta_r,
        }
        for test in found.tests
    ]
    points = [
        {"angle_deg": test.angle_deg, "engineering_strain": strain, "nominal_stress_Pa": stress}
        for test in found.tests
        for strain, stress in zip(test.strains, test.stresses, strict=True)
    ]
    locus = [{"stress_RD_Pa": along, "stress_TD_Pa": across} for along, across in found.locus]
    tables = zip(SHEET_TABLES, (measures, points, locus), strict=True)
    written = [write_table(folder / f"{name}{suffix}.csv", rows) for name, rows in tables]
    with drawing():
        figure = draw_sheet_test(found.tests, found.locus)
        written.append(save(figure, folder / PLOTS / f"{SHEET_TABLES[0]}{suffix}.png", DPI))
    if not suffix and (folder / RUN_RECORD).exists():
        written.append(write_report(AnalysedStore(folder)))
    return written
