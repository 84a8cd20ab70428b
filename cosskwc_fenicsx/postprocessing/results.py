"""Read what a run wrote."""

from __future__ import annotations

import warnings
from functools import cached_property
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from cosskwc_fenicsx.analysis import texture
from cosskwc_fenicsx.analysis.analysed_store import AnalysedStore, Snapshot
from cosskwc_fenicsx.analysis.grains import THRESHOLD_DEG, GrainMap
from cosskwc_fenicsx.analysis.kinetics import Recrystallisation
from cosskwc_fenicsx.analysis.odf import HALF_WIDTH_DEG, Odf
from cosskwc_fenicsx.analysis.probe import profile
from cosskwc_fenicsx.analysis.sheet_texture import WITHIN_DEG, SheetTexture
from cosskwc_fenicsx.analysis.stress_strain import StressStrain, stress_strain
from cosskwc_fenicsx.analysis.texture import Misorientations, PoleFigure
from cosskwc_fenicsx.analysis.tracking import GrainTracks
from cosskwc_fenicsx.model.lattices.lattice import Lattice
from cosskwc_fenicsx.output.provenance import is_our_case
from cosskwc_fenicsx.plots.quantities import (
    Quantity,
    Scale,
    find_quantity,
    snapshot_for,
    whole_quantity,
)
from cosskwc_fenicsx.postprocessing.export import export
from cosskwc_fenicsx.runtime.errors import InputError

if TYPE_CHECKING:
    import pyvista
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

    from cosskwc_fenicsx.case import Case


