"""Curves: the history against time, stress against strain, and the profiles of a 1D run."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cosskwc_fenicsx.analysis.analysed_store import Snapshot
from cosskwc_fenicsx.analysis.stress_strain import stress_strain
from cosskwc_fenicsx.plots.canvas import legend_beside, panels
from cosskwc_fenicsx.plots.quantities import Quantity, Scale
from cosskwc_fenicsx.plots.scales import axis_label, is_flat, moment, short_name

type Table = Mapping[str, np.ndarray]
type Panel = tuple[str, str, dict[str, str]]  # its title, its unit, and columns by legend entry

PANEL = (4.9, 3.2)
_COMPONENTS = ("11", "22", "33", "12", "13", "23")
_SUBSCRIPTS = str.maketrans("123", "₁₂₃")
_ENERGIES = ("free", "boundary", "elastic", "stored", "dissipated")
_HISTORY: tuple[Panel, ...] = (
    ("energy density", "J/m³", {part: f"{part}_energy_J_per_m3" for part in _ENERGIES}),
    ("least crystallinity η", "", {"": "eta_min"}),
    ("orientation", "°", {end: f"orientation_{end}_deg" for end in ("max", "mean", "min")}),
    (
        "mean stress",
        "Pa",
        {f"σ{ij.translate(_SUBSCRIPTS)}": f"stress_{ij}_Pa" for ij in _COMPONENTS},
    ),
    ("dislocation density", "m⁻²", {"": "dislocation_density_per_m2"}),
    ("accumulated slip", "", {"": "accumulated_slip"}),
    ("temperature", "K", {"": "temperature_K"}),
    ("time step", "s", {"": "time_step_s"}),
)
_LEAST_STRAIN = 1e-8


def draw_history(history: Table) -> Figure | None:
    if not len(history.get("time_s", ())):
        return None
    steps = history.get("time_step_s", np.zeros(len(history["time_s"])))
    return draw_against_time(
        {**history, "time_step_s": np.where(steps > 0, steps, np.nan)}, _HISTORY
    )


def draw_against_time(table: Table, wanted: Sequence[Panel]) -> Figure | None:
    """The panels in which something changes; None if nothing does."""
    shown = [
        (t, unit, curves)
        for t, unit, columns in wanted
        if (curves := _visible(table, columns, unit))
    ]
    if not shown or not np.ptp(table["time_s"]):
        return None
    figure, axes = panels(len(shown), 2 if len(shown) == 4 else 3, PANEL)
    time_size, time_label = axis_label("time", table["time_s"], "s")
    time = table["time_s"] / time_size
    for ax, (title, unit, curves) in zip(axes, shown, strict=True):
        size, label = axis_label(title, np.concatenate(list(curves.values())), unit)
        for name, values in curves.items():
            # The sum often lies on one of its parts.
            style = "k--" if name == "free" else "o-" if len(time) < 30 else "-"
            ax.plot(time, values / size, style, label=name, ms=4, zorder=2 + (name == "free"))
        ax.set(xlabel=time_label, ylabel=label, xlim=0)
        if any(curves):
            legend_beside(ax)
        _mark_stages(ax, table, time_size)
    return figure


def draw_stress_strain(history: Table, starts_unloaded: bool) -> Figure | None:
    """The component that is strained most, and the equivalents, in the stages that strain.

    A sample that is only ever shortened shows its compression as positive.
    """
    if not len(history.get("strain_11", ())):
        return None
    found = stress_strain(history, None)
    changes = np.abs(np.diff(found.strain, axis=0, prepend=0))
    # In plane strain the elongation and the compression are alike, and the stress decides.
    work = np.abs(found.stress * changes).sum(axis=0) / max(np.abs(found.stress).max(), 1.0)
    i, j = sorted(divmod(int((changes.sum(axis=0) + 0.1 * work).round(12).argmax()), 3))
    if changes[:, i, j].sum() < _LEAST_STRAIN or is_flat(found.stress, "Pa") or len(changes) < 3:
        return None
    stages = {
        name: np.flatnonzero(history["stage"] == name)
        for name in dict.fromkeys(history["stage"])
        if changes[history["stage"] == name, i, j].sum() > 0.01 * changes[:, i, j].sum()
    }
    ij = f"{i + 1}{j + 1}".translate(_SUBSCRIPTS)
    strained, stressed = found.strain[:, i, j], found.stress[:, i, j]
    is_compressed = i == j and strained.max() < -0.01 * strained.min()
    sign, mark = (-1, "compressive {} −") if is_compressed else (1, "{} ")
    curves = (
        (
            mark.format("strain") + f"ε{ij}",
            sign * strained,
            mark.format("stress") + f"σ{ij}",
            sign * stressed,
        ),
        ("von Mises strain", found.equivalent_strain, "von Mises stress", found.equivalent_stress),
    )
    figure, axes = panels(2, 2, (4.9, 3.8))
    for ax, (strain_name, strain, stress_name, stress) in zip(axes, curves, strict=True):
        size, label = axis_label(stress_name, stress, "Pa")
        for name, rows in stages.items():
            # The history has no row for the start.
            x, y = (np.append(0 if starts_unloaded else np.nan, v) for v in (strain, stress))
            joined = slice(rows[0], rows[-1] + 2)
            (line,) = ax.plot(100 * x[joined], y[joined] / size, label=short_name(name))
            line.sticky_edges.x[:], line.sticky_edges.y[:] = [0], [0]
        ax.set(xlabel=f"{strain_name} (%)", ylabel=label)
        ax.update_datalim([(0, 0)])
        ax.locator_params(axis="x", nbins=6)
    if 1 < len(stages) <= 10:
        legend_beside(axes[-1])
    return figure


def draw_profiles(snapshots: Sequence[Snapshot], quantities: Sequence[Quantity]) -> Figure | None:
    shown = [
        quantity
        for quantity in quantities
        if not is_flat(np.concatenate([quantity.values(s) for s in snapshots]), quantity.unit)
    ]
    if not shown:
        return None
    figure, axes = panels(len(shown), 3 if len(shown) == 3 else 2, PANEL)
    for ax, quantity in zip(axes, shown, strict=True):
        scale = Scale.of(quantity, snapshots)
        for snapshot, colour in zip(snapshots, in_time_order(len(snapshots)), strict=True):
            draw_profile(ax, snapshot, quantity, scale, colour)
    names = [moment(snapshot.frame.stage, snapshot.frame.time) for snapshot in snapshots]
    figure.legend(axes[0].lines, names, loc="upper left", bbox_to_anchor=(1, 0.98))
    return figure


def draw_profile(
    ax: Axes, snapshot: Snapshot, quantity: Quantity, scale: Scale, colour: object = "C0"
) -> None:
    frame, (low, high) = snapshot.frame, scale.limits
    x = frame.points[:, 0] if quantity.nodal else frame.corners()[:, :, 0].mean(axis=1)
    order, (size, label) = np.argsort(x), axis_label("x", x, "m")
    ax.plot(x[order] / size, quantity.values(snapshot)[order] / scale.size, color=colour, lw=1.4)
    ax.set(
        xlabel=label, ylabel=scale.label, ylim=(low - (high - low) / 20, high + (high - low) / 20)
    )
    ax.set_xlim(frame.points[:, 0].min() / size, frame.points[:, 0].max() / size)


def in_time_order(count: int) -> np.ndarray:
    """Colours that darken."""
    return colormaps["viridis"](np.linspace(0.95, 0, count + 1)[1:])


def _visible(table: Table, columns: dict[str, str], unit: str) -> dict[str, np.ndarray]:
    """The curves that exist, less those that stay at zero; none if all of them are level."""
    curves = {label: table[name] for label, name in columns.items() if name in table}
    if all(is_flat(values, unit) for values in curves.values()):
        return {}
    peaks = {label: np.abs(np.nan_to_num(values)).max() for label, values in curves.items()}
    least = -1 if unit == "°" else 1e-3 * max(peaks.values())  # zero is just another angle
    return {label: curves[label] for label in curves if peaks[label] > least}


def _mark_stages(ax: Axes, table: Table, size: float) -> None:
    """With a line between timed stages, and the name of each that has room for it."""
    names, times = table["stage"], table["time_s"] / size
    last = np.flatnonzero(np.append(names[1:] != names[:-1], True))
    starts, ends = np.append(0, times[last[:-1]]), times[last]
    timed = np.flatnonzero(ends > starts)
    for stage in timed if 1 < len(timed) <= 20 else ():
        name, start, end = short_name(names[last[stage]]), starts[stage], ends[stage]
        if start > 0:
            ax.axvline(start, color="0.8", lw=0.8, zorder=0)
        if (end - start) / times[-1] > 0.035 * (len(name) + 1):
            above = ax.get_xaxis_transform()
            ax.text((start + end) / 2, 1.02, name, transform=above, ha="center", color="0.35")
