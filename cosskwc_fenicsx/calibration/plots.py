"""Pictures of flat boundaries: their profiles, and their energy against misorientation."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from cosskwc_fenicsx.boundaries.theories import theory_of
from cosskwc_fenicsx.case.arguments import read_angle, read_range
from cosskwc_fenicsx.case.material.materials import BaseMaterial
from cosskwc_fenicsx.runtime.errors import InputError
from cosskwc_fenicsx.runtime.quantity_text import angle_text

type _Axis = Sequence[float] | None

_LINE_STYLES = ("-", "--", "-.", ":")


def plot_boundaries(
    materials: Mapping[str, BaseMaterial],
    misorientations: tuple[str, str],
    directory: str | PathLike[str],
    *,
    profiles_at: str | None = None,
    axis: Sequence[float] | None = None,
) -> list[Path]:
    """Draw profiles.png and energy.png for flat boundaries, and return their paths.

    Args:
        materials: Cases' materials, by the name to show.
        misorientations: The least and the largest angle, with units.
        directory: Where the pictures go.
        profiles_at: The one angle whose profiles are drawn. Left out, four in the range.
        axis: That of the misorientations, as for `boundary_properties`.
    """
    smallest, largest = read_range("range of misorientations", misorientations)
    shown = np.linspace(smallest, largest, 5)[1:]
    if profiles_at is not None:
        shown = np.array([read_angle("misorientation", profiles_at)])
    figures = {
        Path(directory, "profiles.png"): _profiles(materials, shown, axis),
        Path(directory, "energy.png"): _energies(
            materials, np.linspace(smallest, largest, 61), axis
        ),
    }
    try:
        Path(directory).mkdir(parents=True, exist_ok=True)
        for path, figure in figures.items():
            figure.savefig(path, dpi=130)
    except OSError as error:
        raise InputError(f"{directory}: cannot be written: {error.strerror}") from None
    return list(figures)


def _profiles(materials: Mapping[str, BaseMaterial], angles: np.ndarray, axis: _Axis) -> Figure:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    order, orientation = figure.subplots(1, 2)
    curves = [
        (name, style, f"C{number}", theory_of(material).flat_boundary(material, angle, axis))
        for (name, material), style in zip(materials.items(), itertools.cycle(_LINE_STYLES))
        for number, angle in enumerate(angles)
        if angle <= theory_of(material).misorientation_limit(material)
    ]
    extents = [boundary.extent for *_, boundary in curves if math.isfinite(boundary.extent)]
    x = np.linspace(-1, 1, 801) * 1.2 * np.median(extents or [1e-6])
    for name, style, colour, boundary in curves:
        label = angle_text(boundary.misorientation) + (f", {name}" if len(materials) > 1 else "")
        eta, rotation = boundary.profile(np.abs(x))
        if math.isinf(boundary.extent):
            label, rotation = f"{label} (spreads without bound)", 0 * x
        order.plot(1e6 * x, eta, style, color=colour, label=label.replace("$", r"\$"))
        orientation.plot(1e6 * x, np.degrees(np.sign(x) * rotation), style, color=colour)
    order.set(xlabel="distance (µm)", ylabel="crystallinity η", ylim=(0, 1.03))
    orientation.set(xlabel="distance (µm)", ylabel="orientation θ (°)")
    figure.legend(loc="outside upper center", ncols=min(max(len(curves), 1), 4), fontsize=8)
    return figure


def _energies(materials: Mapping[str, BaseMaterial], angles: np.ndarray, axis: _Axis) -> Figure:
    figure = Figure(figsize=(5, 3.8), layout="constrained")
    axes = figure.subplots()
    for (name, material), style in zip(materials.items(), itertools.cycle(_LINE_STYLES)):
        possible = angles[angles <= theory_of(material).misorientation_limit(material)]
        energies = [theory_of(material).flat_boundary(material, a, axis).energy for a in possible]
        axes.plot(np.degrees(possible), energies, style, label=name.replace("$", r"\$"))
    axes.set(xlabel="misorientation (°)", ylabel="boundary energy (J/m²)", xlim=0, ylim=0)
    if axis is not None:
        axes.set_title("about [{:g} {:g} {:g}]".format(*axis))
    axes.grid(alpha=0.3)
    if len(materials) > 1:
        axes.legend(fontsize=8)
    return figure