class Results:
    """The results in a run's folder, in SI units. Frames are indexed like a list.

    It needs neither DOLFINx nor the case's data files, and sees what was written when it was made.

    Args:
        directory: A run's output folder.

    Attributes:
        history: The columns of history.csv, by name.

    Example:
        >>> from cosskwc_fenicsx import Results
        >>> results = Results("rolled")  # nine grains of copper, rolled by 10 %
        >>> print(f"true strain {results.history['strain_22'][-1]:.3f}")
        true strain -0.105
    """

    def __init__(self, directory: str | PathLike) -> None:
        self._store = AnalysedStore(directory)
        # Read now, to match the frames that are listed now.
        self.history: dict[str, np.ndarray] = self._store.history

    def __repr__(self) -> str:
        return f"Results({str(self.directory)!r})"

    @property
    def directory(self) -> Path:
        """The folder."""
        return self._store.directory

    @cached_property
    def case(self) -> Case:
        """The case as it was run. Reading it from the folder needs its data files."""
        from cosskwc_fenicsx.case import load_case
        from cosskwc_fenicsx.case.toml_text import keys_left_out

        path = self.directory / self._store.record["case"]
        keys = keys_left_out(path.read_text("utf-8", "replace")) if path.is_file() else []
        lack = f"a file cannot hold what Python gave for {', '.join(keys)}"
        try:
            case = load_case(path)
        except InputError as error:
            raise InputError(f"{error} ({lack})" if keys else str(error)) from None
        if not is_our_case(path):
            warnings.warn(f"{path} has been edited since the run", stacklevel=3)
        if keys:
            warnings.warn(f"{path}: {lack}, so this case is without it", stacklevel=3)
        return case

    @property
    def phases(self) -> list[str]:
        """Their names. The field `phase` has each cell's place in this list."""
        return [each.name for each in self._store.phases]

    @property
    def times(self) -> np.ndarray:
        """Each frame's time. A relax stage takes none, so frames may share one."""
        return np.array([entry.time for entry in self._store.entries])

    @property
    def stages(self) -> list[str]:
        """The name of each frame's stage."""
        return [entry.stage for entry in self._store.entries]

    def frame(self, index: int) -> pyvista.UnstructuredGrid:
        """The mesh with all its stored fields, in one piece however many ranks wrote it.

        Args:
            index: The frame.
        """
        from cosskwc_fenicsx.postprocessing.pyvista_grid import to_grid

        return to_grid(self._store.read(index))

    def field(self, index: int, name: str) -> np.ndarray:
        """A stored or derived field, with a row for each point or cell of `frame`.

        Args:
            index: The frame.
            name: Any that `cosskwc plot --field` takes. With no component, it gives them all.
                `grains` gives the numbers of `tracks`, and an inverse pole figure its colours.
        """
        snapshot = snapshot_for(name, self._store, index)
        return (
            snapshot.grain_numbers
            if name == "grains"
            else _quantity(name, snapshot).values(snapshot)
        )

    def profile(self, index: int, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Positions and values along the first axis, through the middle of the mesh.

        Args:
            index: The frame.
            name: As for `field`, but `grains` gives the `labels` of this frame's `GrainMap`.
        """
        snapshot = snapshot_for(name, self._store, index)
        if name == "grains":
            return profile(snapshot.frame, snapshot.grains.labels, nodal=False)
        quantity = _quantity(name, snapshot)
        return profile(snapshot.frame, quantity.values(snapshot), quantity.nodal)

    def grains(self, index: int, threshold_deg: float = THRESHOLD_DEG) -> GrainMap:
        """A frame's grains.

        Args:
            index: The frame.
            threshold_deg: Neighbours that differ by less count as one grain.
        """
        return self._store.snapshot(index, threshold_deg=_checked(threshold_deg)).grains

    def tracks(self, threshold_deg: float = THRESHOLD_DEG) -> GrainTracks:
        """The grains of all frames, by numbers that they keep.

        Args:
            threshold_deg: As for `grains`.
        """
        return self._store.tracker(-1, _checked(threshold_deg)).tracks()

    def pole_figure(
        self,
        index: int,
        pole: ArrayLike | None = None,
        *,
        sheet_axes: bool = True,
        phase: str | None = None,
    ) -> PoleFigure:
        """Where the normals of a family of planes point in the sample, for each grain.

        Args:
            index: The frame.
            pole: One of the family, by its Miller or Miller–Bravais indices. Left out, {111}, or
                (0001) of a hexagonal crystal.
            sheet_axes: Project a sheet with ND at the centre and RD up. Otherwise z is at
                the centre and y up. The directions are in the mesh's axes either way.
            phase: Its name, where there are several.
        """
        sheet, (found, lattice) = (
            self._store.sheet if sheet_axes else None,
            self._texture(index, phase),
        )
        usual = lattice.poles[0] if lattice.c_over_a else (1, 1, 1)
        return texture.pole_figure(found, lattice, usual if pole is None else pole, sheet)

    def inverse_pole_figure(
        self, index: int, direction: ArrayLike = (0, 0, 1), *, phase: str | None = None
    ) -> PoleFigure:
        """The crystal directions that lie along one of the sample, for each grain.

        Args:
            index: The frame.
            direction: In the mesh's axes.
            phase: Its name, where there are several.
        """
        found, lattice = self._texture(index, phase)
        return texture.inverse_pole_figure(found, lattice.group, direction)

    def odf(
        self,
        index: int,
        *,
        recrystallised: bool = False,
        sample_symmetry: bool | None = None,
        half_width_deg: float = HALF_WIDTH_DEG,
        phase: str | None = None,
    ) -> Odf:
        """The orientation distribution, with its sections, fibres and texture index.

        Args:
            index: The frame.
            recrystallised: Whether it is only that of the recrystallised part.
            sample_symmetry: Whether to impose orthotropy. Left out, it is if the case has a sheet.
            half_width_deg: That of the kernel which smooths each orientation.
            phase: Its name, where there are several.
        """
        return self._in_sheet(index, phase).odf(recrystallised, sample_symmetry, half_width_deg)

    def texture_components(
        self,
        index: int,
        *,
        recrystallised: bool = False,
        within_deg: float = WITHIN_DEG,
        phase: str | None = None,
    ) -> dict[str, float]:
        """The volume fraction of each usual component and fibre of the lattice, by name.

        Args:
            index: The frame.
            recrystallised: Whether they are fractions of the recrystallised part. They are NaN
                while there is none.
            within_deg: How far from the ideal orientation or fibre a point may be.
            phase: Its name, where there are several.
        """
        found = self._in_sheet(index, phase).components(within_deg)
        return {name: float(shares[int(recrystallised)]) for name, shares in found.items()}

    def misorientations(
        self, index: int, bins: int = 21, *, by_length: bool = False, phase: str | None = None
    ) -> Misorientations:
        """The distribution of the angles between neighbours, beside that of random orientations.

        Args:
            index: The frame.
            bins: How many there are.
            by_length: Weight each pair by its boundary's length, or area in 3D, as EBSD maps are.
            phase: Its name, where there are several.
        """
        if not isinstance(bins, Integral) or not 1 <= bins <= 1000:
            raise InputError(f"bins must be a whole number from 1 to 1000, not {bins!r}")
        snapshot, number = self._store.snapshot(index), self._store.phase_number(phase)
        group = self._store.groups[number]
        return texture.misorientations(
            snapshot.grains, number, group, snapshot.is_plane, bins, by_length
        )

    def recrystallisation(self, stage: str | None = None) -> Recrystallisation:
        """The recrystallised fraction of what was deformed, to which a JMAK law can be fitted.

        Args:
            stage: Its name. Left out, the one in which the fraction rises most.
        """
        return self._store.recrystallisation(stage)

    def stress_strain(self, stage: str | None = None) -> StressStrain:
        """The mean stress and strain, as tensors and as von Mises's equivalents.

        Args:
            stage: Its name. Left out, the whole run.
        """
        return stress_strain(self.history, stage)

    def draw(
        self,
        axes: Axes,
        index: int,
        name: str = "ipf_z",
        *,
        limits: tuple[float, float] | None = None,
        colour_bar: bool = True,
        pixels: int = 600,
    ) -> AxesImage:
        """Draw a map of a 2D or 3D run, with boundary lines and a scale, into a figure of yours.

        Args:
            axes: Matplotlib's.
            index: The frame.
            name: Any that `cosskwc plot --field` takes.
            limits: The ends of the colour scale, in the field's unit.
            colour_bar: Whether to add one, or to a 3D block the key of an inverse pole figure.
            pixels: About how many there are across the map.
        """
        from cosskwc_fenicsx.plots.maps import Mapper, draw_ipf_key, draw_map

        snapshot = snapshot_for(name, self._store, index)
        if snapshot.frame.dimension == 1:
            raise InputError("a map needs a 2D or 3D run; `profile` gives the curves of a 1D one")
        quantity = find_quantity(name, snapshot)
        scene = Mapper(max(pixels, 50)).scene_of(snapshot)
        scale = (
            Scale.between(quantity, *limits)
            if limits is not None
            else Scale.of(quantity, [scene.snapshot])
        )
        if quantity.keys and scene.view.marks and colour_bar:
            draw_ipf_key(axes.inset_axes((1.04, 0.3, 0.26, 0.4)), *quantity.keys)
        return draw_map(axes, scene, quantity, scale, colour_bar)

    def export(
        self,
        index: int,
        path: str | PathLike,
        *,
        step: float | str | None = None,
        overwrite: bool = False,
    ) -> list[Path]:
        """Write a frame with sharp boundaries for other programs, and return the files written.

        Args:
            index: The frame.
            path: An EBSD map, `.ang` or `.ctf`; a DAMASK grid, `.vti`; an Abaqus model, `.inp`; or
                a weighted texture, `.tex` for VPSC or `.txt` for MTEX.
            step: A pixel's size, in m or as text with a unit. Left out, the usual cell's.
            overwrite: Whether a file that exists may be replaced.
        """
        metres = _length(step) if isinstance(step, str) else step
        return export(self._store.snapshot(index), Path(path), metres, overwrite)

    def _in_sheet(self, index: int, phase: str | None) -> SheetTexture:
        snapshot, number = self._store.snapshot(index), self._store.phase_number(phase)
        if not (snapshot.frame.phases == number).any():
            raise InputError(f"the sample holds none of the phase {phase!r}")
        return snapshot.sheet_texture(number, is_whole=True)

    def _texture(self, index: int, phase: str | None) -> tuple[texture.Texture, Lattice]:
        number = self._store.phase_number(phase)
        if not len((found := self._store.snapshot(index).textures[number]).weights):
            raise InputError(f"the sample holds none of the phase {phase!r}")
        return found, self._store.crystal(number)


def _quantity(name: str, snapshot: Snapshot) -> Quantity:
    return (find_quantity if ":" in name else whole_quantity)(name, snapshot)


def _checked(threshold_deg: float) -> float:
    if not 0 < threshold_deg <= 180:
        raise InputError(f"threshold_deg must be above 0 and at most 180, not {threshold_deg}")
    return threshold_deg


def _length(text: str) -> float:
    from cosskwc_fenicsx.case.quantities import parse_quantity  # the schema is slow to import

    try:
        return parse_quantity(text, "m")
    except ValueError as error:
        raise InputError(f"step: {error}") from None
