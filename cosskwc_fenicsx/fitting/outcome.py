"""What a fit has found: its values, the table to paste and the picture."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from cosskwc_fenicsx.case import Case
from cosskwc_fenicsx.fitting.estimation import Estimate, Model, Series
from cosskwc_fenicsx.fitting.trial import fitted
from cosskwc_fenicsx.model.slip import SlipLaw
from cosskwc_fenicsx.plots.canvas import drawing

# Each quantity's axis along and up, and the unit of the second.
_AXES = {
    "stress": ("true strain", "true stress (MPa)", 1e6),
    "fraction": ("time (s)", "recrystallised (%)", 0.01),
    "size": ("time (s)", "grain diameter (µm)", 1e-6),
    "hardness": ("time (s)", "hardness", 1.0),
}


@dataclass(frozen=True, eq=False)
class Comparison:
    """One measured quantity beside the fit, in SI units.

    Attributes:
        name: The file, and its conditions.
        x: The true strains, or the times.
        measured: The stresses, fractions, grain sizes or hardnesses there.
        computed: Those of the fitted constants.
        misfits: Their differences, over the measured size, or else over 1 for a fraction. A stress
            counts as no less than 30 % of its curve's largest.
        is_held_out: Whether it is a prediction.

    Example:
        >>> from cosskwc_fenicsx.fitting import Measurement, fit
        >>> columns = {
        ...     "true strain": [0.02, 0.05, 0.1, 0.2],
        ...     "true stress (MPa)": [60, 98, 150, 215],
        ... }
        >>> curve = Measurement(columns, test="compression", rate="1e-3 1/s")
        >>> found = fit("rolled/case.toml", curve, ["hardening_modulus"], quiet=True)
        >>> print(found.comparisons[0].measured / 1e6)
        [ 60.  98. 150. 215.]
    """

    name: str
    x: np.ndarray
    measured: np.ndarray
    computed: np.ndarray
    misfits: np.ndarray
    is_held_out: bool


class Fit:
    """The constants that `fit` has found, with their uncertainties and misfits.

    Attributes:
        values: The constants by name, in SI units.
        intervals: Each one's 95 % interval. It is (0, inf) if the data do not fix the constant.
        case: The case with these values.
        comparisons: One for each curve, or for each quantity and temperature of an anneal.
        warnings: What to know before using the values.

    Example:
        >>> from cosskwc_fenicsx.fitting import Measurement, fit
        >>> columns = {
        ...     "true strain": [0.02, 0.05, 0.1, 0.2],
        ...     "true stress (MPa)": [60, 98, 150, 215],
        ... }
        >>> curve = Measurement(columns, test="compression", rate="1e-3 1/s")
        >>> found = fit("rolled/case.toml", curve, ["hardening_modulus"], quiet=True)
        >>> low, high = found.intervals["hardening_modulus"]
        >>> bool(low < found.values["hardening_modulus"] < high)
        True
    """

    def __init__(self, case: Case, model: Model, found: Estimate) -> None:
        self._model, self._found, self._tables = model, found, model.tables(found.values)
        names = [constant.name for constant in model.constants]
        ends = np.sort(found.values * np.exp([-found.spreads, found.spreads]), axis=0)
        self.values = dict(zip(names, found.values.tolist(), strict=True))
        self.intervals = dict(zip(names, map(tuple, ends.T.tolist()), strict=True))
        self.case = case.updated(fitted(case, self._tables))
        phase = case.phases_in().leading.name
        self._key = f"phase.{json.dumps(phase)}" if phase else "material"
        self.comparisons = list(map(self._compared, model.series))
        self.warnings = found.warnings

    def to_toml(self) -> str:
        """The tables to paste into a case, below the uncertainties and misfits as comments."""
        lines = ["Fitted, with 95 % intervals:"]
        for constant, spread in zip(self._model.constants, self._found.spreads, strict=True):
            low, high = map(constant.text, self.intervals[constant.name])
            interval = f"+/- {100 * spread:.2g} %" if spread < 0.2 else f"from {low} to {high}"
            value = constant.text(self.values[constant.name])
            interval = interval if np.isfinite(spread) else "NOT FIXED by the data"
            lines.append(f"  {constant.name} = {value}, {interval}")
        lines.append("Misfits, as the root mean square and the largest:")
        for each in self.comparisons:
            sizes = np.sqrt(np.mean(each.misfits**2)), np.abs(each.misfits).max()
            held = ", held out" * each.is_held_out
            lines.append(f"  {each.name}{held}: {100 * sizes[0]:.1f} %, {100 * sizes[1]:.1f} %")
        lines += [f"Warning: {warning}" for warning in self.warnings]
        lines = [f"# {' '.join(line.splitlines())}" for line in lines]
        for name, table in self._tables.items():
            lines += ["", f"[{self._key}.{name}]"]
            lines += [
                f"# In Python: {key} = {value!r}"
                if isinstance(value, SlipLaw)
                else f"{key} = {_inline(value)}"
                for key, value in table.items()
            ]
        return "\n".join(lines) + "\n"

    def figure(self) -> Figure:
        """The data and the fit, above their misfits."""
        series = self._model.series
        quantities = list(dict.fromkeys(each.quantity for each in series))
        with drawing():
            figure = Figure(figsize=(6.5 * len(quantities), 6.5), layout="constrained")
            grid = figure.subplots(
                2, len(quantities), sharex=True, squeeze=False, height_ratios=[3, 1]
            )
            for quantity, (upper, lower) in zip(quantities, grid.T, strict=True):
                pairs = zip(series, self.comparisons, strict=True)
                for number, pair in enumerate(p for p in pairs if p[0].quantity == quantity):
                    self._draw(upper, lower, *pair, f"C{number}")
                along, up, _ = _AXES[quantity]
                upper.set(ylabel=up, title="Measured (points) and fitted (lines)")
                upper.set_ylim(0, 1.05 * upper.get_ylim()[1])
                upper.legend(loc="best")
                lower.axhline(0, color="0.6", linewidth=0.8)
                lower.set(xlabel=along, ylabel="misfit (%)")
                if quantity != "stress":
                    lower.set_xscale("log")
                    lower.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
        return figure

    def _compared(self, series: Series) -> Comparison:
        computed = self._model.predict(self._found.values, series, series.x)
        misfits = (computed - series.measured) / series.scale
        points = series.x, series.measured, computed, misfits
        return Comparison(series.name, *points, series.is_held_out)

    def _draw(self, upper: Any, lower: Any, series: Series, at: Comparison, colour: str) -> None:
        first = series.x[series.x > 0].min(initial=series.x[-1] or 1.0)
        unit, x = (
            _AXES[series.quantity][2],
            np.geomspace(first / 1.5, max(series.x[-1], first), 200),
        )
        if series.whole is not None:
            upper.plot(
                series.whole[0], series.whole[1] / unit, color=colour, alpha=0.3, linewidth=1
            )
        size = 5 if series.whole is None else 2.5
        upper.plot(series.x, series.measured / unit, "o", color=colour, markersize=size)
        upper.plot(
            x,
            self._model.predict(self._found.values, series, x) / unit,
            "--" if series.is_held_out else "-",
            color=colour,
            linewidth=1.3,
            label=series.name + ", held out" * series.is_held_out,
        )
        lower.plot(series.x, 100 * at.misfits, "o-", color=colour, markersize=2.5, linewidth=0.8)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_inline(entry)}' for key, entry in value.items())} }}"
    return f"[{', '.join(map(_inline, value))}]" if isinstance(value, list) else json.dumps(value)
