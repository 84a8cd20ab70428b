"""One hot compression, within the records that machines make of it."""

import numpy as np
import pytest

from cosskwc_fenicsx import InputError
from cosskwc_fenicsx.fitting import Measurement
from cosskwc_fenicsx.fitting.reading.anneal_table import read_anneals
from cosskwc_fenicsx.fitting.reading.flow_curve import read_flow_curve
from cosskwc_fenicsx.fitting.reading.flow_tests import _tabulated_temperature
from cosskwc_fenicsx.fitting.reading.measurement import table_in

MODULUS, RATE, KELVIN = 100e3, 2.0, 775.0  # MPa, 1/s and K
STRAIN = np.append(np.linspace(0, 6e-4, 9), np.linspace(2e-3, 0.5, 300))
TITLES = "Time (s),True strain,True stress (MPa),TC1 (K)"


def flow(strain):
    return np.minimum(MODULUS * strain, 200 - 140 * np.exp(-6 * (strain - 6e-4)))


def part(seconds, strains, stresses, kelvins=KELVIN, count=400):
    """Rows that go straight between these ends, with a gauge's noise."""
    ends = (np.broadcast_to(each, 2) for each in (seconds, strains, stresses, kelvins))
    noise = np.random.default_rng(0).normal(size=(count, 4)) * (0, 2e-5, 0.3, 0)
    return np.column_stack([np.linspace(*each, count) for each in ends]) + noise


TEST = np.column_stack([STRAIN / RATE, STRAIN, flow(STRAIN), 0 * STRAIN + KELVIN])
HALF = TEST[150]
HOLD = part(HALF[0] + np.array([0, 30]), HALF[1] + np.array([0, 3e-4]), [HALF[2], 90])
GRIPPED = part([-90, -1], TEST[7, 1] + np.array([0, -0.02]), TEST[7, 2], [300, KELVIN])
RECORDS = {
    "clean": [TEST],
    "zeroed after heating": [part([-90, -1], [0, 0.02], 6, [300, KELVIN]), TEST],
    "zeroed after expanding": [part([-90, -1], [0, -0.02], 6, [300, KELVIN]), TEST],
    "never zeroed": [part([-90, -1], [0, -0.02], 2, [300, KELVIN]), TEST - (0, 0.02, 0, 0)],
    "gripped hard": [GRIPPED, TEST[7:] - (0, 0.02, 0, 0)],
    "gripped hard and zeroed": [GRIPPED, TEST[7:]],
    "held half-way": [TEST[:151], HOLD, TEST[151:] + (30, 0, 0, 0)],
    "cooled unloaded": [TEST, part([0.3, 60], [0.5, 0.52], 0.5, [KELVIN, 300], 900)],
    "held at the end": [TEST, part([0.25, 60], 0.5, [TEST[-1, 2], 100])],
}


@pytest.fixture
def saved(tmp_path):
    def saved(head, rows=(), **options):
        text = "".join(",".join(f"{value:.9g}" for value in row) + "\n" for row in rows)
        (tmp_path / "test.csv").write_text(f"{head}\n{text}", encoding="utf-8")
        given = Measurement(tmp_path / "test.csv", **options)
        return given, table_in(given, 1)

    return saved


def assert_is_the_curve(curve):
    assert curve.stresses / 1e6 == pytest.approx(flow(curve.strains), rel=4e-3)
    assert curve.strains[0] < 0.012 and 0.48 < curve.strains[-1] < 0.501


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", RECORDS)
def test_the_test_is_found_with_its_rate_and_temperature(saved, name, sign):
    rows = np.vstack(RECORDS[name]) * (1, sign, sign, 1)
    given, table = saved(TITLES, rows, test="compression")
    assert_is_the_curve(curve := read_flow_curve(given, table, 1e6 * MODULUS))
    assert curve.rate == pytest.approx(RATE, rel=0.01)
    assert _tabulated_temperature(table, curve.rows) == KELVIN


# Of a cylinder that is 12 mm high and 8 mm across: its shortening in mm, and the force in N.
RAW = np.column_stack([-12 * np.expm1(-STRAIN), 16 * np.pi * flow(STRAIN) * np.exp(STRAIN)])
GIVEN = {"section": f"{16 * np.pi} mm^2", "gauge_length": "12 mm"}


