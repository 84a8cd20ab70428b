"""Maps and lists of orientations as plain columns, as various programs save them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from cosskwc_fenicsx import InputError
from cosskwc_fenicsx.cli.inspect import _examine
from cosskwc_fenicsx.formats.maps.ebsd_readers import read_map
from cosskwc_fenicsx.formats.meshes.mesh_readers import read_cells
from cosskwc_fenicsx.formats.voxels.voxel_readers import read_crystals

UM = 1e-6
BUNGE = np.array([[0.4, 0.7, 1.1], [2.1, 1.2, 0.3]])
CRYSTALS = Rotation.from_euler("ZXZ", BUNGE)
LEFT, RIGHT = "0.4 0.7 1.1", "2.1 1.2 0.3"
OIM = """\
# Header: Project1::scan 2::All data
#
# Column 1-3: phi1, PHI, phi2 (orientation of point in radians)
# Column 4-5: x, y (coordinates of point in microns)
# Column 6:   IQ (image quality)
# Column 7:   CI (confidence index)
# Column 8:   Fit (degrees)
# Column 9:   Grain ID (integer)
# Column 10:  edge (1 for grains at edges of scan and 0 for interior grains)
# Column 11:  phase name
"""
MOOSE = """\
# Column 1: Euler angle "phi1" (in radians)
# Column 2: Euler angle "PHI" (in radians)
# Column 3: Euler angle "phi2" (in radians)
# Column 4: x-coordinate (in microns)
# Column 5: y-coordinate (in microns)
# Column 6: z-coordinate (in microns)
# Column 7: grain number (integer)
# Column 8: phase number (integer)
# Column 9: Symmetry class (from TSL)
"""


@pytest.fixture
def saved(tmp_path):
    def save(text, suffix=".txt"):
        (path := tmp_path / f"a{suffix}").write_text(text)
        return path

    return save


def rows(left, right):
    """Four by three points, whose left and right halves have these patterns."""
    return "".join((left, right)[x // 2].format(x=x, y=y) + "\n" for y, x in np.ndindex(3, 4))


def assert_crystals(quaternions, expected=CRYSTALS):
    assert_allclose(Rotation.from_quat(quaternions).as_matrix(), expected.as_matrix(), atol=1e-5)


def said(found, words):
    return any(words in warning for warning in found.warnings)


@pytest.mark.parametrize("titles", ["x y phi1 Phi phi2 phase\n", ""])
def test_phase_0_is_a_phase_if_its_points_have_angles(saved, titles):
    def scan_of(left):
        return read_map(saved(titles + rows(f"{{x}} {{y}} {left} 0", f"{{x}} {{y}} {RIGHT} 1")))

    scan = scan_of(LEFT)
    assert_array_equal(scan.phase_numbers, [0, 0, 1, 1] * 3)
    assert [phase.name for phase in scan.phases] == ["phase 0", "phase 1"]
    assert said(scan, "6 points of phase 0 have angles")
    for blank in ("0 0 0", "nan nan nan", "12.56637 12.56637 12.56637"):
        assert_array_equal((scan := scan_of(blank)).phase_numbers, [-1, -1, 0, 0] * 3)
        assert not said(scan, "phase 0")


def test_oxfords_phase_0_with_angles_is_told(saved, ctf_text):
    text = ctf_text(np.full((3, 4, 3), 20.0)).replace("\n1\t0.0\t", "\n0\t0.0\t")
    assert said(read_map(saved(text, ".ctf")), "3 points of phase 0 have angles, but count as un")


@pytest.mark.parametrize(
    ("header", "left", "right"),
    [
        (MOOSE, "0 1 1 43", "0 2 2 62"),
        (MOOSE, "0 1 1 43", "0 2 1 62"),
        ("phi1 Phi phi2 x y symmetry", "m-3m", "6/mmm"),
        ("phi1 Phi phi2 x y crystal_system", "Oh", "hex"),
        ("phi1 Phi phi2 x y phase Laue", "1 11", "2 9"),
        ("phi1 Phi phi2 x y phase space_group", "1 225", "2 194"),
        ("phi1 Phi phi2 x y phase lattice", "Cu fcc", "Mg hcp"),
        ("phi1 Phi phi2 x y phase", "Iron fcc", "Titanium hexagonal"),
        ("# Phase_1: A\n# Symmetry_1: 43\n# Phase_2: B\n# Symmetry_2: 62\n", "1", "2"),
        ("# Phase 1: A (symmetry class = 43)\n# Phase 2: B (symmetry class = 62)\n", "1", "2"),
        ("# Phase 1\n# Symmetry 43\n# Phase 2\n# Crystal symmetry: Hexagonal\n", "0", "1"),
    ],
)
def test_a_stated_symmetry_is_kept(saved, make_case, header, left, right):
    text = f"{header}\n" + rows(f"{LEFT} {{x}} {{y}} {left}", f"{RIGHT} {{x}} {{y}} {right}")
    scan = read_map(path := saved(text))
    assert [phase.lattice.name for phase in scan.phases] == ["cubic", "hexagonal"]
    assert_array_equal(scan.phase_numbers, [0, 0, 1, 1] * 3)
    assert_crystals(scan.orientations[[0, 2]])
    assert not said(scan, "taken as cubic") and (header != MOOSE or not scan.warnings)
    with pytest.raises(InputError, match="phases: missing"):
        _ = make_case({"type": "ebsd", "file": path}).domain


def test_a_symmetry_holds_under_named_columns_and_a_numbered_phase_keeps_its_name(saved, make_case):
    text = f"{MOOSE}# Phase 1: Nickel\n"
    text += rows(f"{LEFT} {{x}} {{y}} 0 1 1 43", f"{RIGHT} {{x}} {{y}} 0 2 2 62")
    scan = read_map(saved(text), columns=["phi1", "Phi", "phi2", "x", "y"])
    assert [phase.lattice.name for phase in scan.phases] == ["cubic", "hexagonal"]
    for name in ("Nickel", "phase 1"):
        grains = make_case({"type": "ebsd", "file": saved(text), "phases": [name]}).domain.grains
        assert grains.count == 1


def test_the_samples_symmetry_is_not_the_crystals(saved):
    text = "# Sample symmetry: orthorhombic\n" + rows(*[f"{LEFT} {{x}} {{y}}"] * 2)
    scan = read_map(saved(text))
    assert scan.phases[0].lattice.name == "cubic" and said(scan, "taken as cubic")


@pytest.mark.parametrize("mark", [",", ";", "\t", " "])
@pytest.mark.parametrize("missing", ["", "NaN", "NA", "#N/A"])
@pytest.mark.parametrize("order", ["x y phi1 Phi phi2", "phi1 Phi phi2 x y", ""])
def test_leading_unindexed_points_are_no_header(saved, mark, missing, order):
    lines = [mark.join(order.split())]
    for y, x in np.ndindex(3, 4):
        angles, place = LEFT.split() if y else [missing] * 3, [str(x), str(y)]
        lines.append(mark.join(angles + place if order[:1] == "p" else place + angles))
    scan = read_map(saved("A map of 4 by 3\n" + "\n".join(lines)))
    assert_array_equal(scan.indexed, np.arange(12) >= 4)
    assert_allclose(scan.size / UM, [4, 3])


def test_rows_may_stop_after_the_position_or_end_in_a_separator(saved):
    text = rows("{x},{y}", "{x},{y},10,20,30,")
    scan = read_map(saved(f"x,y,phi1,Phi,phi2\n{text}"))
    assert_array_equal(scan.indexed, [False, False, True, True] * 3)
    with pytest.raises(InputError, match="line 3 has only a point's position"):
        read_map(saved("0 -1\n1 -1\n2 -1\n" + rows(*[f"{{x}} {{y}} {LEFT}"] * 2)))
    assert read_map(
        saved("phi1 Phi phi2 x y\n4 3\n" + rows(*[f"{LEFT} {{x}} {{y}}"] * 2))
    ).indexed.all()


def test_a_row_of_units_is_read_and_a_spoilt_first_row_is_reported(saved):
    text = "x,y,phi1,Phi,phi2\nnm,nm,deg,deg,deg\n" + rows(*["{x},{y},1,2,3"] * 2)
    scan = read_map(saved(text))
    assert_allclose(scan.size, [4e-9, 3e-9])
    assert_crystals(scan.orientations[0], Rotation.from_euler("ZXZ", [1, 2, 3], degrees=True))
    for spoilt in ("0,0,?,?,?", "?,0,,,"):
        with pytest.raises(InputError, match=r'line 3: "\?" is not'):
            read_map(saved(text.replace("0,0,1,2,3", spoilt)))


def test_oims_text_export_is_the_same_map_as_its_ang(saved, ang_text):
    left, right = (f"  {angles} {{x}}.0  {{y}}.0 800.0 0.7 0.9" for angles in (LEFT, RIGHT))
    text = OIM + rows(f"{left} 1 1 Iron (Alpha)", f"{right} 2 1 Austenite")
    text = text.replace("0.7 0.9 1 1 Iron (Alpha)", "-1.0 180 0 0", 1)
    scan = read_map(saved(text))
    assert [phase.name for phase in scan.phases] == ["Iron (Alpha)", "Austenite"]
    assert_array_equal(scan.phase_numbers, [-1, 0, 1, 1] + [0, 0, 1, 1] * 2)
    assert said(scan, '"edax_2"') and not said(scan, "unit")
    assert_allclose(scan.size / UM, [4, 3])
    same = read_map(saved(ang_text(np.degrees(np.tile(BUNGE, (2, 1, 1)))), ".ang"))
    assert_crystals(scan.orientations[1:3], Rotation.from_quat(same.orientations[:2]))


@pytest.mark.parametrize(
    ("header", "row", "descriptor"),
    [
        ("", "{a},{b},{c}", "euler-bunge"),
        ("", "{a}, {b}, {c},", "euler-bunge"),
        ("0,1,2\n", "{a},{b},{c}", "euler-bunge"),
        (",0,1,2\n", "{i},{a},{b},{c}", "euler-bunge"),
        ("", "grain{n} {a} {b} {c}", "euler-bunge"),
        ("2\n", "{a} {b} {c}", "euler-bunge"),
        ("My grains\nfirst second third\n", "{n} {a} {b} {c}", "euler-bunge"),
        ("", "{i}\t{a}\t{b}\t{c}", "euler-bunge"),
        ("# phi1 Phi phi2 in degrees\n", "{a} {b} {c}", "euler-bunge"),
        ("phi1,Phi,phi2\n", "{a},{b},{c}", "euler-bunge"),
        ("Euler 1;Euler 2;Euler 3;weight\n", "{a};{b};{c};0,5", None),
        ('"name","phi2","Phi","phi1"\n', '"grain {n}",{c},{b},{a}', None),
        ("Grain ID,phi1 (rad),Phi (rad),phi2 (rad)\n", "{n},{r[0]},{r[1]},{r[2]}", None),
        ("qx qy qz qw\n", "{q[0]} {q[1]} {q[2]} {q[3]}", "quaternion"),
        ("id,w,x,y,z\n", "{n},{q[3]},{q[0]},{q[1]},{q[2]}", None),
        (
            "# Column 1: Integer identifying grain\n"
            "# Column 2-4: Average orientation (phi1, PHI, phi2) in degrees\n"
            "# Column 5-7: Average orientation (phi1, PHI, phi2) in radians\n",
            "{n} {a} {b} {c} {r[0]} {r[1]} {r[2]}",
            None,
        ),
    ],
)
def test_a_list_of_orientations_in_any_usual_form(saved, header, row, descriptor):
    lines = [
        row.format(i=i, n=i + 1, a=a, b=b, c=c, r=BUNGE[i], q=CRYSTALS[i].as_quat())
        for i, (a, b, c) in enumerate(np.degrees(BUNGE))
    ]
    if row[:3] in ("{n}", "{i}"):
        lines.reverse()
    crystals = read_crystals(saved(header + "\n".join(lines), ".csv"), descriptor)
    assert_crystals(crystals.orientations)
    assert len(crystals.warnings) == ("0,1,2" in header)


@pytest.mark.parametrize(
    ("text", "descriptor", "message"),
    [
        ("10 20\n10 20 30\n", "euler-bunge", 'line 1 has "10 20"'),
        ("3\n10 20 30\n40 50 60\n", "euler-bunge", "not their count, 2"),
        ("10 x 30\n10 20 30\n", "euler-bunge", 'line 1: "x" is not'),
        ("id,phi1,Phi,phi2\n1,,,\n2,10,20,30\n", None, "orientation 1 lacks a number"),
        ("id,phi1,Phi,phi2\n1,4,5,6\n1,10,20,30\n", None, "the same grain's number"),
        ("10 20 30 1\n40 50 60 1\n", "euler-bunge", "have 4 numbers, and euler-bunge needs 3"),
        ("phi1 Phi phi2\n10 20 30\n", "rodrigues", 'titles are those of "euler-bunge"'),
        (f"phi1 Phi phi2\n{LEFT}\n", None, "may be radians"),
    ],
)
def test_a_doubtful_list_is_refused(saved, text, descriptor, message):
    with pytest.raises(InputError, match=f"a.txt[:,] .*{message}"):
        read_crystals(saved(text), descriptor)


def test_a_list_keeps_its_symmetry_and_is_inspected_as_a_list(saved, make_case):
    path = saved("# Symmetry: 6/mmm\nphi1,Phi,phi2\n10,20,30\n40,50,60\n", ".csv")
    assert _examine(path, {}).facts["phases"][0]["lattice"] == "hexagonal"
    grains = {"type": "laminate", "widths": ["1 um"] * 2, "orientation_file": path}
    with pytest.raises(InputError, match="is hexagonal, but material is cubic"):
        _ = make_case(grains).domain
    with pytest.raises(InputError, match="Save the list as text"):
        read_crystals(path.with_suffix(".xyz"))


def test_a_list_in_radians_is_doubted_until_its_unit_is_given(saved, make_case):
    grains = {
        "type": "laminate",
        "widths": ["1 um"] * 2,
        "orientation_file": saved(f"{LEFT}\n{RIGHT}"),
    }
    assert said(make_case(grains).domain, "taken as Rodrigues vectors")
    grains["orientation_descriptor"] = "euler-bunge"
    assert said(make_case(grains).domain, "as if in radians")
    for unit, angles in (("rad", BUNGE), ("deg", np.radians(BUNGE))):
        domain = make_case(grains | {"angle_unit": unit}).domain
        found = Rotation.from_rotvec(domain.grains.rotation_vectors).as_quat()
        assert_crystals(found, Rotation.from_euler("ZXZ", angles))
        assert not domain.warnings


def test_nepers_files_in_radians_are_doubted_too(saved, tess_text):
    cells = read_cells(saved(tess_text(2, descriptor="euler-bunge", values=BUNGE), ".tess"))
    assert said(cells, "as if in radians")
    text = "***tesr **format 2.2 **general 2 2 1 1 1 **oridata euler-bunge ascii"
    path = saved(f"{text} {LEFT} {RIGHT} ***end", ".tesr")
    assert said(read_map(path), "as if in radians")
    assert_crystals(read_map(path, angle_unit="rad").orientations)
    assert_crystals(
        read_map(path, angle_unit="deg").orientations, Rotation.from_euler("ZXZ", BUNGE, True)
    )
