"""The examples in the README and in docs/ work as they are printed."""

import doctest
import inspect
import pkgutil
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import cosskwc_fenicsx
from cosskwc_fenicsx import Case, Results, calibration, fitting, load_case, run, studies
from cosskwc_fenicsx.fitting.outcome import Comparison
from cosskwc_fenicsx.formats.maps.ang import write_ang
from cosskwc_fenicsx.model.annealing.solutes import solute_drag
from cosskwc_fenicsx.model.annealing.subgrains import Subgrains

REPOSITORY = Path(__file__).parent.parent
DOCS = REPOSITORY / "docs"
PAGES = [*sorted(REPOSITORY.glob("*.md")), *sorted(DOCS.rglob("*.md"))]
MIGRATION = REPOSITORY / "cosskwc_fenicsx/examples/migration.toml"
_BLOCK = re.compile(r"(?:Write this as `(\S+)`:\n\n)?```(\w+)\n(.*?)```", re.S)
# The first is followed in order, and the second is tested with the schema.
WHOLE_PAGES = ("tutorial.md", "case-file.md")
RUN_ELSEWHERE = ("tutorial.md", "energy-term.md", "own-mesh.md")
RUN_ELSEWHERE += ("fitting.md", "texture.md", "strength.md")
# The notebook and the sweep have tests of their own.
TESTED_APART = ("rolled", "results.draw", "sweep/")


def blocks(language, pages, marks=()):
    return [
        pytest.param(text, id=f"{page.stem}-{number}", marks=marks)
        for page in pages
        for number, (_, kind, text) in enumerate(_BLOCK.findall(page.read_text(encoding="utf-8")))
        if kind == language and not (page.stem == "python" and any(w in text for w in TESTED_APART))
    ]


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    """The files that the pages speak of."""
    folder = tmp_path_factory.mktemp("docs")
    shutil.copy(MIGRATION, folder / "case.toml")
    strip = {"size": ["20 um", "2 um"], "cells": [60, 3], "degree": 1, "periodic": [True] * 2}
    brief = {"mesh": strip, "stage": {"anneal": {"duration": "0.1 s"}}}
    case = load_case(MIGRATION).updated(brief | {"output": {"plots": False}})
    run(case, folder / "out", quiet=True)
    grains = np.indices((30, 30)).sum(axis=0) // 20
    write_ang(folder / "steel.ang", Rotation.random(3, 0).as_quat()[grains], 10e-6)
    return folder


@pytest.fixture
def folder(prepared, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(prepared, tmp_path / "work"))
    return Path.cwd()


@pytest.mark.parametrize(
    "text",
    blocks("python", [p for p in PAGES if p.name not in (*RUN_ELSEWHERE, "README.md")])
    + blocks("python", [REPOSITORY / "README.md"], pytest.mark.slow),
)
def test_python_examples_run(text, folder):
    names = {"case": load_case("case.toml")}
    exec(text, names)
    if "stage" in names:
        plate = {"mesh": {"size": ["20 um", "1 um"], "cells": [4, 2], "periodic": None}}
        assert names["case"].updated(plate | {"stage": [names["stage"]]}).stage[0].boundary


@pytest.mark.parametrize(
    "text",
    blocks("sh", [DOCS / f"{n}.md" for n in ("paper/parameters", "analysis", "microstructures")])
    + blocks("sh", [DOCS / "pictures.md"], pytest.mark.slow),
)
def test_commands_succeed(text, folder, launch):
    done = launch(1, "sh", "-ec", text, cwd=folder)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("text", blocks("toml", [p for p in PAGES if p.name not in WHOLE_PAGES]))
def test_parts_of_case_files_fit_the_schema(text, folder):
    for name in ("n50.tess", "grains.vti", "bicrystal.msh"):
        (folder / name).touch()
    if text.startswith("interaction"):
        plasticity = (DOCS / "plasticity.md").read_text(encoding="utf-8")
        text = next(
            block for *_, block in _BLOCK.findall(plasticity) if "storage" in block
        ).replace("interaction = 0.12\n", text)
    tables = {
        "kinematics": "spatial",
        "mesh": {"size": ["20 um"] * 2, "cells": [4, 4], "periodic": [True] * 2},
        "microstructure": {"type": "single_crystal"},
        "stage": [{"type": "relax"}],
    } | tomllib.loads(text)
    tables["material"] = {"preset": "copper"} | tables.get("material", {})
    # Choosing a width would read the files, which are empty, and place the particles.
    if tables["microstructure"].keys() & {"file", "particles"}:
        tables["material"].setdefault("boundary", {"width": "2 um"})
    assert Case(**tables).stage


