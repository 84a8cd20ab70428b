"""The sample's mean stress against its mean strain."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cosskwc_fenicsx.analysis.kinetics import rows_of
from cosskwc_fenicsx.runtime.errors import InputError

PROOF_STRAIN = 0.002


@dataclass(frozen=True, eq=False)
class StressStrain:
    """A run's flow curve: the mean strain and stress at each row of the history.

    Attributes:
        strain: Symmetric tensors, shaped (rows, 3, 3).
        stress: The same, in Pa.

    Example:
        >>> from cosskwc_fenicsx import Results
        >>> curve = Results("rolled").stress_strain()
        >>> print(f"{curve.equivalent_strain[-1]:.2f}")  # 2/√3 of the thickness strain
        0.12
    """

    strain: np.ndarray
    stress: np.ndarray

    @property
    def equivalent_strain(self) -> np.ndarray:
        """Von Mises's strain, √(⅔ eᵢⱼ eᵢⱼ) of the deviator e."""
        return von_mises(self.strain) * 2 / 3

    @property
    def equivalent_stress(self) -> np.ndarray:
        """Von Mises's stress, √(³⁄₂ sᵢⱼ sᵢⱼ) of the deviator s, in Pa."""
        return von_mises(self.stress)


def von_mises(tensors: np.ndarray) -> np.ndarray:
    deviators = tensors - np.einsum("nii,jk->njk", tensors, np.eye(3) / 3)
    return np.sqrt(1.5) * np.linalg.norm(deviators, axis=(1, 2))


def stress_strain(history: Mapping[str, np.ndarray], stage: str | None) -> StressStrain:
    if "strain_11" not in history:
        raise InputError("the history has no stresses yet")
    rows = slice(None) if stage is None else rows_of(history, stage)
    indices = [f"{min(i, j)}{max(i, j)}" for i in (1, 2, 3) for j in (1, 2, 3)]
    strain, stress = (
        np.column_stack([history[name.format(ij)][rows] for ij in indices]).reshape(-1, 3, 3)
        for name in ("strain_{}", "stress_{}_Pa")
    )
    return StressStrain(strain, stress)