@pytest.mark.parametrize(
    ("head", "units", "options"),
    [
        ("Stroke (mm),Force (kN)", (1, 1e3), GIVEN),
        ("Extension [in],Load [lbf]", (25.4, 4.448222), GIVEN),
        ("Gauge length: 12 mm\nDiameter: 8.0 mm\nStrain,Stress\nmm,N", (1, 1), {}),
        ("Messlänge L0,12,mm\nQuerschnitt S0,50.2655,mm²\n\nWeg (mm),Kraft (N)", (1, 1), {}),
        (
            "# Width (mm) = 6.28319\n# Thickness (mm) = 8\n# Final diameter: 11 mm\n"
            "Displacement (um),Force (kgf)",
            (1e-3, 9.80665),
            {"gauge_length": "1.2 cm"},
        ),
    ],
)
def test_forces_and_extensions_are_read_with_the_specimens_size(saved, head, units, options):
    given, table = saved(head, RAW / units, test="compression", **options)
    assert_is_the_curve(read_flow_curve(given, table, 1e6 * MODULUS))


@pytest.mark.parametrize(
    ("head", "options", "message"),
    [
        ("Strain (%),Load (N)", {"columns": (1, 2)}, "section that its forces act on"),
        ("Dehnung (mm),Spannung (MPa)", {}, "length that was stretched"),
        ("Strain (%),Force", GIVEN, "has no unit"),
        ("Strain (%),Stress (V)", {}, "is a voltage"),
        ("Strain (%),Stress (kPa)", {"stress_unit": "MPa"}, "another unit than the one given"),
        ("Reduction of area (%),Stress (MPa)", {}, 'no column has the title "strain"'),
        ("Diameter: 8 mm\nDiameter: 9 mm\nStrain (%),Load (N)", {}, "several values"),
    ],
)
def test_a_title_is_never_overruled(saved, head, options, message):
    given, table = saved(head, RAW, test="compression", measure="engineering", **options)
    with pytest.raises(InputError, match=message):
        read_flow_curve(given, table, 1e6 * MODULUS)


def test_a_header_may_come_again_and_an_index_may_lead_the_titles(saved):
    def block(time, rows):
        lines = (",".join(["", *map(str, row)]) for row in rows[:, :3])
        return "\n".join([f"Block at {time} s", "1,Time,Strain,Stress", ",s,mm/mm,MPa", *lines])

    text = f"{block(1.5, TEST[:100])}\n\n{block(20.25, TEST[100:])}"
    given, table = saved(text, test="compression", measure="true")
    assert_is_the_curve(read_flow_curve(given, table, 1e6 * MODULUS))


@pytest.mark.parametrize(
    "other",
    ["twin fraction", "initial hardness (HV)", "grain size (um^2)", "deformed grain size (um)"],
)
def test_an_anneals_other_columns_are_not_taken_for_its_own(saved, other):
    head = f"time (s),temperature (K),volume fraction (%),{other}"
    ((series, _),) = read_anneals(*saved(head, [[10, 500, 12, 1], [30, 500, 58, 1]]), None)
    assert series.quantity == "fraction"


@pytest.mark.parametrize(
    ("titles", "row"),
    [
        ("Stamp,Strain,Stress (MPa)", "2024-01-02 10:00:07,{},{}"),
        ("Strain Stress(MPa) Step Mode", "{} {} ramp up"),
        ("Strain,Stress (MPa)", "{},{},"),
        ("Strain\t\tStress (MPa)", "{}\t\t{}"),
    ],
)
def test_other_columns_hide_no_title(saved, titles, row):
    text = "\n".join([titles, *(row.format(*each) for each in TEST[:, 1:3])])
    given, table = saved(text, test="compression", measure="true")
    assert len(table.titled("MPa")) == 1
    assert_is_the_curve(read_flow_curve(given, table, 1e6 * MODULUS))


def test_a_remark_among_the_first_rows_drops_none_of_them(saved):
    _, table = saved(f"{TITLES}\n0,0,0,775\nStep 2 begins", TEST[1:])
    with pytest.raises(InputError, match="line 3: expected 4 columns"):
        table.numbers(0)
