"""The orientation distribution of weighted points, as a series of generalised harmonics.

With Bunge's angles, D(φ1, Φ, φ2) = exp(-i φ1 Jz) exp(-i Φ Jx) exp(-i φ2 Jz). So each harmonic is a
Fourier sum over the three angles, and one FFT of the points' histogram gives all of them.
"""

from functools import cache
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import fft, next_fast_len, rfft
from scipy.linalg import eigh_tridiagonal

from cosskwc_fenicsx.microstructure.orientations import to_bunge
from cosskwc_fenicsx.microstructure.symmetry import conjugate, multiply
from cosskwc_fenicsx.microstructure.texture.sheet_axes import ORTHOTROPY
from cosskwc_fenicsx.model.lattices.lattice import FibreLine, SheetTextures
from cosskwc_fenicsx.runtime.batches import batches
from cosskwc_fenicsx.runtime.errors import InputError

HALF_WIDTH_DEG = 7.5
_TAIL = 3.2  # the series ends where the kernel's coefficients have fallen to exp(-_TAIL²)
_BINS_PER_WAVE = 4
_PAIRS, _FIBRE_POINTS, _RIDGE_REACH = 8000, 46, 10.0


class Odf:
    """An orientation distribution, in multiples of a random one.

    Angles are Bunge's, in degrees and in the sheet's axes. Each orientation is smoothed by de la
    Vallée Poussin's kernel. `Results.odf` makes one.

    Attributes:
        half_width_deg: The angle at which that kernel has fallen to half.
        sample_symmetry: Whether it has been given the orthotropic symmetry of a rolled sheet.
        index: The texture index, which is the mean square of the density. It is 1 for a random
            texture, as what a finite number of grains would add has been taken out.

    Example:
        >>> from cosskwc_fenicsx import Results
        >>> odf = Results("rolled").odf(-1)
        >>> odf.section(45, range(0, 91, 5), range(0, 91, 5)).shape
        (19, 19)
    """

    def __init__(
        self,
        orientations: np.ndarray,
        weights: np.ndarray,
        grains: np.ndarray,
        group: np.ndarray,
        usual: SheetTextures,
        half_width_deg: float = HALF_WIDTH_DEG,
        sample_symmetry: bool = False,
    ) -> None:
        if not 4 <= half_width_deg <= 30:
            raise InputError(f"half_width_deg must be from 4 to 30, not {half_width_deg}")
        self.half_width_deg, self.sample_symmetry = half_width_deg, sample_symmetry
        self._usual, weights = usual, weights / weights.sum(dtype=float)
        kernel, sample = _kernel(half_width_deg), ORTHOTROPY[: 4 if sample_symmetry else 1]
        self._orders = np.arange(1 - len(kernel), len(kernel))
        sums = _fourier_sums(to_bunge(orientations), weights, self._orders)
        self._series, square = np.zeros_like(sums), 0.0
        for degree, damping in enumerate(kernel):
            block = (slice(len(kernel) - 1 - degree, len(kernel) + degree),) * 3
            tilts = _tilts(degree)[:, :, None] * _tilts(degree).T
            moments = (tilts * sums[block]).sum(axis=1)
            moments = damping * _mean_over(sample, degree) @ moments @ _mean_over(group, degree)
            self._series[block] += (2 * degree + 1) * tilts * moments.conj()[:, None]
            square += (2 * degree + 1) * np.vdot(moments, moments).real
        shared = np.square(np.bincount(grains, weights)).sum()
        if shared < 0.5:  # else there is hardly more than one crystal, which stands for itself
            own = _overlap_within_grains(orientations, weights, grains, sample, group, kernel)
            square = (square - shared * own) / (1 - shared)
        self.index = float(square)

    def density(self, bunge_deg: ArrayLike) -> np.ndarray:
        """Its values at any orientations.

        Args:
            bunge_deg: φ1, Φ and φ2, along the last axis.
        """
        angles = _finite(bunge_deg, "bunge_deg")
        if angles.shape[-1:] != (3,):
            raise InputError("bunge_deg must have three angles along its last axis")
        rows, found = angles.reshape(-1, 3), np.empty(angles.shape[:-1])
        for batch in batches(len(rows), 256):
            first, tilt, last = map(self._waves, rows[batch].T)
            sums = np.einsum("pkn,pk,pn->p", np.tensordot(first, self._series, 1), tilt, last)
            found.reshape(-1)[batch] = sums.real
        return np.maximum(found, 0)

    def section(self, phi2_deg: float, phi1_deg: ArrayLike, phi_deg: ArrayLike) -> np.ndarray:
        """Its values at constant φ2, with a row for each Φ and a column for each φ1.

        Args:
            phi2_deg: φ2.
            phi1_deg: The values of φ1.
            phi_deg: Those of Φ.
        """
        plane = self._series @ self._waves(_finite(phi2_deg, "phi2_deg"))[0]
        first, tilt = (self._waves(_finite(each, "the angles")) for each in (phi1_deg, phi_deg))
        return np.maximum((tilt @ plane.T @ first.T).real, 0)

    def fibres(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The usual fibres by name, each as its Bunge angles and the density at them.

        The β fibre follows the densest orientations within 10° of its ideal line.
        """
        lines = {name: self._along(line) for name, line in self._usual.fibres.items()}
        return {name: (angles, self.density(angles)) for name, angles in lines.items()}

    def _along(self, line: FibreLine) -> np.ndarray:
        corners = np.array(line.corners)
        knots = corners[:, line.against]
        places = np.linspace(knots[0], knots[-1], _FIBRE_POINTS)
        angles = np.column_stack([np.interp(places, knots, each) for each in corners.T])
        shifts = np.linspace(-_RIDGE_REACH, _RIDGE_REACH, 21)
        for row in angles if line.is_ridge else ():
            near = self.section(row[2], row[0] + shifts, row[1] + shifts)
            row[:2] += shifts[list(np.unravel_index(near.argmax(), near.shape))[::-1]]
        return angles

    def _waves(self, degrees: np.ndarray) -> np.ndarray:
        return np.exp(-1j * np.outer(np.radians(degrees), self._orders))


def _kernel(half_width_deg: float) -> np.ndarray:
    """The coefficients of cos²ᵏ(ω/2), by degree."""
    power = np.log(0.5) / (2 * np.log(np.cos(np.radians(half_width_deg) / 2)))
    degrees = np.arange(1, int(_TAIL * power**0.5) + 2)
    return np.append(1, np.cumprod((power - degrees + 1) / (power + degrees + 1)))


def _fourier_sums(angles: np.ndarray, weights: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Σ w exp(-i (m φ1 + k Φ + n φ2)). Each point is shared among the eight bins around it."""
    bins = next_fast_len(max(_BINS_PER_WAVE * int(orders[-1]), 96), real=True)
    below, beyond = np.divmod(angles.T * (bins / (2 * np.pi)), 1)
    below, histogram = below.astype(np.int64), np.zeros(bins**3)
    for corner in product((0, 1), repeat=3):
        steps = np.array(corner)[:, None]
        places = np.ravel_multi_index(tuple(below + steps), (bins,) * 3, mode="wrap")
        np.add.at(histogram, places, weights * np.where(steps, beyond, 1 - beyond).prod(axis=0))
    sums = rfft(histogram.reshape((bins,) * 3))[..., : orders[-1] + 1]
    sums = fft(fft(sums, axis=1)[:, orders], axis=0)[orders]
    sums = np.concatenate([sums[::-1, ::-1, :0:-1].conj(), sums], axis=2)
    blur = np.sinc(orders / bins) ** 2
    return sums / (blur[:, None, None] * blur[:, None] * blur)


@cache
def _tilts(degree: int) -> np.ndarray:
    """The eigenvectors of Jx as columns, for its eigenvalues from -degree up."""
    m = np.arange(-degree, degree)
    return eigh_tridiagonal(np.zeros(len(m) + 1), np.sqrt(degree * (degree + 1) - m * (m + 1)))[1]


def _mean_over(group: np.ndarray, degree: int) -> np.ndarray:
    """Of the harmonics D."""
    waves = np.exp(-1j * to_bunge(group).T[..., None] * np.arange(-degree, degree + 1))
    tilted = (_tilts(degree) * waves[1][:, None]) @ _tilts(degree).T
    return (waves[0][:, :, None] * tilted * waves[2][:, None]).mean(axis=0)


def _overlap_within_grains(
    orientations: np.ndarray,
    weights: np.ndarray,
    grains: np.ndarray,
    sample: np.ndarray,
    group: np.ndarray,
    kernel: np.ndarray,
) -> float:
    """The mean product of the kernels of two points that lie in one grain."""
    order, volumes = np.argsort(grains, kind="stable"), np.bincount(grains, weights)
    evenly = (np.arange(_PAIRS) + 0.5) / _PAIRS
    chosen = np.searchsorted(np.cumsum(volumes**2), evenly * (volumes @ volumes))
    depths = np.cumsum(volumes)[chosen] - volumes[chosen] * np.random.default_rng(0).random(
        (2, _PAIRS)
    )
    rows = np.searchsorted(np.cumsum(weights[order]), depths).clip(0, len(order) - 1)
    one, other = orientations[order[rows]]
    cosines = np.abs(multiply(conjugate(one), multiply(sample[:, None], other)) @ group.T)
    halves, odd = np.linspace(1e-6, np.pi / 2, 2000), 2 * np.arange(len(kernel)) + 1
    overlaps = np.sin(np.outer(halves, odd)) @ (odd * kernel**2) / np.sin(halves)
    return float(np.interp(np.arccos(np.minimum(cosines, 1)), halves, overlaps).mean())


def _finite(values: ArrayLike, name: str) -> np.ndarray:
    try:
        return np.asarray_chkfinite(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, in degrees, not {values!r:.60}") from None
