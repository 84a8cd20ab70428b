import numpy as np
import pytest
from numpy.testing import assert_allclose

from cosskwc_fenicsx import InputError
from cosskwc_fenicsx.boundaries.kwc.calibration.energy_table import read_energy_table

ANGLES, ENERGIES = [5, 10, 20, 45], [0.28, 0.43, 0.6, 0.76]


def table(tmp_path, header, row):
    pairs = zip(ANGLES, ENERGIES, strict=True)
    rows = [row.format(a=a, e=e, m=1000 * e, r=np.radians(a)) for a, e in pairs]
    (tmp_path / "a.csv").write_text("\n".join([header, *rows]))
    return read_energy_table(tmp_path / "a.csv")


@pytest.mark.parametrize("name", ["pandas_index", "title_row", "upper_case"])
def test_tables_as_people_save_them(meshes, name):
    assert_allclose(
        read_energy_table(meshes / f"energy_{name}.csv"), [np.radians(ANGLES), ENERGIES]
    )


def test_the_energy_may_come_first(meshes):
    angles, energies = read_energy_table(meshes / "energy_swapped.csv")
    assert_allclose([np.degrees(angles), energies], [[2, 4, 6, 8], [0.1, 0.195, 0.29, 0.38]])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("# angle (deg) energy (J/m^2)", "{a} {e}"),
        ("# Energy in mJ/m2 against the angle in degrees", "{m} {a}"),
        ("GAMMA (MJ/M^2);THETA (RAD)", "{m};{r}"),
        ("angle_deg,error_J_per_m2,energy_J_per_m2", "{a},0.01,{e}"),
        ("sigma [erg/cm²],± [erg/cm²],θ [°],T [°C]", "{m},20,{a},500"),
        ("sample,inclination (deg),misorientation (deg),energy (J m-2)", "A,3,{a},{e}"),
        ("Run 2, 500 K\nangle\tenergy\tstd\ndeg\tJ/m2\tJ/m2", "{a}\t{e}\t0.01"),
        ('"angle, deg","energy, J/m^2"', '"{a}","{e}"'),
        ("", "{m} mJ/m^2, {a} deg"),
    ],
)
def test_columns_are_found_by_their_units(tmp_path, header, row):
    assert_allclose(table(tmp_path, header, row), [np.radians(ANGLES), ENERGIES])


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("angle,energy", "{a},{e}", "has no unit"),
        ("angle (deg),energy (J/cm^2)", "{a},{e}", "expected the energy in J"),
        ("angle (deg),energy (kJ/mol)", "{a},{e}", "expected the energy in J"),
        ("angle (deg),energy (J/mol)", "{a},{e}", "expected the energy in J"),
        ("angle (deg),tilt (J/m^2),twist (J/m^2)", "{a},{e},{e}", "columns 2 and 3 could each"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, header, row, message):
    with pytest.raises(InputError, match=f"a.csv, line 2: .*{message}"):
        table(tmp_path, header, row)


@pytest.mark.parametrize("cell", ["n/a", "", "#DIV/0!"])
def test_a_spoilt_first_row_is_not_skipped(tmp_path, cell):
    with pytest.raises(InputError, match="line 2"):
        table(tmp_path, f"energy (J/m^2),angle (deg)\n{cell},2", "{e},{a}")
