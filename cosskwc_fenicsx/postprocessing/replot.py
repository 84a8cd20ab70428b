"""Draw a finished or running job on request: the standard figures, stills and animations."""

from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path

from cosskwc_fenicsx.analysis.analysed_store import AnalysedStore
from cosskwc_fenicsx.output.files import PLOTS
from cosskwc_fenicsx.plots.animation import figures_of
from cosskwc_fenicsx.plots.canvas import FILM_DPI, drawing, save, save_film, to_image
from cosskwc_fenicsx.plots.choices import FIGURES, Medium
from cosskwc_fenicsx.plots.quantities import Quantity, Scale, find_quantity, usual_quantities
from cosskwc_fenicsx.plots.standard import Figures
from cosskwc_fenicsx.postprocessing.summary import draw, write_final_map
from cosskwc_fenicsx.postprocessing.tables import grain_row, write_grains, write_tracks
from cosskwc_fenicsx.runtime.attempts import Attempts
from cosskwc_fenicsx.runtime.errors import InputError

_ANIMATION_FRAMES = 100


def replot(
    directory: Path,
    fields: Sequence[str],
    figures: Sequence[str],
    frame: int,
    animate: bool,
    medium: Medium,
) -> list[Path]:
    """Draw what is named; with nothing named, renew the tables and draw all that is usual."""
    store, attempts = AnalysedStore(directory), Attempts(tolerated=InputError)
    for name in (name for name in figures if name not in FIGURES):
        guess = "".join(f" Did you mean {g!r}?" for g in get_close_matches(name, FIGURES, 1))
        raise InputError(
            f"there is no figure {name!r}.{guess} The figures are: {', '.join(FIGURES)}"
        )
    quantities: list[Quantity] = []
    if store.entries or fields or frame != -1:
        last = store.snapshot(frame, None)
        quantities = [find_quantity(name, last) for name in dict.fromkeys(fields)]
        for quantity in quantities:
            if last.frame.dimension == 1 and quantity.colour_map is None:
                raise InputError(f"{quantity.name} is a map of colours, which needs a 2D or 3D run")
    written = attempts.written
    is_usual = not fields and not figures
    if store.entries and (is_usual or "grains" in figures):
        rows = [grain_row(store, number) for number in range(len(store.entries))]
        written.append(write_grains(store, rows))
    if is_usual:
        if store.entries:
            written += filter(None, [write_tracks(store), write_final_map(store)])
            ends = store.snapshot(0, None), last
            quantities = [q for q in usual_quantities(last)[:2] if any(map(q.varies, ends))]
        draw(store, FIGURES, attempts, medium, frame)
    standard = Figures(store, medium, frame)
    for name in dict.fromkeys(figures):
        if (path := standard.save(name)) is None:
            raise InputError(
                f"{directory} has nothing for the figure {name!r}, which needs {FIGURES[name]}"
            )
        written.append(path)
    film = store.spread(_ANIMATION_FRAMES) if animate and len(store.entries) > 1 else []
    for quantity in quantities:
        written += _draw_field(store, quantity, store.number(frame), film, medium)
    return written


def _draw_field(
    store: AnalysedStore, quantity: Quantity, number: int, film: list[int], medium: Medium
) -> list[Path]:
    folder, stem = store.directory / PLOTS, quantity.name.replace(":", "_")
    # A still shares the animation's scale, so the two can stand side by side.
    scale = Scale.of(quantity, (store.snapshot(n, quantity.needs) for n in {number, *film}))
    with drawing():
        (still,) = figures_of(store, quantity, scale, [number], medium.dpi)
        written = [save(still, folder / f"{stem}_{number:06d}.{medium.format}", medium.dpi)]
        if film:
            images = list(map(to_image, figures_of(store, quantity, scale, film, FILM_DPI)))
            written.append(save_film(images, folder / f"{stem}.gif"))
    return written
