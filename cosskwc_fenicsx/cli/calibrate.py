"""`cosskwc calibrate`: a [material] block from measured boundary properties."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _quantity(help_text: str) -> Any:
    return typer.Option(metavar="QUANTITY", help=help_text)


def calibrate(
    width: Annotated[str, _quantity('The width of the core at the reference angle, as "1 um".')],
    energy: Annotated[str | None, _quantity('At the reference angle, as "0.5 J/m^2".')] = None,
    energy_table: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Angles and energies to fit g to, in place of --energy."),
    ] = None,
    read_shockley: Annotated[
        bool,
        typer.Option(
            "--read-shockley",
            help="Follow the Read-Shockley curve that peaks at the reference angle.",
        ),
    ] = False,
    reference_angle: Annotated[
        str, _quantity("The misorientation at which the other values hold.")
    ] = "15 deg",
    misorientations: Annotated[
        tuple[str, str] | None,
        typer.Option(
            "--range",
            metavar="MIN MAX",
            help='The misorientations to serve. By default "5 deg" "62.8 deg", or those of --case.',
        ),
    ] = None,
    mobility: Annotated[
        str | None, _quantity('Velocity over capillary pressure, as "1e-14 m^4/(J s)".')
    ] = None,
    velocity: Annotated[
        str | None, _quantity('Measured under stored energy, as "10 nm/s", in place of --mobility.')
    ] = None,
    stored_energy: Annotated[str | None, _quantity('In the grain ahead, as "0.5 MJ/m^3".')] = None,
    dislocation_density: Annotated[
        str | None, _quantity('As "1e15 m^-2", in place of --stored-energy.')
    ] = None,
    temperature: Annotated[str | None, _quantity("At which the speed was measured.")] = None,
    activation_energy: Annotated[str | None, _quantity('As "120 kJ/mol" or "1.2 eV".')] = None,
    case: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Take the grains, and the elastic and dislocation constants, from this case.",
        ),
    ] = None,
) -> None:
    """Print a [material] block that gives measured boundary properties."""
    from cosskwc_fenicsx.boundaries.kwc.calibration import design
    from cosskwc_fenicsx.boundaries.kwc.calibration.unfinished_case import load_unfinished_case

    calibration = design.calibrate(
        width=width,
        energy=energy,
        energy_table=energy_table,
        read_shockley=read_shockley,
        reference_angle=reference_angle,
        misorientations=misorientations,
        mobility=mobility,
        velocity=velocity,
        stored_energy=stored_energy,
        dislocation_density=dislocation_density,
        temperature=temperature,
        activation_energy=activation_energy,
        case=load_unfinished_case(case) if case else None,
    )
    print(calibration.to_toml(), end="")
    for warning in calibration.warnings:
        typer.echo(f"warning: {warning}", err=True)