def follow(page, launch):
    """Write its files, and run its scripts and commands. Returns the commands' warnings."""
    warnings = ""
    for name, kind, text in _BLOCK.findall((DOCS / page).read_text(encoding="utf-8")):
        if name:
            Path(name).write_text(text, encoding="utf-8")
        elif kind == "python":
            exec(text, {})
        else:
            done = launch(1, "sh", "-ec", text, cwd=Path.cwd(), timeout=3600)
            assert done.returncode == 0, done.stderr
            warnings += done.stderr
    return warnings


@pytest.mark.slow
def test_the_fits_can_be_followed(launch, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    warnings = re.findall("warning: (.*)", follow("fitting.md", launch))
    assert warnings == ["the sample has too few grains to fix efficiency"]  # as the page says
    assert "NOT FIXED" not in Path("fit/fit.toml").read_text()
    pasted = load_case("roll_and_anneal.toml").updated(
        tomllib.loads(Path("kinetics/fit.toml").read_text())
    )
    # The table's times to one fraction are 11 times as long at 250 degC as at 300 degC.
    energy = 8.314 * np.log(11) / (1 / 523.15 - 1 / 573.15)
    assert pasted.material.mobility.activation_energy == pytest.approx(energy, rel=0.03)


@pytest.mark.slow
def test_the_tutorial_can_be_followed(launch, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert "warning" not in follow("tutorial.md", launch)
    velocity = float(re.search(r"velocity: (\S+)", capsys.readouterr().out)[1])
    assert velocity == pytest.approx(9.6e-9, rel=0.08)  # the paper's, which we exceed by 6 %
    assert 40 < Results("growth").grains(-1).count < 75
    assert Results("rolled").history["recrystallised_fraction"][-1] >= 0.95


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(REPOSITORY)))
def test_links_lead_somewhere(page):
    prose = _BLOCK.sub("", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize(
    "member",
    [
        getattr(module, name)
        for module in (cosskwc_fenicsx, calibration, fitting, studies)
        for name in module.__all__
    ],
    ids=lambda member: member.__name__,
)
def test_public_functions_document_their_parameters(member):
    methods = [
        m for n, m in vars(member).items() if inspect.isfunction(m) and not n.startswith("_")
    ]
    is_only_received = member in (fitting.Fit, studies.SheetTest, studies.TensileTest) or (
        inspect.isclass(member) and issubclass(member, Exception)
    )
    for function in methods + [member] * (not is_only_received):
        signature = inspect.signature(function.__init__ if inspect.isclass(function) else function)
        documented = re.findall(r"^ +(\w+): ", inspect.getdoc(function), re.M)
        assert set(signature.parameters) - {"self"} <= set(documented), function


def test_the_gallery_has_every_demo():
    shown = set(re.findall(r"demos/(\w+)\.py", (DOCS / "gallery.md").read_text("utf-8")))
    assert shown == {path.stem for path in (REPOSITORY / "demos").glob("*.py")}


def test_the_manual_stays_short():
    pages = [page for page in DOCS.rglob("*.md") if page.name != "case-file.md"]
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in pages) < 35_000


@pytest.fixture(scope="module")
def with_a_rolled_run(tmp_path_factory):
    """The folder in which the docstrings' examples run."""
    folder = tmp_path_factory.mktemp("docstrings")
    shutil.copy(MIGRATION, folder / "case.toml")
    case = Case(
        mesh={"size": ["40 um"] * 2, "periodic": [True] * 2, "points_across_grain": 6},
        microstructure={"type": "voronoi", "count": 9},
        material={"preset": "copper"},
        output={"plots": False},
        stage=[{"roll": "10 %"}],
    )
    run(case, folder / "rolled", quiet=True)
    return folder


def with_examples():
    """Every class of the Python reference, and the laws that it has no page for."""
    page = (DOCS / "api.rst").read_text(encoding="utf-8")
    names = re.findall(r"auto(?:class|exception):: (?:cosskwc_fenicsx\.)?([\w.]+)", page)
    found = [pkgutil.resolve_name(f"cosskwc_fenicsx.{name}") for name in names]
    found += [getattr(module, name) for module in (fitting, studies) for name in module.__all__]
    found += [Subgrains, solute_drag]
    slow = (fitting.Fit, Comparison, studies.SheetTest, studies.TensileTest)
    return [
        pytest.param(each, id=each.__name__, marks=[pytest.mark.slow] * (each in slow))
        for each in found
        if inspect.isclass(each) or ">>>" in each.__doc__
    ]


@pytest.mark.parametrize("member", with_examples())
def test_a_docstrings_example_runs(member, with_a_rolled_run, monkeypatch):
    monkeypatch.chdir(with_a_rolled_run)
    example = doctest.DocTestParser().get_doctest(member.__doc__, {}, member.__name__, None, None)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert tried and not failed
