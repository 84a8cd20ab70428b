"""`cosskwc boundary`: the flat boundary that a case's parameters give."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer

from cosskwc_fenicsx.runtime.errors import InputError

_ROWS = 10
_COLUMNS = (
    "misorientation_deg",
    "eta_min",
    "eta_max",
    "energy_J_per_m2",
    "width_m",
    "mobility_m4_per_J_s",
    "cell_size_linear_m",
    "velocity_m_per_s",
)


def _quantity(help_text: str) -> Any:
    return typer.Option(metavar="QUANTITY", help=help_text)


def boundary(
    case: Annotated[Path, typer.Argument(metavar="CASE", help="The case file.")],
    misorientation: Annotated[
        str | None, _quantity('As "15 deg". With --range, the angle of the profiles drawn.')
    ] = None,
    misorientations: Annotated[
        tuple[str, str] | None,
        typer.Option("--range", metavar="MIN MAX", help="Tabulate and plot this range of angles."),
    ] = None,
    stored_energy: Annotated[
        str | None, _quantity('Also give the velocity under it, as "0.5 MJ/m^3".')
    ] = None,
    dislocation_density: Annotated[
        str | None, _quantity('As "1e15 m^-2", in place of --stored-energy.')
    ] = None,
    temperature: Annotated[str | None, _quantity("By default the reference temperature.")] = None,
    cell_size: Annotated[
        str | None, _quantity("Of the mesh; it affects the drag a little.")
    ] = None,
    axis: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="H K L", help="Of the misorientation, for the vector model in space."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Where --range puts its pictures.")
    ] = Path("results/boundary"),
    compare: Annotated[
        list[Path] | None,
        typer.Option(metavar="CASE", help="Draw this case's boundaries too. May be repeated."),
    ] = None,
) -> None:
    """Give the energy, width, mobility and velocity of a flat boundary."""
    from cosskwc_fenicsx import calibration
    from cosskwc_fenicsx.case import load_case
    from cosskwc_fenicsx.case.arguments import read_range

    loaded = load_case(case)
    if loaded.phase or (material := loaded.material).lattice.c_over_a:
        raise InputError(f"{case}: this command is for one cubic [material]")

    def properties(angle: str) -> dict[str, float]:
        return calibration.boundary_properties(
            material,
            angle,
            stored_energy=stored_energy,
            dislocation_density=dislocation_density,
            temperature=temperature,
            cell_size=cell_size,
            axis=axis,
        )

    if misorientations is None:
        if misorientation is None:
            raise InputError('give --misorientation "15 deg", or --range "0 deg" "20 deg"')
        if compare:
            raise InputError("--compare adds to the pictures of a --range; give one")
        row = properties(misorientation)
        lines = [f"{key:<26}{value:.5g}" for key, value in row.items()]
        print(json.dumps(row, indent=2) if as_json else "\n".join(lines))
        return

    smallest, largest = map(math.degrees, read_range("--range", misorientations))
    rows = [properties(f"{largest:.9g} deg")]
    for step in range(1, _ROWS + 1):
        angle = largest - (largest - smallest) * step / _ROWS
        if 0.0099 < angle < largest:
            try:
                rows.insert(0, properties(f"{angle:.9g} deg"))
            except InputError as error:  # low angles may spread, or have no steady velocity
                typer.echo(f"warning: {error}", err=True)
    others = {str(path): load_case(path).material for path in compare or ()}
    pictures = calibration.plot_boundaries(
        {str(case): material} | others,
        misorientations,
        output,
        profiles_at=misorientation,
        axis=axis,
    )
    print(json.dumps(rows, indent=2) if as_json else _table(rows))
    typer.echo(f"Wrote {' and '.join(map(str, pictures))}", err=as_json)


def _table(rows: list[dict[str, float]]) -> str:
    widths = {key: max(len(key), 10) for key in _COLUMNS if key in rows[0]}
    lines = [[f"{key:>{width}}" for key, width in widths.items()]]
    lines += [[f"{row[key]:>{width}.4g}" for key, width in widths.items()] for row in rows]
    return "\n".join("  ".join(line) for line in lines)
