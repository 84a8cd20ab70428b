"""The table [mesh.adapt]."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from cosskwc_fenicsx.case.section import KeyProblem, Section
from cosskwc_fenicsx.case.units import Length, Number

if TYPE_CHECKING:
    from cosskwc_fenicsx.case.domain import Domain

MAX_LEVELS = 12
# Every cell that refinement could make has a number, which must fit a float's 53 bits.
_MAX_FINEST_CELLS = 2.0**48
_FEWEST_MARGIN_CELLS = 3


class Adapt(Section):
    """Refine a box about the boundaries as they move. The box's own cells are the coarsest."""

    finest_cell_size: Annotated[Length, Field(ge=1e-12)] | None = Field(
        None,
        description="At boundaries, cells are halved until their edge is this long or shorter. "
        'Required for `"kwc"`; the vector model takes four nodes across a boundary.',
    )
    margin: Annotated[Length, Field(gt=0)] | None = Field(
        None,
        description="How far fine cells reach ahead of a boundary: at least three of them. Left "
        "out, `material.boundary.a`, or a quarter of `width`.",
    )
    tolerance: Annotated[Number, Field(gt=0, le=0.1)] = Field(
        0.005,
        description="The error in eta allowed to cells coarser than the finest. The limits on "
        "other fields are in proportion.",
    )

    def levels(self, domain: Domain) -> int:
        """How many times the coarse cells are halved."""
        assert self.finest_cell_size is not None
        # The slack keeps an exact power of two from gaining a level by rounding.
        return math.ceil(math.log2(_longest_edge(domain) / self.finest_cell_size) - 1e-6)

    def finest_edge(self, domain: Domain) -> float:
        return _longest_edge(domain) / 2 ** self.levels(domain)

    def reach(self, domain: Domain, a: float) -> float:
        """The margin in force, for boundaries whose η recovers over the length `a`."""
        return max(self.margin or a, _FEWEST_MARGIN_CELLS * self.finest_edge(domain))

    def check(self, domain: Domain) -> None:
        assert domain.cells is not None
        levels, key = self.levels(domain), "mesh.adapt.finest_cell_size"
        edge = f"{_longest_edge(domain) * 1e6:.6g} um"
        if levels < 1:
            raise KeyProblem(key, f"must be less than the mesh's own cells, of {edge}")
        if levels > MAX_LEVELS:
            raise KeyProblem(
                key, f"would halve cells of {edge} {levels} times; the limit is {MAX_LEVELS}"
            )
        if math.prod(count * 2.0**levels for count in domain.cells) > _MAX_FINEST_CELLS:
            raise KeyProblem(key, f"the box would hold over {_MAX_FINEST_CELLS:.2g} such cells")


def _longest_edge(domain: Domain) -> float:
    return float((domain.size / domain.meshed_cells).max())
