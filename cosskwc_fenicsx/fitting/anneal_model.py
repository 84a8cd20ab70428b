"""Fractions, grain sizes and hardnesses from the constants of mobility, nucleation and recovery."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from cosskwc_fenicsx.boundaries.resolution import has_boundary_grid
from cosskwc_fenicsx.case import Case
from cosskwc_fenicsx.case.choices.choice import at
from cosskwc_fenicsx.case.history_columns import refusal
from cosskwc_fenicsx.case.material.materials import VectorMaterial
from cosskwc_fenicsx.case.merging import merged
from cosskwc_fenicsx.fitting.anneal_runs import Coarsening, Course, Recrystallising, Values
from cosskwc_fenicsx.fitting.constants import Constant, chosen
from cosskwc_fenicsx.fitting.estimation import Model, Series
from cosskwc_fenicsx.fitting.heat import Heat
from cosskwc_fenicsx.fitting.kinetics import RECOVERY_KEYS, Kinetics
from cosskwc_fenicsx.fitting.reading.anneal_table import read_anneals
from cosskwc_fenicsx.fitting.reading.measurement import Measurement
from cosskwc_fenicsx.fitting.trial import fitted
from cosskwc_fenicsx.formats.table.table import Table
from cosskwc_fenicsx.runtime.progress import Progress

_FEW_GRAINS = 25
_FEWEST_FOR_RECOVERY = 8  # hardnesses
_SOFT = "annealed_hardness"


class AnnealModel(Model):
    usual_scatter, tolerance, step = 0.03, 0.03, 0.03
    precision = 1e-4

    def __init__(
        self,
        case: Case,
        data: Sequence[tuple[Measurement, Table]],
        names: Sequence[str],
        comm: MPI.Comm,
        progress: Progress,
    ) -> None:
        held = _anneal_of(case)
        self._case, self._index, self._progress = case, held[0], progress
        stage, usual = case.stage[self._index], Heat.of_stages(case, held)
        self._anneals = dict(pair for each in data for pair in read_anneals(*each, usual))
        self.series = list(self._anneals)
        for series in self.series:
            progress.note(f"{series.name}: {len(series.x)} point(s), up to {series.x[-1]:.4g} s")
            if series.quantity != "size" and not stage.adds_grains:
                cause = 'missing, so nothing recrystallises; give nucleation = "spontaneous"'
                raise refusal(case, f"stage[{self._index + 1}].nucleation", cause)
        kelvins = [max(self._anneals[series].heat.kelvins) for series in self.fitted]
        typical, material = round(1 / np.mean(np.reciprocal(kelvins))), case.material_in(held[0])
        assert isinstance(material, VectorMaterial)
        self._kinetics = Kinetics(material, typical)
        offered = self._kinetics.offered(stage.nucleates_spontaneously, stage.adds_grains)
        names = names or self._usual_names(offered)
        self.constants = [*chosen(names, offered, f'stage "{stage.name}"'), *self._hardnesses()]
        kind = Recrystallising if stage.adds_grains else Coarsening
        self._courses: dict[float | None, Course] = {
            each: kind(self._reduced_by(each), self._index, typical, comm)
            for each in dict.fromkeys(anneal.reduction for anneal in self._anneals.values())
        }

    def prepare(self) -> None:
        for course in self._courses.values():
            if isinstance(course, Recrystallising):
                self._run(course, 0.0, self._values(self.starts))

    def first_values(self) -> np.ndarray:
        """A mobility may be wrong by many powers of ten, where the misfit has no slope."""
        scans = {
            "high_angle": np.logspace(-12, 12, 73),
            "activation_energy": [0.4, 0.7, 1, 1.5, 2.5],
        }
        trials = itertools.product(
            *(c.start * np.array(scans.get(c.key, [1])) for c in self.constants)
        )
        start = self.starts

        def cost(values: np.ndarray) -> float:
            misfits = [(self._at(values, s, s.x, True) - s.measured) / s.scale for s in self.fitted]
            distance = np.abs(np.log(values / start)).sum()  # which only breaks ties
            return float(
                np.nan_to_num(sum(each @ each for each in misfits), nan=1e9) + 1e-6 * distance
            )

        return min(map(np.array, trials), key=cost)

    def predict(self, values: np.ndarray, series: Series, x: np.ndarray) -> np.ndarray:
        return self._at(values, series, x, False)

    def correct(self, values: np.ndarray, series: Sequence[Series]) -> None:
        found = self._values(values)
        for course in dict.fromkeys(map(self._course_of, series)):
            sized = [s for s in series if s.quantity == "size" and self._course_of(s) is course]
            paths = [
                (s.x[-1], course.path(self._anneals[s].heat, s.x, found.material)) for s in sized
            ]
            clock = max((float(np.interp(end, *path[:2])) for end, path in paths), default=0.0)
            if not course.is_known(clock, found):
                self._run(course, clock, found)

    def biases(self, values: np.ndarray, series: Series) -> np.ndarray:
        (pace, size), here = self._course_of(series).scatter, self.predict(values, series, series.x)
        keys = np.array([constant.key for constant in self.constants])
        if "high_angle" in keys:
            later = self.predict(values * np.exp(pace * (keys == "high_angle")), series, series.x)
        else:
            later = self.predict(values, series, series.x * np.exp(pace))
        return np.array([later - here, size * here * (series.quantity == "size")])

    def tables(self, values: np.ndarray) -> dict[str, dict[str, Any]]:
        return self._kinetics.tables(self.constants, values)

    def warnings(self, values: np.ndarray) -> list[str]:
        case, warnings = self._case.updated(fitted(self._case, self.tables(values))), []
        for index, stage in enumerate(case.stage[: self._index]):
            if stage.duration and has_boundary_grid(case, index):
                warnings.append(
                    f'the fit held the boundaries still in stage "{stage.name}", but with these '
                    "constants they may move there; check its temperature"
                )
        if (count := min(course.count for course in self._courses.values())) < _FEW_GRAINS:
            warnings.append(
                f"the fit rests on a run that ends with {count} grains; use a larger sample"
            )
        return warnings

    def _at(self, values: np.ndarray, series: Series, x: np.ndarray, rough: bool) -> np.ndarray:
        heat, reduction = self._anneals[series]
        found = self._course_of(series).at(series.quantity, heat, x, self._values(values), rough)
        if series.quantity != "hardness":
            return found
        named = {
            constant.key: value for constant, value in zip(self.constants, values, strict=True)
        }
        return named[_SOFT] + (named[_worked_key(reduction)] - named[_SOFT]) * found

    def _usual_names(self, offered: dict[str, list[Constant]]) -> list[str]:
        quantities = {series.quantity for series in self.fitted}
        heats, reductions = map(set, zip(*map(self._anneals.get, self.fitted), strict=True))
        hardnesses = sum(len(s.x) for s in self.fitted if s.quantity == "hardness")
        wanted = {
            "high_angle": True,
            "activation_energy": len(heats) > 1,
            "efficiency": "size" in quantities and len(quantities) > 1,
            "subgrain_size": len(reductions) > 1,
            "recovery_coefficient": hardnesses >= _FEWEST_FOR_RECOVERY,
        }
        return [name for name, is_wanted in wanted.items() if is_wanted and name in offered]

    def _hardnesses(self) -> list[Constant]:
        """Those of the annealed metal, and of the worked metal at each reduction."""
        worked: dict[str, float] = {}
        for series in (hard := [each for each in self.series if each.quantity == "hardness"]):
            key = _worked_key(self._anneals[series].reduction)
            worked[key] = max(worked.get(key, 0), float(series.measured.max()))
        ends = {_SOFT: float(min(series.measured.min() for series in hard))} if hard else {}
        return [Constant("", key, value) for key, value in (ends | worked).items()]

    def _reduced_by(self, reduction: float | None) -> Case:
        case = self._case
        if reduction is None:
            return case
        found = [
            (stage.name, key)
            for stage in case.stage[: self._index]
            for key in stage.deformations.keys() & {"roll", "compression"}
        ]
        if len(found) != 1:
            cause = "data with reductions need one roll or compression before the anneal, and not "
            raise refusal(case, "stage", cause + str(len(found)))
        name, key = found[0]
        written = case.written["stage"][[stage.name for stage in case.stage].index(name)][key]
        load = merged(written, {"by": reduction}) if isinstance(written, dict) else reduction
        return case.updated({"stage": {name: {key: load}}})

    def _course_of(self, series: Series) -> Course:
        return self._courses[self._anneals[series].reduction]

    def _values(self, values: np.ndarray) -> Values:
        return Values(self._kinetics.material(self.constants, values), self.tables(values))

    def _run(self, course: Course, clock: float, values: Values) -> None:
        self._progress.note("  a full-field run of the case")
        course.run(clock, values)


def _worked_key(reduction: float | None) -> str:
    return "worked_hardness" + (f" after {100 * reduction:g} %" if reduction else "")


def _anneal_of(case: Case) -> list[int]:
    """The stages that the data belong to. Raises InputError if a fit cannot follow them."""
    if not isinstance(case.material, VectorMaterial):
        raise refusal(case, "material.boundary.model", 'a fit of the anneal needs "vector"')
    held = [n for n, stage in enumerate(case.stage) if stage.duration and not stage.is_mechanical]
    if not held:
        raise refusal(case, "stage", 'none is an anneal; give that one displacement = "fixed"')
    index = next((n for n in held if case.stage[n].adds_grains), held[-1])
    stage, place = case.stage[index], f"stage[{index + 1}]"
    if stage.nucleation_table and stage.nucleation_table.rate:
        cause = 'a fit cannot scale this with the mobility; give a count, or "spontaneous"'
        raise refusal(case, f"{place}.nucleation.rate", cause)
    for key in ("mobility", "nucleation", *(f"plasticity.{key}" for key in RECOVERY_KEYS)):
        if at(case.written["stage"][index], f"material.{key}") is not None:
            cause = "move it to [material], where it is fitted"
            raise refusal(case, f"{place}.material.{key}", cause)
    return list(itertools.takewhile(held.__contains__, range(index, len(case.stage))))
