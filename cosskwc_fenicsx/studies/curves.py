"""What a test's history says: its stresses, strains and plastic work, and the usual measures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from cosskwc_fenicsx.analysis.stress_strain import PROOF_STRAIN
from cosskwc_fenicsx.mechanics.solid import as_tensors
from cosskwc_fenicsx.microstructure.texture.sheet_axes import SheetAxes
from cosskwc_fenicsx.model.kinematics import SYMMETRIC_COMPONENTS

R_STRAINS = (0.02, 0.1)  # true strains, between which r is measured


class Path(NamedTuple):
    """From the unloaded state on: true stresses and strains as tensors, and work in J/m³."""

    stresses: np.ndarray
    strains: np.ndarray
    plastic_work: np.ndarray

    @classmethod
    def of(cls, rows: Sequence[Mapping[str, Any]], angle: float = 0.0) -> Self:
        """In the axes of a specimen at this angle to x."""

        def column(name: str) -> np.ndarray:
            return np.array([0, *(row[name] for row in rows)])

        frame = SheetAxes().frame_at(angle)
        stresses, strains = (
            frame.T
            @ as_tensors(np.column_stack([column(form.format(c)) for c in SYMMETRIC_COMPONENTS]))
            @ frame
            for form in ("stress_{}_Pa", "strain_{}")
        )
        work = cumulative_trapezoid(stresses, strains, axis=0, initial=0).sum(axis=(1, 2))
        return cls(stresses, strains, work - column("elastic_energy_J_per_m3"))

    @property
    def nominal_stresses(self) -> np.ndarray:
        """The force along the first axis, over the first section."""
        return self.stresses[:, 0, 0] * np.exp(self.strains[:, 1, 1] + self.strains[:, 2, 2])

    @property
    def offsets(self) -> np.ndarray:
        """The strain along that axis, beyond the line of the first, elastic step."""
        stresses, strains = self.stresses[:, 0, 0], self.strains[:, 0, 0]
        return np.maximum.accumulate(strains - stresses * strains[1] / stresses[1])


@dataclass(frozen=True, eq=False)
class TensileTest:
    """A tensile test at room temperature and 10⁻³/s. Stresses are nominal ones, in Pa.

    Attributes:
        angle_deg: From RD, towards TD.
        yield_stress: Rp0.2, the stress at 0.2 % of plastic strain.
        tensile_strength: Rm, the highest stress.
        uniform_elongation: The engineering strain at that stress, as a fraction.
        r: Lankford's ratio of the strains in width and thickness, from 2 % to 10 % of strain.
        strains: The curve's engineering strains.
        stresses: Its stresses.

    Example:
        >>> from cosskwc_fenicsx.studies import sheet_test
        >>> sheet = sheet_test("rolled", grains=30, quiet=True)
        >>> along_rd = sheet.tests[0]
        >>> bool(along_rd.yield_stress < along_rd.tensile_strength)
        True
    """

    angle_deg: float
    yield_stress: float
    tensile_strength: float
    uniform_elongation: float
    r: float
    strains: np.ndarray
    stresses: np.ndarray


def measured(path: Path, angle_deg: float) -> TensileTest:
    strains, stresses = path.strains[:, 0, 0], path.nominal_stresses
    peak = int(stresses.argmax())
    near = slice(max(peak - 1, 0), peak + 2)
    fine = np.linspace(strains[near][0], strains[near][-1], 201)
    smooth = CubicSpline(strains[near], stresses[near])(fine)
    width, thickness = (
        np.diff(np.interp(R_STRAINS, strains, path.strains[:, k, k]))[0] for k in (1, 2)
    )
    return TensileTest(
        angle_deg,
        float(np.interp(PROOF_STRAIN, path.offsets, stresses)),
        float(smooth.max()),
        float(np.expm1(fine[smooth.argmax()])),
        float(width / thickness),
        np.expm1(strains),
        stresses,
    )
