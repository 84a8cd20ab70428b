"""A file that claims too much is refused for that, before the memory or the time is spent."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

PROGRAM = Path(__file__).parents[1] / "fixtures/huge_headers.py"
POINTS = "points; the limit is 100,000,000"
REASONS = {
    **dict.fromkeys(("over.h5oina", "header.h5oina", "over.h5", "over.tesr", "over.npy"), POINTS),
    **dict.fromkeys(("over.dream3d", "header.dream3d"), POINTS),
    **dict.fromkeys(("under.h5oina", "under.xdmf"), "values, and the file lacks most"),
    **dict.fromkeys(("over.xdmf", "components.vti"), "bytes; the limit is 4,294,967,296"),
    **dict.fromkeys(("under.vti", "field.vti"), "it is cut short: it lists"),
    "blocks.vti": "damaged",
    **{f"tag_{form}.msh": "number 2,000,000,000; the limit" for form in ("2", "4.0", "4.1")},
    "nodes.msh": "$Nodes is damaged",
    **dict.fromkeys(("elements.msh", "binary.msh"), "$Elements is damaged"),
    "faces.tess": "more than two polyhedra",
    "outside.tesr": "does not hold 4 numbers",
    "zeros.cpr": "belongs to another map",
    "zeros.ang": "not a text file",
    "columns.txt": "no column is named x",
    "long.ori": "the limit is 1,000,000 orientations",
    "deep.yaml": "nested over 100 deep",
}


def test_every_reader_refuses_a_wild_header_under_a_cap(tmp_path):
    done = subprocess.run([sys.executable, PROGRAM, tmp_path], capture_output=True, text=True)
    shutil.rmtree(tmp_path)  # some files are large, though sparse
    assert done.returncode == 0, done.stderr
    messages = json.loads(done.stdout)
    for name, reason in REASONS.items():
        assert f"{name}: " in messages[name] and reason in messages[name]
