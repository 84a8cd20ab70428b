"""The table [stage.nucleation]."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from cosskwc_fenicsx.case.grains.grain_source import PER_GRAIN, Extent
from cosskwc_fenicsx.case.grains.orientation import Orientation
from cosskwc_fenicsx.case.section import KeyProblem, Section
from cosskwc_fenicsx.case.units import Angle, Density, Integer, Unit
from cosskwc_fenicsx.microstructure import symmetry
from cosskwc_fenicsx.microstructure.orientations import about_z, random_rotation_vectors
from cosskwc_fenicsx.runtime.limits import MAX_GRAINS

# The least angle at which a boundary is fully mobile, and the least that makes a boundary at all.
_HIGH_ANGLE, _LOW_ANGLE = math.radians(15), math.radians(2)

_Turn = Annotated[Angle, Field(ge=0, le=math.pi)]
_Orientations = Annotated[
    Annotated[Literal["random", "parent"], Tag("Word")]
    | Annotated[tuple[Orientation, ...], PER_GRAIN, Tag("List")],
    Discriminator(lambda written: "Word" if isinstance(written, str) else "List"),
]


class Nucleation(Section):
    """[Nuclei drawn at random](recrystallisation.md#nuclei-that-you-prescribe), from the state
    that the run has reached."""

    count: Annotated[Integer, Field(ge=1, le=MAX_GRAINS)] | None = Field(
        None, description="The number of nuclei, all added at the stage's start."
    )
    rate: Annotated[float, Unit("s^-1"), Field(gt=0)] | None = Field(
        None,
        description='In place of `count`: events in the whole sample, such as `"20 /s"`, as if '
        "none of it were recrystallised. Those that land in recrystallised material are dropped.",
    )
    sites: Literal["random", "boundaries", "junctions", "stored_energy"] = Field(
        "random",
        description='`"random"`, `"boundaries"`, `"junctions"`, or `"stored_energy"` for a chance '
        "in proportion to it.",
    )
    orientations: _Orientations = Field(
        "random", description='`"random"`, `"parent"`, or a list to draw from with equal chances.'
    )
    spread: _Turn = Field(
        0.0, description="Turn each listed or parent's orientation at random, by at most this."
    )
    misorientation: _Turn | None = Field(
        None,
        description="Turn the parent's orientation by this, about a random axis. Left out, 0 on "
        "boundaries and junctions, and 15° at other sites.",
    )
    radius: Extent | None = Field(
        None, description="Left out, one that the stored energy at each site can grow."
    )
    least_density: Density = Field(
        0.0, description="Material with a lower dislocation density has no sites."
    )
    seed: Annotated[Integer, Field(ge=0)] = Field(0, description="The seed of the random nuclei.")

    @property
    def is_on_boundaries(self) -> bool:
        return self.sites in ("boundaries", "junctions")

    def expected(self, seconds: float) -> int:
        """The number of nuclei in a stage this long, if no event were dropped."""
        return self.count or math.ceil((self.rate or 0) * seconds)

    def draw_orientations(
        self, generator: np.random.Generator, parents: np.ndarray, spatial: bool
    ) -> np.ndarray:
        """Rotation vectors, one for each of the parents'."""
        count = len(parents)
        if self.orientations == "random":
            if spatial:
                return random_rotation_vectors(generator, count)
            return about_z(generator.uniform(0, np.pi / 2, count))
        if isinstance(self.orientations, tuple):
            listed = np.array([each.rotation_vector for each in self.orientations])
            vectors = listed[generator.integers(len(listed), size=count)]
        else:
            axes = generator.normal(size=(count, 3)) * (spatial, spatial, 1)
            axes /= np.linalg.norm(axes, axis=1, keepdims=True)
            vectors = _turned(parents, self._turn_from_parent * axes, spatial)
        if not self.spread:
            return vectors
        if spatial:
            return _turned(vectors, random_rotation_vectors(generator, count, self.spread), True)
        return vectors + about_z(generator.uniform(-self.spread, self.spread, count))

    @property
    def _turn_from_parent(self) -> float:
        if self.misorientation is None:
            return 0.0 if self.is_on_boundaries else _HIGH_ANGLE
        return self.misorientation

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.count is None and self.rate is None:
            raise KeyProblem("count", 'missing; give a count, or a rate such as "20 /s"')
        if self.count is not None and self.rate is not None:
            raise KeyProblem("rate", "give either this or count, not both")
        if self.spread and self.orientations == "random":
            raise KeyProblem("spread", 'has no effect on orientations = "random"; list some')
        if self.orientations != "parent":
            if self.misorientation is not None:
                raise KeyProblem("misorientation", 'has no effect without orientations = "parent"')
        elif not self.is_on_boundaries and self._turn_from_parent + self.spread < _LOW_ANGLE:
            raise KeyProblem(
                "misorientation",
                "a nucleus inside its parent has no boundary to move unless it is turned; give "
                '15 deg or so, or sites = "boundaries"',
            )
        return self


AnyNucleation = Annotated[
    Annotated[Literal["spontaneous"], Tag("Word")] | Annotated[Nucleation, Tag("Table")],
    Discriminator(lambda written: "Word" if isinstance(written, str) else "Table"),
]


def _turned(vectors: np.ndarray, turns: np.ndarray, spatial: bool) -> np.ndarray:
    if not spatial:
        return vectors + turns
    turn, start = map(symmetry.from_rotation_vector, (turns, vectors))
    return symmetry.to_rotation_vector(symmetry.multiply(turn, start))
