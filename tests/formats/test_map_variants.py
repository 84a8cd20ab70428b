"""Text maps as other programs write them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from cosskwc_fenicsx import InputError
from cosskwc_fenicsx.calibration import check_case
from cosskwc_fenicsx.formats.maps.ebsd_readers import read_map
from cosskwc_fenicsx.microstructure.map_grid import fit_grid

UM = 1e-6
ANGLES = np.random.default_rng(0).uniform(5, 85, (5, 6, 3))
TWO_PHASES = np.repeat([1, 2], 3)


@pytest.fixture
def read(tmp_path):
    def from_text(text, suffix=".ang", **keys):
        (path := tmp_path / f"map{suffix}").write_text(text)
        return read_map(path, **keys)

    return from_text


def with_rows(text, change):
    rows = [
        line if line[0] == "#" else " ".join(change(line.split())) for line in text.splitlines()
    ]
    return "\n".join(rows) + "\n"


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("header_before_thinning.ang", "lists 192 points, and it has 48"),
        ("header_one_row_more.ang", "lists 56 points, and it has 48"),
        ("mtex_symmetry_131.ang", None),
        ("phase_name_column.ang", None),
        ("seven_columns.ang", None),
        ("phases_from_zero.ang", "counts phases from 1 and the points from 0"),
    ],
)
def test_each_variant_is_the_plain_map(meshes, name, warning):
    scan, plain = read_map(meshes / name), read_map(meshes / "plain.ang")
    assert scan.indexed.all() and {phase.lattice.name for phase in scan.phases} == {"cubic"}
    assert_array_equal(scan.positions, plain.positions)
    assert_array_equal(scan.orientations, plain.orientations)
    assert [warning in text for text in scan.warnings] == [True] * bool(warning)


def test_a_case_takes_the_right_phase_and_repeats_the_warning(meshes, make_case):
    grains = {"type": "ebsd", "file": meshes / "phases_from_zero.ang", "phases": ["Alpha"]}
    case = make_case(grains | {"reference_frame": "aligned"}, material={"symmetry": "triclinic"})
    found = Rotation.from_rotvec(case.domain.grains.rotation_vectors)
    apart = found.inv() * Rotation.from_euler("ZXZ", [0.3, 0.5, 0.7])
    assert_allclose(np.abs(apart.as_matrix()).max(axis=-1), 1)  # a turn of the cube
    assert any("EMSphInx" in warning for warning in check_case(case).warnings)


@pytest.mark.parametrize(
    "change",
    [
        lambda row: row,
        lambda row: row[:8],
        lambda row: [*row[:7], "0.5", row[7]],
        lambda row: [*row[:7], "0.5", "0", "0", row[7]],
        lambda row: [*row[:7], "0", row[7]],
        lambda row: [*row[:7], f"P{row[7]}"],
        lambda row: [*row, "3.5", "7", "1", "0"],
        lambda row: [*row[:7], str(int(row[7]) - 1), *row[8:]],
    ],
)
def test_the_phase_is_found_in_any_column(read, ang_text, change):
    scan = read(with_rows(ang_text(ANGLES, TWO_PHASES, (43, 62)), change))
    assert_array_equal(scan.phase_numbers, np.tile(TWO_PHASES - 1, 5))


def test_titles_in_the_header_give_the_order(read, ang_text):
    text = ang_text(ANGLES, TWO_PHASES, (43, 62))
    moved = with_rows(text, lambda row: [row[n] for n in (3, 4, 7, 0, 1, 2, 9, 6)])
    scan = read(f"# COLUMN_HEADERS: x, y, Phase index, phi1, PHI, phi2, Fit, CI\n{moved}")
    for key in ("positions", "orientations", "phase_numbers", "misfit", "confidence"):
        assert_array_equal(getattr(scan, key), getattr(read(text), key))
    with pytest.raises(InputError, match="2 phases, but no column says which"):
        read(with_rows(text, lambda row: row[:7]))


def test_blank_points_of_phase_0_do_not_shift_the_phases(read, ang_text):
    angles, phases = ANGLES.copy(), np.ones((5, 6), dtype=int)
    angles[0], phases[0] = 0, 0
    scan = read(ang_text(angles, phases, (43, 62)))
    assert_array_equal(scan.phase_numbers, phases.ravel() - 1)
    assert not scan.warnings


@pytest.mark.parametrize("hexagonal", [False, True])
def test_whole_rows_are_read_with_a_warning_and_a_broken_one_is_refused(read, ang_text, hexagonal):
    lines = ang_text(ANGLES, hexagonal=hexagonal).splitlines(keepends=True)
    row_ends = np.cumsum([6, 6 - hexagonal] * 2)
    for count in range(8, len(lines) - 7):
        text = "".join(lines[: 7 + count])
        if count in row_ends:
            assert "check that the map is whole" in read(text).warnings[0]
        else:
            with pytest.raises(InputError, match="cut short"):
                read(text)


def test_a_map_of_only_the_indexed_points(meshes, read):
    text = (meshes / "mtex_indexed_only.ctf").read_text()
    lines = text.splitlines(keepends=True)
    for kept in (46, 44):  # the last points may be unindexed too
        scan = read("".join(lines[: 15 + kept]), ".ctf")
        assert len(scan.positions) == kept and scan.warnings
        assert_allclose(scan.size / UM, [8, 6])
    with pytest.raises(InputError, match="cut short"):
        read("".join(lines[:-13]), ".ctf")


def test_five_digits_give_the_exact_grid(meshes):
    assert_allclose(read_map(meshes / "five_digits.ctf").size / UM, [10, 0.5], rtol=1e-12)


@settings(max_examples=40)
@given(st.integers(11, 99), st.sampled_from([10, 100, 1000]), st.integers(20, 300), st.booleans())
def test_any_step_survives_five_digits(hundredths, decade, count, transposed):
    step = hundredths / 100 * decade / 1000
    x = [float(f"{step * (round(decade / step) - 10 + n):.5g}") for n in range(count)]
    positions = np.array([(value, y) for y in (0, step) for value in x])
    places = np.array([(n, y) for y in (0, 1) for n in range(count)])
    order = slice(None, None, -1 if transposed else 1)
    grid = fit_grid(positions[:, order])
    assert_array_equal(grid.places, places[:, order])
    assert_allclose(grid.step, step, rtol=0.05)


def test_the_acquisition_surface_turns_the_angles_onto_the_map(read, ctf_text):
    on_surface = Rotation.from_euler("ZXZ", ANGLES.reshape(-1, 3), degrees=True)
    surface = Rotation.from_euler("ZXZ", [90, 30, 10], degrees=True)
    in_sample = (surface * on_surface).as_euler("ZXZ", degrees=True).reshape(ANGLES.shape) % 360
    header = "AcqE1\t90\nAcqE2\t30\nAcqE3\t10\nEuler angles refer to Sample system (CS0)!\nPhases"
    text = ctf_text(in_sample).replace("Phases", header)
    scan, plain = read(text, ".ctf"), read(ctf_text(ANGLES), ".ctf")
    assert_allclose(np.abs((scan.orientations * plain.orientations).sum(axis=1)), 1)
    assert "AcqE1 to AcqE3 are 90, 30, 10 deg" in scan.warnings[0]
    as_written = read(ctf_text(in_sample), ".ctf").orientations
    assert_array_equal(read(text, ".ctf", frame="oxford").orientations, as_written)


@pytest.mark.parametrize(
    ("header", "order", "mark", "keys"),
    [
        ("", "abcxy", "  ", {}),
        ("", "xyabc", "\t", {}),
        ("", "xy0abc", " ", {}),
        ("", "abcxy1", ",", {}),
        ("A map\n\n# X (um) Y (um) phi1 PHI phi2\n", "xyabc", " ", {}),
        (",Euler1,Euler2,Euler3,IQ,y,x\n", "0abc1yx", ",", {}),
        ("φ2;Φ;φ1;x;y\n", "cbaxy", ";", {}),
        ("", "y1cbax", " ", {"columns": ["y", "grain", "phi2", "Phi", "phi1", "x"]}),
    ],
)
@pytest.mark.parametrize("convert", [np.radians, np.array])
def test_plain_columns(read, header, order, mark, keys, convert):
    y, x = np.indices((5, 6)).reshape(2, -1)
    columns = dict(zip("abc", convert(ANGLES).reshape(-1, 3).T, strict=True))
    columns |= {"x": x * 0.5, "y": y * 0.5, "0": 0 * x, "1": 0 * x + 1}
    rows = np.transpose([columns[name] for name in order])
    scan = read(header + "\n".join(mark.join(map(str, row)) for row in rows), ".txt", **keys)
    expected = Rotation.from_euler("ZXZ", ANGLES.reshape(-1, 3), degrees=True).as_matrix()
    assert_allclose(Rotation.from_quat(scan.orientations).as_matrix(), expected, atol=1e-12)
    assert_allclose(scan.positions / UM, np.column_stack([x, y]) / 2 + 0.25)
    assert any("no titles" in text for text in scan.warnings) == (not header and not keys)


def test_titles_give_the_units_and_doubtful_columns_are_refused(read):
    rows = "".join(f"{x} {y} {x % 2 + 1} 1.5 2.5 3.5\n" for y in range(3) for x in range(3))
    scan = read(f"x[nm] y[nm] grain phi1_deg Phi_deg phi2_deg\n{rows}", ".dat")
    assert_allclose(scan.size, 3e-9)
    assert_allclose(Rotation.from_quat(scan.orientations[0]).as_euler("ZXZ", True), [1.5, 2.5, 3.5])
    with pytest.raises(InputError, match='the key "columns"'):
        read("".join(f"{row} 7\n" for row in rows.splitlines()).replace("2.5", "200"), ".dat")


def test_columns_may_hold_text_and_a_spoilt_first_row_is_not_skipped(read):
    names = ["Iron fcc", "notIndexed", "Iron bcc"]
    rows = "".join(f'{x},{y},10,20,30,{names[x]},"a, b"\n' for y in range(3) for x in range(3))
    text = f"x,y,phi1,Phi,phi2,phase,note\n{rows}"
    scan = read(text, ".csv")
    assert [phase.name for phase in scan.phases] == names[::2]
    assert_array_equal(scan.phase_numbers, [0, -1, 1] * 3)
    for cell in ("n/a", "#DIV/0!"):
        with pytest.raises(InputError, match=f'line 2: "{cell}" is not'):
            read(text.replace("\n0", f"\n{cell}", 1), ".csv")


@pytest.mark.parametrize(
    ("name", "advice"),
    [("a.osc", "OIM as .ang"), ("a.vti", 'type = "labels"'), ("a.xyz", "Export a map as")],
)
def test_another_suffix_is_told_how_to_convert(read, name, advice):
    with pytest.raises(InputError, match=advice):
        read("", name[1:])
