"""A sheet's texture: sections of its ODF, its fibres, and its components against time."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure, FigureBase
from matplotlib.patheffects import withStroke

from cosskwc_fenicsx.analysis.analysed_store import AnalysedStore, Snapshot
from cosskwc_fenicsx.analysis.odf import Odf
from cosskwc_fenicsx.microstructure.orientations import to_bunge
from cosskwc_fenicsx.microstructure.texture.components import Ideal
from cosskwc_fenicsx.plots.canvas import legend_beside, panels
from cosskwc_fenicsx.plots.choices import TextureView
from cosskwc_fenicsx.plots.curves import Table, draw_against_time, in_time_order
from cosskwc_fenicsx.plots.scales import moment

_LEAST_GRAINS, _MOST_LEVELS = 5, 9
_LEVELS = np.array([1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 256, 512, 4096])
_ANGLES = "φ₁", "Φ", "φ₂"
_ON_SECTION = 2.5  # degrees, within which a component is marked on one
_UNIT = "multiples of random"

# Each frame's distribution, by the frame's number and the phase.
type Odfs = dict[tuple[int, int], Odf]


def odfs_of(snapshots: Sequence[Snapshot], view: TextureView) -> Odfs:
    """Of the phases that have enough grains. Earlier frames may lack a recrystallised part."""
    return {
        (each.number, phase): each.sheet_texture(phase).odf(
            view.recrystallised, view.sample_symmetry
        )
        for each in snapshots
        for phase in _phases_in(each)
        if each is snapshots[-1]
        or not view.recrystallised
        or each.textures[phase].recrystallised.any()
    }


def draw_sections(snapshot: Snapshot, odfs: Odfs, view: TextureView) -> Figure | None:
    store, shown = snapshot.store, {p: o for (n, p), o in odfs.items() if n == snapshot.number}
    if not shown:
        return None
    sections = {p: view.sections or snapshot.sheet_texture(p).usual.sections for p in shown}
    is_square, most = next(iter(shown.values())).sample_symmetry, max(map(len, sections.values()))
    columns = min(most, 5 if most > 4 else 4) if is_square else 1 + (most > 4)
    rows = -(-most // columns)
    size = columns * (3.4 if is_square else 9) + 1.2, (rows * 3.1 + 0.8) * len(shown)
    figure = Figure(figsize=size, layout="constrained")
    parts = figure.subfigures(len(shown), squeeze=False)[:, 0]
    for part, (phase, odf) in zip(parts, shown.items(), strict=True):
        axes = part.subplots(rows, columns, squeeze=False).ravel()
        _draw_phase(part, axes, odf, sections[phase], _marks(snapshot, phase))
        part.suptitle(
            f"{moment(snapshot.frame.stage, snapshot.frame.time)}{_subject(store, phase, view)}\n"
            f"texture index {odf.index:.2f}" + ", with orthotropic symmetry" * odf.sample_symmetry
        )
    return figure


def draw_fibres(snapshots: Sequence[Snapshot], odfs: Odfs, view: TextureView) -> Figure | None:
    last = snapshots[-1]
    lines = [
        (phase, name, line)
        for phase in _phases_in(last)
        for name, line in last.sheet_texture(phase).usual.fibres.items()
    ]
    if not lines:
        return None
    figure, axes = panels(len(lines), 3, (4.4, 3.6))
    fibres = {key: odf.fibres() for key, odf in odfs.items()}
    for ax, (phase, name, line) in zip(axes, lines, strict=True):
        for each, colour in zip(snapshots, in_time_order(len(snapshots)), strict=True):
            if found := fibres.get((each.number, phase)):
                angles, densities = found[name]
                label = moment(each.frame.stage, each.frame.time)
                ax.plot(angles[:, line.against], densities, color=colour, label=label)
        ends = [corner[line.against] for corner in (line.corners[0], line.corners[-1])]
        ax.set(xlabel=f"{_ANGLES[line.against]} (°)", xticks=np.arange(0, 91, 15), xlim=ends)
        ax.set(ylabel=_UNIT, ylim=0, title=f"{name} fibre{_subject(last.store, phase, view)}")
    legend_beside(axes[-1])
    return figure


def draw_components(store: AnalysedStore, table: Table) -> Figure | None:
    wanted = []
    for number, phase in enumerate(store.phases):
        names = store.crystal(number).textures_of(phase.structure).components
        for is_new, part in enumerate(("volume", "recrystallised volume")):
            columns = {_label(n): store.texture_column(number, n, bool(is_new)) for n in names}
            whose = f"{phase.name}'s" if store.phases[1:] else "the"
            wanted.append((f"share of {whose} {part}", "", columns))
    return draw_against_time(table, wanted)


def _draw_phase(
    figure: FigureBase,
    axes: Sequence[Axes],
    odf: Odf,
    sections: Sequence[float],
    marks: Mapping[str, np.ndarray],
) -> None:
    widest = 90 if odf.sample_symmetry else 360
    first, tilts = np.arange(0, widest + 1, 1.5), np.arange(0, 91, 1.5)
    densities = [odf.section(last, first, tilts) for last in sections]
    levels = _LEVELS[: max(int(np.searchsorted(_LEVELS, np.max(densities))) + 1, 3)]
    levels = np.append(0, levels[:: -(-len(levels) // _MOST_LEVELS)][:-1].tolist() + [levels[-1]])
    for ax, last, density in zip(axes, sections, densities, strict=False):
        norm = BoundaryNorm(levels, 256)
        filled = ax.contourf(first, tilts, density, levels, cmap="YlOrRd", norm=norm)
        ax.contour(first, tilts, density, levels[1:], colors="k", linewidths=0.4)
        for name, angles in marks.items():
            places = _on_section(angles, last, widest)
            # An empty, unclipped line would reach to the figure's corner, and break the layout.
            ax.plot(*places.T, "o", ms=4, mfc="w", mec="k", clip_on=False, in_layout=False)
            for x, y in places[:1]:
                ax.annotate(
                    name,
                    (x, y),
                    (-4 if x > widest - 25 else 4, 4 if y > 80 else -11),
                    textcoords="offset points",
                    ha="right" if x > widest - 25 else "left",
                    size=8,
                    path_effects=[withStroke(linewidth=2, foreground="w")],
                )
        ax.set(xlabel="φ₁ (°)", ylabel="Φ (°)", title=f"φ₂ = {last:g}°", aspect="equal")
        ax.set(xticks=np.arange(0, widest + 1, 30), yticks=np.arange(0, 91, 30), ylim=(90, 0))
    for ax in axes[len(sections) :]:
        ax.set_axis_off()
    figure.colorbar(filled, ax=list(axes), label=_UNIT, ticks=levels, format="%g", shrink=0.85)


def _marks(snapshot: Snapshot, phase: int) -> dict[str, np.ndarray]:
    """The Bunge angles of every variant of the single components."""
    lattice, marks = snapshot.store.crystal(phase), {}
    for name, component in snapshot.sheet_texture(phase).usual.components.items():
        if (ideal := Ideal.of(component, lattice)).axis is None:
            marks[_label(name)] = np.degrees(to_bunge(ideal.variants(lattice.group).round(12)))
    return marks


def _on_section(angles: np.ndarray, last: float, widest: float) -> np.ndarray:
    first, tilt, own = angles.T
    is_flat = tilt < 1e-3  # where only φ1 + φ2 counts
    places = np.column_stack([np.where(is_flat, first + own - last, first), tilt]).round() % 360
    is_near = is_flat | (np.abs((own - last + 180) % 360 - 180) < _ON_SECTION)
    return np.unique(places[is_near & (places <= (widest, 90)).all(axis=1)], axis=0)


def _phases_in(snapshot: Snapshot) -> list[int]:
    counts = np.bincount(snapshot.grains.phases)
    return [] if snapshot.is_plane else np.flatnonzero(counts >= _LEAST_GRAINS).tolist()


def _subject(store: AnalysedStore, phase: int, view: TextureView) -> str:
    name = f", {store.phases[phase].name}" * bool(store.phases[1:])
    return name + ", recrystallised part" * view.recrystallised


def _label(name: str) -> str:
    words = re.sub(r"(\d\d)_(\d\d)", r"⟨\1-\2⟩", name).split("_")
    return " ".join(word.upper() if len(word) < 3 else word for word in words)
