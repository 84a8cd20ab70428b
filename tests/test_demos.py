"""Every demo, copied out alone, runs on two ranks, meets its references and draws its pictures."""

import ast
import runpy
import shutil
import sys
from pathlib import Path

import pytest

from cosskwc_fenicsx.demo_tools.common import Demo

DEMOS = Path(__file__).parent.parent / "demos"
SCRIPTS = sorted(path.stem for path in DEMOS.glob("*.py"))


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_demo_needs_no_file_beside_it(name, tmp_path, monkeypatch, capsys):
    """What demos share belongs in cosskwc_fenicsx/demo_tools."""
    script = Path(shutil.copy(DEMOS / f"{name}.py", tmp_path))
    assert script.read_text().count("__file__") == 1  # in Demo(__file__, ...)
    monkeypatch.setattr(sys, "argv", [script.name, "--help"])
    with pytest.raises(SystemExit, match="0"):
        runpy.run_path(str(script), run_name="__main__")
    assert "--output" in capsys.readouterr().out


@pytest.mark.parametrize("name", SCRIPTS)
def test_every_reference_of_a_demo_has_a_tolerance(name):
    for call in ast.walk(ast.parse((DEMOS / f"{name}.py").read_text())):
        if isinstance(call, ast.Call) and ast.unparse(call.func) == "demo.compare":
            assert len(call.args) < 3 or call.keywords, ast.unparse(call)


def test_a_known_miss_lets_a_demo_pass_within_its_bound_and_says_why(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["demo.py"])
    demo = Demo("demo.py", "")
    demo.compare("near", 1.0, 1.01, within=0.02, known_miss=(0.6, "Never needed."))
    demo.compare("far", 1.0, 2.0, within=0.02, known_miss=(0.6, "Too coarse."))
    demo.finish()
    said = capsys.readouterr().out
    assert "known miss (1)" in said and "(1) Too coarse." in said and "Never" not in said
    demo.compare("farther", 0.5, 2.0, within=0.02, known_miss=(0.6, "Too coarse."))
    with pytest.raises(SystemExit, match="1"):
        demo.finish()


@pytest.mark.slow
@pytest.mark.parametrize("name", SCRIPTS)
def test_a_demo_meets_its_references(launch, tmp_path, name):
    script = shutil.copy(DEMOS / f"{name}.py", tmp_path)
    done = launch(2, sys.executable, script, "--output", tmp_path, timeout=1800, cwd=tmp_path)
    print(done.stdout[done.stdout.rfind("quantity") :])
    assert done.returncode == 0, done.stdout + done.stderr
    assert "ok" in done.stdout.split()
    assert list(tmp_path.glob("*.png"))
