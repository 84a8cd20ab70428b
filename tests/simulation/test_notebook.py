"""The cells of the manual's notebook, with the first run twice as a user would."""

import re
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
PAGE = (Path(__file__).parents[2] / "docs/python.md").read_text("utf-8")
CELLS = re.findall(r"```python\n(.*?)```", PAGE.split("## In Jupyter")[1].split("\n## ")[0], re.S)


def test_the_cells_draw_a_curve_and_a_map(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join([CELLS[0], *CELLS]), names := {})
    assert 250 < names["left"].lines[0].get_ydata()[-1] < 300  # copper's, at a strain of 0.4
    assert names["right"].images


def test_a_kernel_shows_the_progress_and_the_picture(tmp_path):
    reason = "it needs the extra `notebook`"
    nbclient, nbformat = (pytest.importorskip(n, reason=reason) for n in ("nbclient", "nbformat"))
    cells = list(map(nbformat.v4.new_code_cell, [CELLS[0], *CELLS]))
    book = nbclient.execute(nbformat.v4.new_notebook(cells=cells), cwd=tmp_path)
    assert "done after" in "".join(output.get("text", "") for output in book.cells[1].outputs)
    assert any("image/png" in output.get("data", {}) for output in book.cells[-1].outputs)
